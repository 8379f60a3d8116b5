/*
 * The calls on a client's userfaultfd. Failures are negative errno values, of which these matter:
 *   -EAGAIN  the mappings are changing: an event is on its way, or its sender has yet to run
 *   -ENOENT  the range is not within one registered mapping
 *   -EEXIST  the page is present
 *   -ESRCH   the address space is gone
 */
#pragma once

#include "common/error.h"
#include "common/uffd.h"
#include "common/wire.h"

#include <stdbool.h>

/* Checks that this kernel and this process's privileges allow `evict`. */
int uffd_check(enum wire_evict evict, struct error *error);

struct uffd_abilities {
	bool has_markers;	     /* See fassd/pager/markers.h. */
	bool reports_refused_unmaps; /* It may send an event for an unmap that has failed. */
};

struct uffd_abilities uffd_abilities(void);

/* Returns /dev/userfaultfd, or a negative errno value. */
int uffd_open_device(void);

/*
 * A fault on a file maps up to 15 neighbours too, unless a userfaultfd may write-protect them. The
 * first call returns one that needs no reader, or an error before Linux 6.7. While it is open, the
 * mappings that were given to the second get only the pages that are touched.
 */
int uffd_open_passive(void);
void uffd_map_singly(int uffd, uint64_t address, uint64_t bytes);

bool uffd_is_one(int fd);

/* Turns the events on, for a userfaultfd that is new. The fork event needs our privileges. */
int uffd_start(int uffd, enum wire_evict evict, bool with_markers);

/* The range is registered, but part of it is of hugetlbfs, where no single page can be filled. */
#define UFFD_FOUND_HUGE_PAGES 1

/* Returns 0, that, or a failure. */
int uffd_register(int uffd, uint64_t address, uint64_t bytes, bool with_markers);
int uffd_unregister(int uffd, uint64_t address, uint64_t bytes);

/* Returns the number of messages, 0 if there is none, or an error. Faults come before events. */
int uffd_read(int uffd, struct uffd_msg *messages, size_t count);

bool uffd_is_readable(int uffd);

/* Returns how many bytes were copied, perhaps fewer than asked. Wakes those who wait for them. */
int64_t uffd_copy(int uffd, uint64_t address, const void *source, uint64_t bytes);

/* Likewise. The kernel leaves the result in `copy->copy`, even if the caller is killed. */
int64_t uffd_run_copy(int uffd, struct uffdio_copy *copy);

/* Makes those who wait in the range try again. */
void uffd_wake(int uffd, uint64_t address, uint64_t bytes);

/* Makes every touch of a missing page raise SIGBUS. Kernels before 6.6 give -EINVAL. */
int uffd_poison(int uffd, uint64_t address, uint64_t bytes);

/* Puts a marker in the place of a missing page, or removes it. */
int uffd_set_marker(int uffd, uint64_t address, bool is_set);

/* Maps zeros at pages that are neither present nor marked. Others give -EEXIST. */
int uffd_run_zero(int uffd, struct uffdio_zeropage *zero);

/* Returns 0 if the range lies within one registered mapping, and changes nothing. */
int uffd_find_mapping(int uffd, uint64_t address, uint64_t bytes);

/* Returns 0, -EAGAIN or -ESRCH, and changes nothing. `address` must not be registered. */
int uffd_probe(int uffd, uint64_t address);
