/*
 * A thread that digests and compresses pages before they are put. It works through a ring of
 * jobs, each a copy of a page, and touches nothing else. The caller never waits for it.
 *
 *   offered ─▶ QUEUED ─▶ CLAIMED ─▶ READY
 *
 * Either thread may claim a job, and then has it to itself. A place in the ring is used again
 * only when the caller has dropped its job and the thread has passed it.
 */
#pragma once

#include "fassd/store/codec.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>

#define COMPRESS_MAX_JOBS 16

/*
 * A thread that misses this many offers in a row has no core to run on, and gets none for a while.
 * On busy cores, waking it all the same makes the slowest sequential page-ins half as slow again.
 */
#define COMPRESS_MOST_MISSED 32
#define COMPRESS_REST_OFFERS 1024

enum job_state {
	JOB_QUEUED,
	JOB_CLAIMED,
	JOB_READY,
};

struct compress_job {
	_Atomic enum job_state state;
	bool is_held; /* by the caller, who alone looks at this */
	bool has_old_digest;
	struct digest old_digest;
	uint8_t *bytes;
	uint32_t compressed_bytes; /* 0: `bytes` is still the page */
	struct digest digest;	   /* unless the page is a repeated word */
};

/* A zeroed struct has no thread and takes no jobs. */
struct compress_thread {
	bool is_running;
	uint32_t missed_offers;
	uint32_t rest_offers;
	pthread_t handle;
	sem_t work;
	_Atomic bool is_stopping;
	const struct store_hooks *hooks;
	struct codec codec;

	uint64_t bytes; /* of the codec and the ring */
	uint8_t *memory;
	uint32_t capacity; /* a power of two, as the counts wrap */
	_Atomic uint32_t offered;
	_Atomic uint32_t passed;
	struct compress_job jobs[COMPRESS_MAX_JOBS];
};

/* Returns 0, even if no thread can be started, or -ENOMEM. It must be freed in either case. */
int compress_thread_init(struct compress_thread *thread, const struct codec *codec,
			 const struct store_hooks *hooks);
void compress_thread_free(struct compress_thread *thread);

/* Returns NULL if it takes none now. A page that has the digest `old` is left uncompressed. */
struct compress_job *compress_thread_offer(struct compress_thread *thread, const void *page,
					   const struct digest *old);

/*
 * Makes a job ready with the caller's codec. If the thread is at work on it, one other job is
 * done instead, which takes about as long. Returns false if the job is not ready after that.
 */
bool compress_thread_finish(struct compress_thread *thread, struct compress_job *job,
			    struct codec *codec);

void compress_thread_drop(struct compress_job *job);
