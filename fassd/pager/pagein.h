/*
 * A page-in copies one run of pages into a space: the page that is wanted, and the readahead
 * window beyond it. Pages that are out come from the pool, and new ones are filled with zeros.
 *
 * UFFDIO_COPY may copy only a part of the run, or fail because the mappings are changing. So a
 * page becomes resident in the map, and its handle is given up, only once the kernel has copied it.
 */
#pragma once

#include "fassd/pager/policy.h"

struct space;

/* Who wants the page. */
enum origin {
	ORIGIN_THREAD,
	ORIGIN_AGENT,
	ORIGIN_PREFETCH, /* No thread waits for it. */
};

struct pagein {
	struct space *space;
	page_no page;
	struct readahead readahead;
	enum origin origin;
};

struct pageins {
	struct streams streams;
};

struct all_pageins {
	uint32_t window_pages; /* how many the last page-in asked for */
};

/* How far to read ahead for a fault on `page`. */
struct readahead pagein_readahead(struct space *space, page_no page);

/*
 * Brings in the page, which is empty or out, and as many more as its readahead and `room` allow.
 * `has_awaited_read` says that an earlier try had to wait for the chip. Returns 0, or the failure
 * of pool_get() or uffd_copy() for the page that is wanted.
 */
int pagein_run(const struct pagein *pagein, uint64_t room, bool has_awaited_read);
