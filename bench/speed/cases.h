/* The cases of the speed table. Each measures its reference and then FASS, once. */
#pragma once

#include "bench/harness/bench.h"

/* One measurement for one row of the table. */
struct figure {
	const char *what;
	const char *unit;
	double value; /* NAN if the run failed */
	const char *against;
	double reference;
};

#define MAX_FIGURES 3

struct speed_case {
	const char *name;
	/* Fills in the same one or more figures each time. */
	void (*measure)(const struct bench *bench, const struct speed_case *test,
			struct figure figures[MAX_FIGURES]);
	const char *subject; /* a command, an access pattern or a budget, as `measure` takes it */
	unsigned threads;
	bool from_flash;
	bool one_core;
	unsigned most_rounds; /* 0: as many as the others */
};

/* Ends with an entry without a name. */
extern const struct speed_case speed_cases[];
