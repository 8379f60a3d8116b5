/*
 * A chip that fails, is overwritten, is read by a stranger or runs full.
 *
 *   FASS_TEST_SEEDS   how many seeds the failing chip and the overwriting get [1]
 */
#include "tests/system/harness/daemon.h"
#include "tests/system/harness/workload.h"
#include "tests/system/scenario/driven.h"

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define CHIP_FILE "chip"
#define CHIP_BYTES (16 * MIB)
#define KILLED_BY_SIGBUS (128 + SIGBUS)

#define SPARE_SEEDS 10
#define FAULTS "program-fails=0.001,erase-fails=0.01,page-rots=0.0001,bit-flips=0.01"

static const char *const chip_types[] = {"large", "small", "large4k"};

static int seed_count(void)
{
	return runner_number("FASS_TEST_SEEDS", 1);
}

static const char *const fault_counters[] = {"bad_blocks", "program_failures", "erase_failures",
					     "pages_repaired", "reads_corrected"};
static int64_t fault_sums[ARRAY_SIZE(fault_counters)];

/* On a blank chip, failed programs would use up the blocks that may break before any erase. */
static void make_used_chip(int seed)
{
	unlink(CHIP_FILE);
	struct process filler = workload_start_private(
		ARGS(harness_path(HARNESS_HOG), "28", "0"),
		harness_format("sim:" CHIP_FILE ",size=32M,factory-bad=10,seed=%d", seed), 1,
		harness_method(0));

	process_succeed(&filler);
}

/* With the usual pool, python and g++ would hardly reach the chip. */
static void run_on_failing_chip(enum workload workload, int seed)
{
	int budget_mib = workload == WORKLOAD_PYTHON ? 40 : workload_budget_mib(workload);
	struct daemon daemon = daemon_start((struct daemon_options){
		.device = harness_format("sim:" CHIP_FILE "," FAULTS ",seed=%d", seed),
		.budget = harness_format("%dM", budget_mib),
		.evict = harness_method((seed - 1) % 2),
		.settings = ARGS("pool=2%"),
	});
	struct process run = process_start(
		(struct command){.argv = workload_argv(workload), .socket = daemon.socket});

	workload_finish(workload, &run);
	const json_t *flash = json_object_get(daemon_report(&daemon, WIRE_STATS), "flash");

	daemon_stop(&daemon);
	ck_assert_int_gt(report_figure(flash, "page_reads"), 1000);
	ck_assert_int_eq(report_figure(flash, "pages_lost"), 0);
	ck_assert_int_eq(report_figure(flash, "illegal_uses"), 0);
	for (size_t i = 0; i < ARRAY_SIZE(fault_counters); i++)
		fault_sums[i] += report_figure(flash, fault_counters[i]);
}

static const char *unseen_fault(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(fault_counters); i++)
		if (fault_sums[i] == 0)
			return fault_counters[i];
	return NULL;
}

START_TEST(programs_are_right_on_a_failing_chip)
{
	int seed = 1;

	/* hog, the first, comes last: it writes most, and would leave no block to break. */
	for (; seed <= seed_count(); seed++) {
		make_used_chip(seed);
		for (int workload = WORKLOAD_COUNT - 1; workload >= 0; workload--)
			run_on_failing_chip(workload, seed);
	}
	/* A single seed may well miss the rarer faults. */
	for (; unseen_fault(); seed++) {
		ck_assert_msg(seed <= seed_count() + SPARE_SEEDS, "no %s", unseen_fault());
		make_used_chip(seed);
		run_on_failing_chip(WORKLOAD_HOG, seed);
	}
	for (size_t i = 0; i < ARRAY_SIZE(fault_counters); i++)
		printf("%s in %d seeds: %" PRId64 "\n", fault_counters[i], seed - 1, fault_sums[i]);
}

START_TEST(timeouts_cost_no_page_and_no_block)
{
	struct daemon daemon = daemon_start((struct daemon_options){
		.device = "sim,size=16M,timeouts=0.02", .budget = SCENARIO_BUDGET});
	struct process run = process_start((struct command){
		.argv = ARGS(harness_path(HARNESS_HOG), "6", "6000"), .socket = daemon.socket});

	process_succeed(&run);
	ck_assert_str_eq(run.out, "hog: 0 corrupt pages\n");
	ck_assert_int_gt(daemon_figure(&daemon, "flash.program_failures"), 16);
	ck_assert_int_eq(daemon_figure(&daemon, "flash.bad_blocks"), 0);
	ck_assert_int_eq(daemon_figure(&daemon, "flash.illegal_uses"), 0);
	daemon_stop(&daemon);
}

static struct daemon start_on_file(const char *chip_type, const char *const *settings)
{
	return daemon_start((struct daemon_options){
		.device = harness_format("sim:" CHIP_FILE ",size=%" PRIu64 ",chip=%s", CHIP_BYTES,
					 chip_type),
		.budget = SCENARIO_BUDGET,
		.settings = settings,
	});
}

/* The chip's main area, as anyone who can open the file sees it. */
static char *map_chip(void)
{
	char *chip = mmap(NULL, CHIP_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED,
			  open(CHIP_FILE, O_RDWR | O_CLOEXEC), 0);

	ck_assert_ptr_ne(chip, MAP_FAILED);
	return chip;
}

static size_t random_below(size_t limit)
{
	return (size_t)random() % limit;
}

static void scribble(char *bytes, size_t count)
{
	for (size_t i = 0; i < count; i++)
		bytes[i] = (char)(bytes[i] ^ (1 + random_below(255)));
}

START_TEST(one_damaged_flash_page_in_each_block_is_survived)
{
	struct daemon daemon = start_on_file(chip_types[_i % ARRAY_SIZE(chip_types)], NULL);
	struct process client = daemon_pause_client(&daemon, "hold");
	size_t page_bytes = daemon_figure(&daemon, "flash.page_bytes");
	size_t block_bytes = daemon_figure(&daemon, "flash.block_bytes");
	char *chip = map_chip();

	srandom(_i + 1);
	for (char *block = chip; block < chip + CHIP_BYTES; block += block_bytes) {
		char *page = block + random_below(block_bytes / page_bytes) * page_bytes;

		if (random_below(2))
			scribble(page, page_bytes);
		else
			scribble(page + random_below(page_bytes), 1);
	}
	process_succeed(&client);
	ck_assert_int_gt(daemon_figure(&daemon, "flash.pages_repaired"), 8);
	ck_assert_int_eq(daemon_figure(&daemon, "flash.pages_lost"), 0);
	daemon_stop(&daemon);
}

START_TEST(lost_page_kills_only_the_process_that_touches_it)
{
	struct daemon daemon =
		daemon_start((struct daemon_options){.device = "sim:" CHIP_FILE ",size=16M",
						     .budget = SCENARIO_BUDGET,
						     .evict = harness_method(_i)});
	struct process careful = daemon_pause_client(&daemon, "hold_and_abandon");
	struct process victim = daemon_pause_client(&daemon, "hold");

	memset(map_chip(), 0, CHIP_BYTES);
	process_finish(&victim);
	ck_assert_msg(victim.status == KILLED_BY_SIGBUS, "status %d: %s", victim.status,
		      victim.err);
	process_await_message(&daemon.process, harness_format("%d", victim.pid));
	process_await_message(&daemon.process, "0x");
	ck_assert_int_gt(daemon_figure(&daemon, "flash.pages_lost"), 0);
	ck_assert_int_eq(daemon_figure(&daemon, "processes_killed"), 1);

	process_succeed(&careful);
	daemon_await_empty(&daemon);
	daemon_stop(&daemon);
}

/* From light damage, which parity mostly covers, to more than any program can get through. */
START_TEST(overwritten_chip_never_gives_a_wrong_answer)
{
	struct daemon daemon = start_on_file("large", NULL);
	struct process run = process_start((struct command){
		.argv = ARGS(harness_path(HARNESS_HOG), "6", "6000"), .socket = daemon.socket});
	char *chip = map_chip();

	srandom(_i + 1);
	while (process_running(&run)) {
		size_t bytes = 1 + random_below(1000);

		scribble(chip + random_below(CHIP_BYTES - bytes), bytes);
		usleep(5000 >> (_i % 4 * 2));
	}
	process_finish(&run);
	if (run.status != KILLED_BY_SIGBUS) {
		ck_assert_int_eq(run.status, 0);
		ck_assert_str_eq(run.out, "hog: 0 corrupt pages\n");
	}
	ck_assert_int_gt(daemon_figure(&daemon, "flash.page_reads"), 0);
	daemon_await_empty(&daemon);
	daemon_stop(&daemon);
}

static bool chip_shows_secret(const char *encryption)
{
	struct daemon daemon = start_on_file("large", ARGS("compression=none", encryption));
	struct process client = daemon_pause_client(&daemon, "hold_secret");

	ck_assert_int_gt(daemon_figure(&daemon, "flash.used_bytes"), HOLD_BYTES / 2);
	struct process search =
		process_run((struct command){.argv = ARGS("grep", "-qF", SECRET, CHIP_FILE)});

	process_succeed(&client);
	daemon_stop(&daemon);
	ck_assert_int_le(search.status, 1);
	return search.status == 0;
}

START_TEST(memory_cannot_be_read_from_the_chip)
{
	ck_assert(!chip_shows_secret("encryption=on"));
	/* The search is good. */
	ck_assert(chip_shows_secret("encryption=off"));
}

START_TEST(full_chip_loses_nothing_and_recovers)
{
	struct daemon daemon = daemon_start((struct daemon_options){
		.device = "sim,size=8M", .budget = SCENARIO_BUDGET, .evict = harness_method(_i)});
	struct process client = daemon_pause_client(&daemon, "overflow");

	ck_assert_int_gt(daemon_figure(&daemon, "memory.over_budget_bytes"), MIB);
	ck_assert_str_eq(daemon_text(&daemon, "flash.state"), "full");

	process_resume(&client);
	process_await_pause(&client);

	/*
	 * Reading it all again must not grind the chip down. Depending on the order of eviction,
	 * 0.75 to 1.15 bytes are erased for each that is written. A collector that copies the
	 * block that is being read back makes that 1.5.
	 */
	int64_t erased_bytes = daemon_figure(&daemon, "flash.block_erases") *
			       daemon_figure(&daemon, "flash.block_bytes");
	int64_t written_bytes = daemon_figure(&daemon, "paging.pages_written") * getpagesize();

	ck_assert_int_le(erased_bytes, written_bytes * 14 / 10);
	ck_assert_int_eq(daemon_count_in_log(&daemon, "full"), 1);

	/* The client frees most of its memory, and sees the rest paged out again. */
	process_resume(&client);
	process_await_pause(&client);
	daemon_await(&daemon, "memory.over_budget_bytes", 0);
	ck_assert_str_eq(daemon_text(&daemon, "flash.state"), "writing");
	process_succeed(&client);
	daemon_stop(&daemon);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("flash");
	TCase *failing = harness_case(suite, "failing", 300 + 200.0 * seed_count());
	TCase *damage = harness_case(suite, "damage", 60);
	TCase *timeouts = harness_case(suite, "timeouts", 60);
	TCase *secrecy = harness_case(suite, "secrecy", 60);
	TCase *full = harness_case(suite, "full", 60);

	tcase_set_tags(failing, "slow");
	tcase_add_test(failing, programs_are_right_on_a_failing_chip);
	tcase_add_loop_test(damage, one_damaged_flash_page_in_each_block_is_survived, 0,
			    seed_count() * (int)ARRAY_SIZE(chip_types));
	tcase_add_loop_test(damage, lost_page_kills_only_the_process_that_touches_it, 0,
			    harness_method_count());
	tcase_add_loop_test(damage, overwritten_chip_never_gives_a_wrong_answer, 0,
			    4 * seed_count());
	tcase_add_test(timeouts, timeouts_cost_no_page_and_no_block);
	tcase_add_test(secrecy, memory_cannot_be_read_from_the_chip);
	tcase_add_loop_test(full, full_chip_loses_nothing_and_recovers, 0, harness_method_count());
	return suite;
}
