/* The standard programs of bench/workloads. */
#pragma once

#include "tests/system/harness/process.h"

enum workload {
	WORKLOAD_HOG,
	WORKLOAD_SQLITE,
	WORKLOAD_GXX,
	WORKLOAD_PYTHON, /* last, as it takes longer than the others together */
	WORKLOAD_COUNT,
};

const char *const *workload_argv(enum workload workload);

/* Its usual budget, a fraction of what it needs. */
int workload_budget_mib(enum workload workload);

/* Whether a run has yet to print anything. One that has may be waiting for us to read it. */
bool workload_is_busy(const struct process *process);

/* Finishes a run of it, which must succeed with the output of a run without FASS. */
void workload_finish(enum workload workload, struct process *process);

/*
 * Starts `argv` through fassctl run with a private daemon. Once it has finished, workload_report()
 * returns that daemon's statistics.
 */
struct process workload_start_private(const char *const *argv, const char *device, int budget_mib,
				      const char *evict);
struct json_t *workload_report(void);
