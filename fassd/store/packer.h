/*
 * A thread that digests and compresses pages before they are put. It works through a ring of
 * drafts, each a copy of a page, and touches nothing else. The caller never waits for it.
 *
 *   offered ─▶ QUEUED ─▶ CLAIMED ─▶ READY
 *
 * Either thread may claim a draft, and then has it to itself. A place in the ring is used again
 * only when the caller has dropped its draft and the thread has passed it.
 */
#pragma once

#include "fassd/store/codec.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>

#define PACKER_MAX_DRAFTS 16

/*
 * A thread that misses this many offers in a row has no core to run on, and gets none for a while.
 * On busy cores, waking it all the same makes the slowest sequential page-ins half as slow again.
 */
#define PACKER_MOST_MISSED 32
#define PACKER_REST_OFFERS 1024

enum draft_state {
	DRAFT_QUEUED,
	DRAFT_CLAIMED,
	DRAFT_READY,
};

struct draft {
	_Atomic enum draft_state state;
	bool is_held; /* by the caller, who alone looks at this */
	bool has_old_digest;
	struct digest old_digest;
	uint8_t *bytes;
	uint32_t packed_bytes; /* 0: `bytes` is still the page */
	struct digest digest;  /* unless the page is a repeated word */
};

/* A packer that is all zeros takes no drafts. */
struct packer {
	bool is_running;
	uint32_t missed_offers;
	uint32_t rest_offers;
	pthread_t thread;
	sem_t work;
	_Atomic bool is_stopping;
	const struct store_hooks *hooks;
	struct codec codec;

	uint64_t bytes; /* of the codec and the ring */
	uint8_t *memory;
	uint32_t capacity; /* a power of two, as the counts wrap */
	_Atomic uint32_t offered;
	_Atomic uint32_t passed;
	struct draft drafts[PACKER_MAX_DRAFTS];
};

/* Returns 0, even if no thread can be had, or -ENOMEM. Call packer_free() in either case. */
int packer_init(struct packer *packer, const struct codec *codec, const struct store_hooks *hooks);
void packer_free(struct packer *packer);

/* Returns NULL if it takes none now. A page that has the digest `old` is left uncompressed. */
struct draft *packer_offer(struct packer *packer, const void *page, const struct digest *old);

/*
 * Makes a draft ready with the caller's codec. If the thread is at work on it, one other draft is
 * done instead, which takes about as long. Returns false if the draft is not ready after that.
 */
bool packer_finish(struct packer *packer, struct draft *draft, struct codec *codec);

void packer_drop(struct draft *draft);
