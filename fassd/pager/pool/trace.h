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

#define TRACE_VERSION 1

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

/* Refuses what is not a trace, or is of a newer version. */
int trace_open(const char *path, struct trace **trace, struct error *error);

size_t trace_page_bytes(const struct trace *trace);

/* Returns 1 for an event, 0 at the end (a last record that was cut off too), or an error. */
int trace_read(struct trace *trace, struct trace_event *event, struct error *error);

/* Takes NULL too. */
void trace_close(struct trace *trace);
