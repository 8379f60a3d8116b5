libfass(3)

# NAME

libfass - have chosen regions of a program paged by fassd

# SYNOPSIS

```
#include <fass.h>

void *fass_map(size_t bytes);
int fass_unmap(void *address, size_t bytes);
int fass_page_out(void *address, size_t bytes);
int fass_prefetch(void *address, size_t bytes);
int fass_stats(struct fass_stats *stats, size_t size);
const char *fass_error(void);
```

Compile and link with *pkg-config --cflags --libs fass*.

# DESCRIPTION

With libfass a program, a static one too, puts only the regions that it chooses
under *fassd*(8). It works with glibc and musl. The first call connects to the
daemon, heeding the environment that *fass*(7) describes, and the library runs
one thread of its own. All functions are thread-safe. Each _address_ is a
multiple of the page size.

*fass_map*() maps _bytes_ of zeroed, readable and writable memory that the daemon
manages. It is private anonymous memory in every other way, and children of
*fork*(2) inherit it. If the daemon stops, it becomes plain memory.

*fass_unmap*() unmaps all or part of a region.

*fass_page_out*() pages a range out, and returns when it has left. Locked and
pinned pages stay.

*fass_prefetch*() brings a range back, as far as the budget allows. For both, the
whole range must lie in regions.

*fass_stats*() fills in the figures of the calling process. Pass the size of the
structure as _size_: later versions add members at its end.

```
struct fass_stats {
	uint64_t budget_bytes; /* the tightest over this process */
	uint64_t resident_bytes;
	uint64_t swapped_bytes;
	uint64_t faults;
	uint64_t pages_out;
	uint64_t pages_in;
};
```

*fass_error*() gives the cause of the process's last failure, in words.

# RETURN VALUE

*fass_map*() returns the region, or NULL. The others return 0, or -1. A failure
sets _errno_.

# ERRORS

*ENOENT*, *ECONNREFUSED*
	No daemon is running.

*EACCES*
	The user is not in the socket's group.

*EINVAL*
	An address is not aligned, the size of a new region is 0, part of a range is
	not in a region, or FASS_BUDGET is not a budget.

*ENOMEM*
	There is no room for the region, or part of a range is not mapped.

# EXAMPLE

```
size_t bytes = 16 << 20;
char *table = fass_map(bytes);

if (!table)
	errx(1, "%s", fass_error());
fill(table, bytes);
fass_page_out(table, bytes);
```

A whole program is in _libfass/example.c_ of the source.

# SEE ALSO

*fass*(7), *fassd*(8)
