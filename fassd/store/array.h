/*
 * Numbered pages in a fixed store, for a caller that knows nothing else about them: the kernel's
 * swap. Nothing here allocates after array_new(). Two things save writes:
 *
 *   - A page that was read and is written again unchanged, under any number, takes its old slot.
 *   - Pages that are written one after another are often alike. Up to 16 KiB of them wait in RAM,
 *     and are then compressed together into one slot, a bundle.
 *
 * A bundle stays whole while any of its pages is needed. But it is smaller than one page, so an
 * array never needs more flash, or more slots, than it would if it were full of noise.
 */
#pragma once

#include "fassd/store/store.h"

#define ARRAY_BUNDLE_BYTES 16384U

struct array;

/* The store has been fixed for that many pages, and has no other user. NULL: out of memory. */
struct array *array_new(struct store *store, uint32_t pages);

/* Releases every page. */
void array_free(struct array *array);

uint64_t array_bytes(const struct array *array);

/* Whether the page has been written, and not discarded since. */
bool array_has(const struct array *array, uint32_t number);

/* For a page that it has. Returns what store_get() does. */
int array_read(struct array *array, uint32_t number, void *page);

/* Returns 0, or -ENOMEM while the store's pool is full. The old page is then still there. */
int array_write(struct array *array, uint32_t number, const void *page);

void array_discard(struct array *array, uint32_t number);
