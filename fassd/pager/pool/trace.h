/*
 * A trace records the calls that the pager made to the pool, without the pages' contents.
 * docs/format.md gives the bytes.
 *
 * Handles are those of the recording run. A number is taken by a TRACE_PUT and may be taken
 * again once its holders are gone. Each event says what the recording pool answered; one with
 * other settings answers otherwise, so a replay keeps its own map from these numbers to its
 * handles.
 */
#pragma once

#include "fassd/pager/pool/pool.h"

#define TRACE_MAGIC "FASSTRCE"
#define TRACE_VERSION 1
#define TRACE_RECORD_BYTES 16 /* and as many in the header */

enum trace_flag {
	TRACE_FLAG_CONTENT = 0x03,
	TRACE_FLAG_WARM = 0x04,
	TRACE_FLAG_CACHE_HOLD = 0x08,
	TRACE_FLAG_CACHED = 0x10,
};

enum trace_kind {
	TRACE_PUT = 1,	   /* a page went out, and `handle` is needed */
	TRACE_SETTLE = 2,  /* a page came in, and one need of `handle` ended */
	TRACE_SHARE = 3,   /* `handle` gained a holder */
	TRACE_RELEASE = 4, /* `handle` lost one */
	TRACE_LIMIT = 5,   /* the pool's limit changed */
};

enum trace_content {
	TRACE_COMPRESSED = 0,
	TRACE_UNCHANGED = 1, /* the bytes are those of `kept`, whose number `handle` then is */
	TRACE_REPEATED = 2,
};

struct trace_event {
	enum trace_kind kind;
	handle_id handle;

	/* TRACE_PUT */
	handle_id kept; /* the cache hold that was used up, or HANDLE_NONE */
	enum trace_content content;
	uint32_t compressed_bytes; /* of the page, in either case; a whole page if it did not shrink
				    */
	struct pool_hint hint;

	/* TRACE_SHARE and TRACE_RELEASE */
	enum pool_hold hold;

	/* TRACE_SETTLE: the need became a cache hold, and was not simply released */
	bool cached;

	/* TRACE_LIMIT, rounded up to whole KiB */
	uint64_t limit_bytes;
};

struct trace;

/* Starts a new trace, replacing the file. */
int trace_create(const char *path, size_t page_bytes, struct trace **trace, struct error *error);

/* Never fails: after a write error, it logs one warning and the trace ends there. */
void trace_write(struct trace *trace, const struct trace_event *event);

/* Takes NULL too. */
void trace_close(struct trace *trace);
