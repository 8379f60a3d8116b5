#include "tests/system/harness/workload.h"

#include <jansson.h>
#include <poll.h>
#include <string.h>

#define WORKLOADS SOURCE_DIR "/bench/workloads/"
#define REPORT "report.json"

const char *const *workload_argv(enum workload workload)
{
	static const char *argv[WORKLOAD_COUNT][7] = {
		[WORKLOAD_HOG] = {"hog", "24", "50000"},
		[WORKLOAD_SQLITE] = {"sqlite3", ":memory:", (".read '" WORKLOADS "readings.sql'")},
		[WORKLOAD_PYTHON] = {"/usr/bin/python3", WORKLOADS "syntax_trees.py"},
		[WORKLOAD_GXX] = {"g++", "-O1", "-S", "-o", "-", (WORKLOADS "containers.cc")},
	};

	argv[WORKLOAD_HOG][0] = harness_path(HARNESS_HOG);
	return argv[workload];
}

int workload_budget_mib(enum workload workload)
{
	static const int budgets[WORKLOAD_COUNT] = {
		[WORKLOAD_HOG] = 8,
		[WORKLOAD_SQLITE] = 8,
		[WORKLOAD_PYTHON] = 12,
		[WORKLOAD_GXX] = 24,
	};

	return budgets[workload];
}

bool workload_is_busy(const struct process *process)
{
	return poll(&(struct pollfd){fileno(process->output), POLLIN, 0}, 1, 0) == 0;
}

void workload_finish(enum workload workload, struct process *process)
{
	static const char *expected[WORKLOAD_COUNT];

	if (!expected[workload]) {
		struct process plain =
			process_start((struct command){.argv = workload_argv(workload)});

		process_succeed(&plain);
		ck_assert_str_ne(plain.out, "");
		expected[workload] = plain.out;
	}
	process_succeed(process);
	ck_assert_msg(strcmp(process->out, expected[workload]) == 0,
		      "%s printed something else than without FASS: %.200s",
		      workload_argv(workload)[0], process->out);
}

struct process workload_start_private(const char *const *argv, const char *device, int budget_mib,
				      const char *evict)
{
	return process_start((struct command){
		.argv = ARGS(harness_path(HARNESS_FASSCTL), "run", "--device", device, "--budget",
			     harness_format("%dM", budget_mib), "--set",
			     harness_format("evict=%s", evict), "--report", REPORT, "--"),
		.more = argv,
	});
}

json_t *workload_report(void)
{
	json_error_t error;
	json_t *report = json_load_file(REPORT, 0, &error);

	ck_assert_msg(report, REPORT ": %s", error.text);
	return report;
}
