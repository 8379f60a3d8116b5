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

/* Returns /dev/userfaultfd, or a negative errno value. */
int uffd_open_device(void);

bool uffd_is_one(int fd);

/* Turns the events on, for a userfaultfd that is new. The fork event needs our privileges. */
int uffd_start(int uffd, enum wire_evict evict);

int uffd_register(int uffd, uint64_t address, uint64_t bytes);
int uffd_unregister(int uffd, uint64_t address, uint64_t bytes);

/* Returns the number of messages, 0 if there is none, or an error. Faults come before events. */
int uffd_read(int uffd, struct uffd_msg *messages, size_t count);

bool uffd_is_readable(int uffd);

/* Returns how many bytes were copied, perhaps fewer than asked. Wakes those who wait for them. */
int64_t uffd_copy(int uffd, uint64_t address, const void *source, uint64_t bytes);

/* Makes those who wait in the range try again. */
void uffd_wake(int uffd, uint64_t address, uint64_t bytes);

/* Makes every touch of a missing page raise SIGBUS. Kernels before 6.6 give -EINVAL. */
int uffd_poison(int uffd, uint64_t address, uint64_t bytes);

/* Returns 0, -EAGAIN or -ESRCH, and changes nothing. `address` must not be registered. */
int uffd_probe(int uffd, uint64_t address);
