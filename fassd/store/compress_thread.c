#include "fassd/store/compress_thread.h"

#include "common/thread.h"
#include "common/util.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>

/* Half as much slows a sequential page-in by a tenth, and twice as much gains nothing. */
#define RING_BYTES (64 * KIB)
#define MIN_JOBS 2

static struct compress_job *job_at(struct compress_thread *thread, uint32_t number)
{
	return &thread->jobs[number % thread->capacity];
}

static bool claim(struct compress_job *job)
{
	enum job_state queued = JOB_QUEUED;

	return atomic_compare_exchange_strong(&job->state, &queued, JOB_CLAIMED);
}

/* Returns false if the job has been claimed already. */
static bool work_on(struct compress_job *job, struct codec *codec)
{
	uint64_t word;

	if (!claim(job))
		return false;
	if (!codec_is_repeated(codec, job->bytes, &word)) {
		job->digest = codec_digest(codec, job->bytes);
		if (!job->has_old_digest || !digest_equal(job->digest, job->old_digest))
			job->compressed_bytes = codec_compress_in_place(codec, job->bytes);
	}
	job->state = JOB_READY;
	return true;
}

static void catch_up(struct compress_thread *thread)
{
	while (thread->passed != thread->offered) {
		bool has_worked = work_on(job_at(thread, thread->passed), &thread->codec);

		/* A thread whose fault has just been served may be waiting for this core. */
		if (++thread->passed != thread->offered && has_worked)
			sched_yield();
	}
	thread->hooks->jobs_done(thread->hooks->context);
}

static void *run(void *argument)
{
	struct compress_thread *thread = argument;

	/*
	 * A batch thread preempts nobody when it wakes. SCHED_IDLE would give way as well, but on
	 * busy cores it takes up to a second to exit, which the keeper has to wait for.
	 */
	pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0});
	while (!thread->is_stopping)
		if (sem_wait(&thread->work) == 0 && !thread->is_stopping)
			catch_up(thread);
	return NULL;
}

int compress_thread_init(struct compress_thread *thread, const struct codec *codec,
			 const struct store_hooks *hooks)
{
	thread->hooks = hooks;
	thread->capacity =
		(uint32_t)MIN(MAX(RING_BYTES / codec->page_bytes, MIN_JOBS), COMPRESS_MAX_JOBS);

	size_t ring_bytes = (size_t)thread->capacity * codec->page_bytes;

	thread->memory = malloc(ring_bytes);
	if (!thread->memory || codec_init_twin(&thread->codec, codec) < 0)
		return -ENOMEM;
	for (size_t at = 0; at < thread->capacity; at++)
		thread->jobs[at].bytes = thread->memory + at * codec->page_bytes;
	thread->bytes = codec_bytes(&thread->codec) + ring_bytes;
	sem_init(&thread->work, 0, 0);
	thread->is_running = thread_start("fass-packer", run, thread, &thread->handle) == 0;
	return 0;
}

void compress_thread_free(struct compress_thread *thread)
{
	if (thread->is_running) {
		thread->is_stopping = true;
		sem_post(&thread->work);
		pthread_join(thread->handle, NULL);
	}
	codec_free(&thread->codec);
	free(thread->memory);
}

/* Returns the next place in the ring, if the thread is to have a job there. */
static struct compress_job *find_place(struct compress_thread *thread)
{
	if (!thread->is_running)
		return NULL;
	if (thread->rest_offers) {
		thread->rest_offers--;
		return NULL;
	}

	struct compress_job *job = job_at(thread, thread->offered);

	if (job->is_held)
		return NULL;
	if (thread->offered - thread->passed < thread->capacity) {
		thread->missed_offers = 0;
		return job;
	}
	if (++thread->missed_offers >= COMPRESS_MOST_MISSED)
		thread->rest_offers = COMPRESS_REST_OFFERS;
	return NULL;
}

struct compress_job *compress_thread_offer(struct compress_thread *thread, const void *page,
					   const struct digest *old)
{
	uint32_t number = thread->offered;
	struct compress_job *job = find_place(thread);

	if (!job)
		return NULL;
	job->is_held = true;
	job->has_old_digest = old;
	job->old_digest = old ? *old : (struct digest){0};
	job->compressed_bytes = 0;
	memcpy(job->bytes, page, thread->codec.page_bytes);
	job->state = JOB_QUEUED;
	thread->offered = number + 1;
	/* Otherwise the thread has a job yet to pass, and looks for more after that. */
	if (thread->passed == number)
		sem_post(&thread->work);
	return job;
}

bool compress_thread_finish(struct compress_thread *thread, struct compress_job *job,
			    struct codec *codec)
{
	work_on(job, codec);
	for (uint32_t next = thread->passed; job->state != JOB_READY && next != thread->offered;
	     next++)
		if (work_on(job_at(thread, next), codec))
			break;
	return job->state == JOB_READY;
}

void compress_thread_drop(struct compress_job *job)
{
	claim(job);
	job->is_held = false;
}
