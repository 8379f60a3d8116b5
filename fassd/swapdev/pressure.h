/*
 * Who is short of memory, and what zram takes of theirs. It needs neither PSI nor cgroups.
 *
 * The kernel charges zram to no cgroup. But a limit says how much RAM a service is meant to take,
 * so a cgroup that has reached its own is treated as a small machine.
 */
#pragma once

#include "fassd/swapdev/aging.h"

struct aging_domain pressure_of_machine(uint64_t zram_bytes);
struct aging_domain pressure_from_meminfo(const char *text, uint64_t zram_bytes);

/*
 * Each has a part of zram by its part of `swapped_bytes`. From then on `alarm`, an inotify
 * descriptor, is readable when a cgroup hits its limit, and has IN_CREATE when this is due again.
 */
struct aging_domain pressure_of_cgroups(uint64_t zram_bytes, uint64_t swapped_bytes, int alarm);
