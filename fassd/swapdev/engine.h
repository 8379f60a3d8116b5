/*
 * The thread that answers the kernel. Whoever needs memory may be waiting for it, so it must never
 * wait for memory itself: it makes no page fault, calls no allocator and writes no log. It runs the
 * map and the export on an event loop of its own. All other work is the main thread's.
 */
#pragma once

#include "fassd/swapdev/export.h"
#include "fassd/swapdev/reserve.h"
#include "fassd/swapdev/spill.h"
#include "fassd/takeover/link.h"

#include <pthread.h>

struct engine;

/*
 * `on_news` is called on `loop` when the log's state has changed, a block has gone bad, a write
 * has stalled, a request has been refused or the export has ended. Returns NULL
 * if out of memory. It keeps `counts`, and its beats in the link's state, up to date.
 */
struct engine *engine_new(struct ev_loop *loop, struct link *link, struct nand_counts *counts,
			  void (*on_news)(void *context), void *context);

/* The map's progress hook. Its context is the engine. */
void engine_progress(void *context);

/*
 * `throttle` is a second export (see throttle.h), or NULL. The log must be paused. Returns 0 or a
 * negative errno value.
 */
int engine_start(struct engine *engine, struct map *map, const struct export_config *config,
		 const struct export_config *throttle, struct error *error);

/*
 * Holds the throttle's requests, or lets them go. Whoever has the chip's lock may be waiting for
 * one, so a hold also ends as soon as the first export stands still.
 */
void engine_hold_throttle(struct engine *engine, bool is_held);

struct reserve *engine_reserve(const struct engine *engine);

/* Ends the thread. Call it before map_close(). */
void engine_free(struct engine *engine);

/*
 * Under this lock the caller may look at the map, its log and the chip, and call engine_status().
 * Swapping waits meanwhile, so it must neither allocate nor log.
 */
pthread_mutex_t *engine_mutex(struct engine *engine);
struct export_status engine_status(const struct engine *engine);

/* Under the lock: has the thread call spill_trim() when it is woken. NULL takes that back. */
void engine_trim(struct engine *engine, const struct spill *spill, size_t bytes);

/* For after a change to the map's memory or the log's limits. */
void engine_unlock_and_wake(struct engine *engine);
