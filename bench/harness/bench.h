/* What the subcommands of fass-bench share. */
#pragma once

#include "bench/harness/report.h"
#include "bench/harness/site.h"

#include <stdbool.h>

struct bench {
	struct site site;
	struct report report;

	char **patterns;  /* of the cases to run, up to a NULL */
	char **overrides; /* "KEY=VALUE" settings that the user gave */
	size_t override_count;
	char *settings;	 /* the same as arguments for fassd, quoted for the shell */
	char *directory; /* for plots and kept results, or NULL */
	char *trace;	 /* the user's own, or NULL */
	char *daemon;	 /* another build of fassd for the guest, or NULL */
	bool quick;
	bool list;
	bool as_json;

	unsigned selected; /* cases so far */
	bool failed;	   /* a program or the daemon failed */
};

/* Whether to run a case now. With --list it prints the name instead. */
bool bench_selects(struct bench *bench, const char *name);

/* Marks a row whose figures cannot be trusted. */
void bench_fail(struct bench *bench, json_t *row);

/* Draws a bar for each row that has the `key`, labelled by its "system" and grouped by "case". */
void bench_plot_rows(const struct bench *bench, const char *file, const char *title,
		     const json_t *rows, const char *key);
