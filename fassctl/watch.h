/* Looks at the daemon again and again, and turns its counters into rates over each interval. */
#pragma once

#include "fassctl/command.h"

#include <jansson.h>
#include <stdint.h>

struct sample {
	json_t *stats;
	json_t *programs; /* the array of a ps report; NULL unless the plan asks for it */
	double at_s;
};

/* Without an earlier sample of the same daemon, `before` is empty and the interval is its uptime.
 */
struct interval {
	struct sample now;
	struct sample before;
	double seconds;
	uint64_t number; /* 0 for the first */
};

struct watch_plan {
	double delay_s;
	uint32_t count; /* 0: no end */
	bool wants_programs;
	/* Takes a sample beforehand, so that even the first interval is a recent one. */
	bool wants_baseline;
	/* These return whether to go on. Without `pause`, the watch sleeps. */
	bool (*show)(void *context, const struct interval *interval);
	bool (*pause)(void *context, double seconds);
	void *context;
};

/* Reads DELAY and COUNT, either of which may be NULL. What is wrong is said on standard error. */
bool watch_parse(const char *delay, const char *count, struct watch_plan *plan);

/* Returns an exit code. The fault times in each sample's stats are those of its interval. */
int watch_run(const char *socket, const struct watch_plan *plan);

/* How fast a counter in the stats has grown. */
double watch_rate(const struct interval *interval, const char *path);

/* Likewise for one of a program's counters. NAN if that is not known. */
double watch_program_rate(const struct interval *interval, const json_t *program, const char *key);
