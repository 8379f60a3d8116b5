#include "fassd/store/packer.h"

#include "common/thread.h"
#include "common/util.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>

/* Half as much slows a sequential page-in by a tenth, and twice as much gains nothing. */
#define RING_BYTES (64 * KIB)
#define MIN_DRAFTS 2

static struct draft *draft_at(struct packer *packer, uint32_t number)
{
	return &packer->drafts[number % packer->capacity];
}

static bool claim(struct draft *draft)
{
	enum draft_state queued = DRAFT_QUEUED;

	return atomic_compare_exchange_strong(&draft->state, &queued, DRAFT_CLAIMED);
}

/* Returns false if the draft has been claimed already. */
static bool work_on(struct draft *draft, struct codec *codec)
{
	uint64_t word;

	if (!claim(draft))
		return false;
	if (!codec_is_repeated(codec, draft->bytes, &word)) {
		draft->digest = codec_digest(codec, draft->bytes);
		if (!draft->has_old_digest || !digest_equal(draft->digest, draft->old_digest))
			draft->packed_bytes = codec_pack_in_place(codec, draft->bytes);
	}
	draft->state = DRAFT_READY;
	return true;
}

static void catch_up(struct packer *packer)
{
	while (packer->passed != packer->offered) {
		bool has_worked = work_on(draft_at(packer, packer->passed), &packer->codec);

		/* A thread whose fault has just been served may be waiting for this core. */
		if (++packer->passed != packer->offered && has_worked)
			sched_yield();
	}
	packer->hooks->drafted(packer->hooks->context);
}

static void *run(void *argument)
{
	struct packer *packer = argument;

	/*
	 * A batch thread preempts nobody when it wakes. SCHED_IDLE would give way as well, but on
	 * busy cores it takes up to a second to exit, which the keeper has to wait for.
	 */
	pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0});
	while (!packer->is_stopping)
		if (sem_wait(&packer->work) == 0 && !packer->is_stopping)
			catch_up(packer);
	return NULL;
}

int packer_init(struct packer *packer, const struct codec *codec, const struct store_hooks *hooks)
{
	packer->hooks = hooks;
	packer->capacity =
		(uint32_t)MIN(MAX(RING_BYTES / codec->page_bytes, MIN_DRAFTS), PACKER_MAX_DRAFTS);

	size_t ring_bytes = (size_t)packer->capacity * codec->page_bytes;

	packer->memory = malloc(ring_bytes);
	if (!packer->memory || codec_init_twin(&packer->codec, codec) < 0)
		return -ENOMEM;
	for (size_t at = 0; at < packer->capacity; at++)
		packer->drafts[at].bytes = packer->memory + at * codec->page_bytes;
	packer->bytes = codec_bytes(&packer->codec) + ring_bytes;
	sem_init(&packer->work, 0, 0);
	packer->is_running = thread_start("fass-packer", run, packer, &packer->thread) == 0;
	return 0;
}

void packer_free(struct packer *packer)
{
	if (packer->is_running) {
		packer->is_stopping = true;
		sem_post(&packer->work);
		pthread_join(packer->thread, NULL);
	}
	codec_free(&packer->codec);
	free(packer->memory);
}

/* Returns the next place in the ring, if the thread is to have a draft there. */
static struct draft *find_place(struct packer *packer)
{
	if (!packer->is_running)
		return NULL;
	if (packer->rest_offers) {
		packer->rest_offers--;
		return NULL;
	}

	struct draft *draft = draft_at(packer, packer->offered);

	if (draft->is_held)
		return NULL;
	if (packer->offered - packer->passed < packer->capacity) {
		packer->missed_offers = 0;
		return draft;
	}
	if (++packer->missed_offers >= PACKER_MOST_MISSED)
		packer->rest_offers = PACKER_REST_OFFERS;
	return NULL;
}

struct draft *packer_offer(struct packer *packer, const void *page, const struct digest *old)
{
	uint32_t number = packer->offered;
	struct draft *draft = find_place(packer);

	if (!draft)
		return NULL;
	draft->is_held = true;
	draft->has_old_digest = old;
	draft->old_digest = old ? *old : (struct digest){0};
	draft->packed_bytes = 0;
	memcpy(draft->bytes, page, packer->codec.page_bytes);
	draft->state = DRAFT_QUEUED;
	packer->offered = number + 1;
	/* Otherwise the thread has a draft yet to pass, and looks for more after that. */
	if (packer->passed == number)
		sem_post(&packer->work);
	return draft;
}

bool packer_finish(struct packer *packer, struct draft *draft, struct codec *codec)
{
	work_on(draft, codec);
	for (uint32_t next = packer->passed; draft->state != DRAFT_READY && next != packer->offered;
	     next++)
		if (work_on(draft_at(packer, next), codec))
			break;
	return draft->state == DRAFT_READY;
}

void packer_drop(struct draft *draft)
{
	claim(draft);
	draft->is_held = false;
}
