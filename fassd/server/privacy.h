/*
 * What a report tells a user who is neither root nor the daemon's own.
 *
 * Nearly every figure moves with what pages hold. A page that equals another costs no write, one
 * that compresses well takes less of the pool, and that changes how many others leave. Whoever can
 * put a page beside another user's and watch such a figure can test a guess at its contents. So
 * these users get only the figures that are known to be harmless, and null for all others.
 */
#pragma once

#include <jansson.h>

enum privacy_report {
	PRIVACY_STATS,
	PRIVACY_PROGRAM, /* one of the asker's own */
	PRIVACY_WEAR,
	PRIVACY_BLOCK,
};

/* Replaces by null what such a user may not see. Every key stays. */
void privacy_restrict(json_t *report, enum privacy_report kind);
