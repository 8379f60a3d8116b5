/* Pages that another thread compresses before they are put. */
#include "fassd/store/parts.h"
#include "tests/unit/store/rig.h"

#define RACE_ROUNDS 3000

size_t compress_really(void *context, void *to, size_t room, const void *from,
		       size_t bytes) __asm__("__real_ZSTD_compress2");
size_t compress_watched(void *context, void *to, size_t room, const void *from,
			size_t bytes) __asm__("__wrap_ZSTD_compress2");

static const struct store_hint plain;
static pthread_t caller;
static sem_t jobs_done, stuck, unstuck;
static _Atomic bool is_to_stick;
static _Atomic unsigned by_caller, by_thread; /* compressions */

size_t compress_watched(void *context, void *to, size_t room, const void *from, size_t bytes)
{
	if (pthread_equal(pthread_self(), caller)) {
		by_caller++;
	} else {
		by_thread++;
		if (atomic_exchange(&is_to_stick, false)) {
			sem_post(&stuck);
			sem_wait(&unstuck);
		}
	}
	return compress_really(context, to, room, from, bytes);
}

static void on_jobs_done(void *context)
{
	(void)context;
	sem_post(&jobs_done);
}

static void open_store(void)
{
	caller = pthread_self();
	sem_init(&jobs_done, 0, 0);
	sem_init(&stuck, 0, 0);
	sem_init(&unstuck, 0, 0);
	rig.jobs_done = on_jobs_done;
	rig_open("sim,size=8M");
	store_limit_pool(rig.store, 4 * MIB);
	by_caller = 0;
}

static struct content numbered(uint32_t number)
{
	return (struct content){number, 1000};
}

static struct compress_job *offer(struct content content, slot_id kept)
{
	return store_start_job(rig.store, rig_page(content), kept);
}

/* A wake-up that is lost shows as the test's time limit. */
static struct compress_job *await(struct compress_job *job)
{
	REQUIRE(job);
	while (!store_job_is_ready(job))
		sem_wait(&jobs_done);
	return job;
}

static slot_id put(struct compress_job *job, slot_id kept)
{
	REQUIRE(store_reserve(rig.store, 1) == 0);

	slot_id slot = store_put_job(rig.store, job, kept, plain);

	store_drop_job(job);
	return slot;
}

/* Returns a job in the middle of which the thread has stopped. */
static struct compress_job *stick(struct content content)
{
	is_to_stick = true;

	struct compress_job *job = offer(content, SLOT_NONE);

	REQUIRE(job);
	sem_wait(&stuck);
	return job;
}

static void unstick(void)
{
	sem_post(&unstuck);
	sem_wait(&jobs_done);
}

static size_t stored_bytes(slot_id slot)
{
	size_t bytes;

	store_locate(rig.store, slot, &bytes);
	return bytes;
}

/* Returns a slot on flash that is only cached. */
static slot_id cache(struct content content)
{
	store_limit_pool(rig.store, 0);

	slot_id slot = rig_put(content);

	REQUIRE(store_settle(rig.store, slot) == slot);
	by_caller = 0;
	return slot;
}

START_TEST(a_job_is_stored_as_its_page_would_be)
{
	static const struct content contents[] = {{1, 1000}, {2, NOISE}, {3, 0}};

	rig.config.compression = (enum store_compression)(_i % 3);
	rig.config.page_bytes = _i < 3 ? 4096 : MAX_PAGE_BYTES;
	open_store();
	for (size_t at = 0; at < ARRAY_SIZE(contents); at++) {
		slot_id slot = put(await(offer(contents[at], SLOT_NONE)), SLOT_NONE);

		ck_assert_int_eq(rig_get(slot, contents[at]), 0);
		ck_assert_uint_eq(stored_bytes(slot), stored_bytes(rig_put(contents[at])));
	}
	ck_assert_uint_eq(store_stats(rig.store).pages_repeated, 2);
	rig_check_invariants();
}

START_TEST(the_caller_does_not_compress_a_ready_job)
{
	open_store();
	ck_assert_int_eq(rig_get(put(await(offer(numbered(1), SLOT_NONE)), SLOT_NONE), numbered(1)),
			 0);
	ck_assert_uint_eq(by_thread, 1);
	ck_assert_uint_eq(by_caller, 0);
}

START_TEST(an_unchanged_page_is_compressed_by_nobody)
{
	open_store();

	slot_id kept = cache(numbered(1));

	ck_assert_uint_eq(put(await(offer(numbered(1), kept)), kept), kept);
	ck_assert_uint_eq(by_thread + by_caller, 0);
	ck_assert_int_eq(rig_get(kept, numbered(1)), 0);
}

START_TEST(an_unchanged_page_outlives_the_slot_that_it_matched)
{
	open_store();

	slot_id kept = cache(numbered(1));
	struct compress_job *job = await(offer(numbered(1), kept));

	store_release(rig.store, kept, STORE_CACHE);
	ck_assert_int_eq(rig_get(put(job, SLOT_NONE), numbered(1)), 0);
	ck_assert_uint_eq(by_caller, 1);
}

START_TEST(jobs_that_are_held_keep_their_pages)
{
	struct compress_job *jobs[COMPRESS_MAX_JOBS];

	open_store();
	for (uint32_t at = 0; at < COMPRESS_MAX_JOBS; at++)
		jobs[at] = await(offer(numbered(at), SLOT_NONE));
	ck_assert_ptr_null(offer(numbered(100), SLOT_NONE));
	for (uint32_t at = 0; at < COMPRESS_MAX_JOBS; at++)
		ck_assert_int_eq(rig_get(put(jobs[at], SLOT_NONE), numbered(at)), 0);
	ck_assert_ptr_nonnull(offer(numbered(100), SLOT_NONE));
}

START_TEST(a_stuck_thread_is_not_waited_for)
{
	open_store();

	struct compress_job *first = stick(numbered(1));
	struct compress_job *second = offer(numbered(2), SLOT_NONE);
	struct compress_job *third = offer(numbered(3), SLOT_NONE);

	ck_assert_uint_eq(put(first, SLOT_NONE), SLOT_NONE);
	ck_assert_uint_eq(store_stats(rig.store).pages_put, 0);
	ck_assert(store_job_is_ready(second) && !store_job_is_ready(third));
	ck_assert_int_eq(rig_get(put(second, SLOT_NONE), numbered(2)), 0);
	ck_assert_int_eq(rig_get(put(third, SLOT_NONE), numbered(3)), 0);
	unstick();
	ck_assert_uint_eq(by_thread, 1);
}

/* Leaves the thread stuck a whole ring behind, in a job that has been dropped. */
static void lap_the_thread(void)
{
	store_drop_job(stick(numbered(0)));
	for (uint32_t at = 1; at < COMPRESS_MAX_JOBS; at++)
		ck_assert_int_eq(
			rig_get(put(offer(numbered(at), SLOT_NONE), SLOT_NONE), numbered(at)), 0);
}

START_TEST(a_place_is_not_used_again_under_the_thread)
{
	open_store();
	lap_the_thread();
	ck_assert_ptr_null(offer(numbered(100), SLOT_NONE));
	unstick();
	ck_assert_int_eq(
		rig_get(put(await(offer(numbered(100), SLOT_NONE)), SLOT_NONE), numbered(100)), 0);
}

START_TEST(a_starved_thread_is_spared_for_a_while)
{
	unsigned refused = 0;

	open_store();
	lap_the_thread();
	for (unsigned missed = 0; missed < COMPRESS_MOST_MISSED; missed++)
		REQUIRE(!offer(numbered(100), SLOT_NONE));
	unstick();
	while (!offer(numbered(100), SLOT_NONE))
		REQUIRE(++refused <= COMPRESS_REST_OFFERS);
	ck_assert_uint_eq(refused, COMPRESS_REST_OFFERS);
}

START_TEST(without_the_hook_there_are_no_jobs)
{
	rig_open("sim,size=8M");
	ck_assert_ptr_null(offer(numbered(1), SLOT_NONE));
}

/* Puts a job at once, or once it is ready, or does without it. */
static void race_to_put(struct compress_job *job, struct content content)
{
	uint32_t way = rig_below(4);
	slot_id slot = SLOT_NONE;

	if (job && way == 0)
		store_drop_job(job);
	else if (job)
		slot = put(way == 1 ? await(job) : job, SLOT_NONE);
	if (slot == SLOT_NONE)
		return;
	REQUIRE(rig_get(slot, content) == 0);
	store_release(rig.store, slot, STORE_NEED);
}

START_TEST(pages_come_back_whoever_wins_their_jobs)
{
	struct compress_job *jobs[COMPRESS_MAX_JOBS] = {0};
	struct content contents[COMPRESS_MAX_JOBS] = {0};

	rig.random = (uint64_t)_i;
	open_store();
	for (uint32_t round = 1; round < RACE_ROUNDS; round++) {
		uint32_t at = round % (1 + (uint32_t)_i * 5);

		race_to_put(jobs[at], contents[at]);
		contents[at] = (struct content){round, rig_below(5000)};
		jobs[at] = offer(contents[at], SLOT_NONE);
	}
	ck_assert_uint_gt(store_stats(rig.store).pages_put, 0);
	rig_check_invariants();
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("store jobs");
	TCase *tests = rig_case(suite, "jobs");

	tcase_add_loop_test(tests, a_job_is_stored_as_its_page_would_be, 0, 6);
	tcase_add_test(tests, the_caller_does_not_compress_a_ready_job);
	tcase_add_test(tests, an_unchanged_page_is_compressed_by_nobody);
	tcase_add_test(tests, an_unchanged_page_outlives_the_slot_that_it_matched);
	tcase_add_test(tests, jobs_that_are_held_keep_their_pages);
	tcase_add_test(tests, a_stuck_thread_is_not_waited_for);
	tcase_add_test(tests, a_place_is_not_used_again_under_the_thread);
	tcase_add_test(tests, a_starved_thread_is_spared_for_a_while);
	tcase_add_test(tests, without_the_hook_there_are_no_jobs);
	tcase_add_loop_test(tests, pages_come_back_whoever_wins_their_jobs, 0, 4);
	return suite;
}
