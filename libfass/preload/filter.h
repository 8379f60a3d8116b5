/* Reads a seccomp filter, to find out what it would do to the library's own system calls. */
#pragma once

#include <linux/filter.h>
#include <stdbool.h>

/* A call counts as allowed only if the filter allows it without a look at its arguments. */
bool filter_allows(const struct sock_fprog *filter, long call);

/* The BAN_ flags of libfass/guard.h that the filter makes necessary. */
unsigned filter_bans(const struct sock_fprog *filter, bool covers_all_threads);

/* Whether a program that is exec'd under the filter can be managed. */
bool filter_allows_start(const struct sock_fprog *filter);
