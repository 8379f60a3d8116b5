/*
 * libfass: have chosen regions of a program paged by fassd.
 *
 * The first fass_map() connects to the daemon at $FASS_SOCKET or /run/fass/fassd.sock, under the
 * budget in $FASS_BUDGET if that is set. Regions are private anonymous memory in every other way,
 * and children of fork() inherit them. All functions are thread-safe. They fail with -1 (fass_map()
 * with NULL) and set errno; fass_error() then gives the cause in words. See libfass(3).
 */
#ifndef FASS_H
#define FASS_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Maps `bytes` of zeroed, readable and writable memory that the daemon manages. */
void *fass_map(size_t bytes);

/* Unmaps all or part of a region. `address` is a multiple of the page size, here and below. */
int fass_unmap(void *address, size_t bytes);

/*
 * Pages a range out, and returns when it has left. Locked and pinned pages stay. This and the next
 * fail with ENOMEM if part of the range is not mapped, and with EINVAL if it is not in a region.
 */
int fass_page_out(void *address, size_t bytes);

/* Brings a range back, as far as the budget allows. */
int fass_prefetch(void *address, size_t bytes);

/* Later versions add members at the end only. */
struct fass_stats {
	uint64_t budget_bytes; /* the tightest budget over this process */
	uint64_t resident_bytes;
	uint64_t swapped_bytes;
	uint64_t faults;
	uint64_t pages_out;
	uint64_t pages_in;
};

/* Fills in this process's own figures. `size` is sizeof(*stats). */
int fass_stats(struct fass_stats *stats, size_t size);

/* The cause of the process's last failure. */
const char *fass_error(void);

#ifdef __cplusplus
}
#endif

#endif
