/* The standard programs give the right output in far less memory. */
#include "common/util.h"
#include "tests/system/harness/daemon.h"
#include "tests/system/harness/workload.h"

#include <fcntl.h>
#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* What stacks, libraries' data and the daemon's tables may add to the budget. */
#define ALLOWANCE_MIB 8
#define SAMPLE_US 2000

/* The anonymous and shared memory of a process, which may have just ended. */
static int64_t status_kib(pid_t pid)
{
	char line[256];
	int64_t kib = 0;

	snprintf(line, sizeof(line), "/proc/%d/status", pid);
	FILE *status = fopen(line, "re");

	if (!status)
		return 0;
	while (fgets(line, sizeof(line), status))
		if (strstr(line, "RssAnon:") || strstr(line, "RssShmem:"))
			kib += strtoll(strchr(line, ':') + 1, NULL, 10);
	fclose(status);
	return kib;
}

/* The same for all its descendants. */
static int64_t descendants_kib(pid_t pid) // NOLINT(misc-no-recursion)
{
	char text[64];
	glob_t lists = {0};
	int64_t kib = 0;

	snprintf(text, sizeof(text), "/proc/%d/task/*/children", pid);
	glob(text, 0, NULL, &lists);
	for (size_t i = 0; i < lists.gl_pathc; i++) {
		FILE *list = fopen(lists.gl_pathv[i], "re");

		if (!list)
			continue;
		while (fscanf(list, "%63s", text) == 1) {
			pid_t child = (pid_t)strtol(text, NULL, 10);

			kib += status_kib(child) + descendants_kib(child);
		}
		fclose(list);
	}
	globfree(&lists);
	return kib;
}

/* Samples memory until the process exits. Its output has to fit in the pipe meanwhile. */
static int64_t peak_kib(struct process *process)
{
	int64_t peak = 0;

	ck_assert_int_ge(fcntl(fileno(process->output), F_SETPIPE_SZ, (int)MIB), 0);
	while (process_running(process)) {
		int64_t kib = descendants_kib(getpid());

		peak = MAX(peak, kib);
		usleep(SAMPLE_US);
	}
	return peak;
}

START_TEST(output_is_right_and_memory_is_saved)
{
	int budget_mib = workload_budget_mib(_i);
	struct process run = workload_start_private(workload_argv(_i), "sim,size=64M", budget_mib,
						    harness_method(0));
	int64_t peak = peak_kib(&run);

	workload_finish(_i, &run);
	ck_assert_int_gt(report_figure(workload_report(), "paging.pages_out"), 1000);
	ck_assert_int_gt(report_figure(workload_report(), "paging.pages_in"), 0);
	ck_assert_int_gt(peak, budget_mib * KIB / 2);
	ck_assert_int_lt(peak, (budget_mib + ALLOWANCE_MIB) * KIB);
}

START_TEST(output_is_right_on_small_blocks)
{
	struct process run = workload_start_private(workload_argv(_i), "sim,size=64M,chip=small",
						    workload_budget_mib(_i), harness_method(1));

	workload_finish(_i, &run);
	ck_assert_int_eq(report_figure(workload_report(), "flash.page_bytes"), 512);
	ck_assert_int_gt(report_figure(workload_report(), "paging.pages_out"), 1000);
}

START_TEST(chip_is_filled_several_times_over)
{
	struct process run = workload_start_private(ARGS(harness_path(HARNESS_HOG), "24", "300000"),
						    "sim,size=32M", 8, harness_method(0));

	workload_finish(WORKLOAD_HOG, &run);
	json_t *report = workload_report();

	ck_assert_int_gt(report_figure(report, "flash.block_erases"),
			 4 * report_figure(report, "flash.blocks"));
}

/* The hog alone exceeds the budget, so the chip is used however little the programs overlap. */
START_TEST(one_daemon_serves_several_programs)
{
	static const enum workload workloads[] = {WORKLOAD_HOG, WORKLOAD_SQLITE, WORKLOAD_GXX};
	struct daemon daemon = daemon_start((struct daemon_options){.budget = "20M"});
	struct process runs[ARRAY_SIZE(workloads)];

	for (size_t i = 0; i < ARRAY_SIZE(runs); i++)
		runs[i] = process_start((struct command){.argv = workload_argv(workloads[i]),
							 .socket = daemon.socket});
	for (size_t i = 0; i < ARRAY_SIZE(runs); i++) {
		workload_finish(workloads[i], &runs[i]);
		ck_assert_str_eq(runs[i].err, "");
	}
	ck_assert_int_gt(daemon_figure(&daemon, "flash.page_reads"), 1000);
	daemon_await_empty(&daemon);
	daemon_stop(&daemon);
}

/* Each program fills over a third of the chip, so the later ones need the blocks of the dead. */
START_TEST(blocks_of_exited_programs_are_collected_without_copying)
{
	struct daemon daemon =
		daemon_start((struct daemon_options){.device = "sim,size=16M", .budget = "2M"});

	for (int i = 0; i < 8; i++) {
		struct process run = process_start(
			(struct command){.argv = ARGS(harness_path(HARNESS_HOG), "8", "0"),
					 .socket = daemon.socket});

		process_succeed(&run);
		daemon_await_empty(&daemon);
	}
	ck_assert_int_gt(daemon_figure(&daemon, "flash.block_erases"),
			 2 * daemon_figure(&daemon, "flash.blocks"));
	ck_assert_int_eq(daemon_figure(&daemon, "flash.gc_copied_bytes"), 0);
	daemon_stop(&daemon);
}

/* glibc extends its heap by 132 KiB at a time, which one fault can fill. */
START_TEST(a_growing_heap_takes_few_faults)
{
	struct process process = workload_start_private(workload_argv(WORKLOAD_SQLITE), "sim", 256,
							harness_method(0));

	workload_finish(WORKLOAD_SQLITE, &process);

	const json_t *report = workload_report();
	int64_t filled_bytes = report_figure(report, "paging.pages_filled") * getpagesize();

	ck_assert_int_gt(filled_bytes / report_figure(report, "paging.faults"), 70 * KIB);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("workloads");
	TCase *saving = harness_case(suite, "saving", 300);
	TCase *shared = harness_case(suite, "shared", 300);
	TCase *chips = harness_case(suite, "chips", 600);

	tcase_set_tags(saving, "measure");
	tcase_add_loop_test(saving, output_is_right_and_memory_is_saved, 0, WORKLOAD_PYTHON);
	tcase_add_loop_test(chips, output_is_right_and_memory_is_saved, WORKLOAD_PYTHON,
			    WORKLOAD_COUNT);
	tcase_add_test(saving, a_growing_heap_takes_few_faults);
	tcase_add_test(shared, one_daemon_serves_several_programs);
	tcase_add_test(shared, blocks_of_exited_programs_are_collected_without_copying);
	tcase_set_tags(chips, "slow");
	tcase_add_loop_test(chips, output_is_right_on_small_blocks, 0, WORKLOAD_COUNT);
	tcase_add_test(chips, chip_is_filled_several_times_over);
	return suite;
}
