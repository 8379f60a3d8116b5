/* Measuring in a guest. A run takes minutes, so its results are kept in a file, case by case. */
#pragma once

#include "bench/harness/bench.h"

/*
 * For a guest whose chip takes time. Without a TSC, the kernel times nandsim's delays by a plain
 * loop, which QEMU runs many times as fast. The other parameters turn off what a board does not
 * have: copying byte by byte, five levels of page tables, and clearing twice.
 */
#define GUEST_BOARD "VMRUN_NANDSIM=none VMRUN_APPEND='clearcpuid=tsc,erms no5lvl init_on_alloc=0'"

/*
 * Runs a shell command under Linux 6.12 on the instruction clock, with the harness's PATH.
 * `variables` are further assignments for vmrun. Returns the JSON that it prints, or NULL.
 */
json_t *guest_run(const char *variables, const char *command);

struct kept {
	char *path;	 /* NULL without a directory for results */
	json_t *results; /* by the names of the cases */
};

/* Reads what earlier runs have left in that file of the directory for results. */
struct kept kept_open(struct bench *bench, const char *file);

/* Takes over a case's result and saves it. NULL fails the run, keeps the old one, and is false. */
bool kept_set(struct bench *bench, struct kept *kept, const char *name, json_t *result);

void kept_close(struct kept *kept);

struct guest_system {
	const char *layers; /* as in layers.sh, and the name of the case */
	const char *title;
};

/* A table with one row for each system, up to an empty one. Its results are kept in NAME.json. */
void guest_table(struct bench *bench, const char *name, const struct column *columns,
		 const struct guest_system *systems,
		 json_t *(*measure)(const struct bench *bench, const char *layers));
