/* A client's pages, through /proc/PID/pagemap and /proc/PID/mem. No call waits for a fault. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/*
 * Visits each of `count` pages from `first` on that exists, in RAM or in the kernel's swap.
 * `pagemap` is that file, from process_open(). Returns false if it could not be read.
 */
bool pages_each_present(int pagemap, uint64_t first, uint64_t count,
			void (*visit)(void *context, uint64_t page), void *context);

/* A bit for each of the 64 pages from `first` on that no other process shares. 0 if unreadable. */
uint64_t pages_exclusive(int pagemap, uint64_t first);

/* Likewise for each of up to 64 pages that has a userfaultfd's marker. */
uint64_t pages_marked(int pagemap, uint64_t first, uint64_t count);

/* `memory` is the file mem. The page's protection does not matter. */
bool pages_read(int memory, uint64_t page, void *bytes, size_t page_bytes);
