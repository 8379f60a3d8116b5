/* mode = programs: the pager serves the programs that connect. */
#pragma once

#include "fassd/driver.h"
#include "fassd/mode/holdings.h"
#include "fassd/mode/mode.h"

struct programs {
	struct mode mode;
	struct ev_loop *loop;
	struct pool *pool;
	struct pager *pager;
	int passive; /* see uffd_open_passive() */
	int device;  /* /dev/userfaultfd, or negative */

	struct holdings holdings;
	struct driver driver;
	ev_prepare before_sleep;
};

static inline struct programs *programs_of(struct mode *mode)
{
	return CONTAINER_OF(mode, struct programs, mode);
}
