/*
 * A seccomp filter outlives exec, and the new program cannot read it. One that an operator has put
 * around the first program, with systemd or a container, is trusted to allow our calls. One that a
 * program has installed since then is not, unless the library in that program has read it.
 *
 * The kernel tells how many filters a thread has. So $FASS_FILTERS holds two counts: of the filters
 * that are known to allow all our calls, and of those known to allow a line on standard error.
 */
#pragma once

#include <linux/filter.h>

enum inherited {
	INHERITED_NOTHING,
	INHERITED_TRUSTED,
	INHERITED_ALLOWS_WRITE,
	INHERITED_UNKNOWN,
};

/* Makes only calls that the dynamic loader has just made, if /proc is there. */
enum inherited inherited_inspect(void);

/* Puts the variable in the environment. This allocates. */
void inherited_export(void);

/* Call after a filter was installed; NULL stands for strict mode. Makes no system call. */
void inherited_add(const struct sock_fprog *filter);
