/* What a subcommand is given, and how it ends. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum exit_code {
	EXIT_DONE = 0,
	EXIT_FAILED = 1,
	EXIT_USAGE = 2,
	EXIT_NO_DAEMON = 3,
	/* Those of `run`, as env(1) has them. */
	EXIT_RUN_FAILED = 125,
	EXIT_CANNOT_EXECUTE = 126,
	EXIT_NOT_FOUND = 127,
};

/* A string is NULL if its option was not given. */
struct options {
	const char *socket;
	const char *device;
	const char *budget;
	const char *report;
	const char *pid;
	const char *interval;
	const char **sets;
	size_t set_count;
	bool json;
	bool prometheus;
	bool bytes;
	bool quiet;
	bool yes;
	char **operands; /* ends with NULL */
};

struct command {
	const char *name;
	const char *synopsis;
	const char *summary;
	const char *help; /* options and examples */
	/* The names of its long options. All take --socket and --help. */
	const char *options;
	int min_operands;
	int max_operands;
	/* The operands are another program's command line, and so are most exit codes. */
	bool wraps_program;
	int (*run)(const struct options *options);
};

extern const struct command budget_command;
extern const struct command doctor_command;
extern const struct command format_command;
extern const struct command ps_command;
extern const struct command release_command;
extern const struct command restart_command;
extern const struct command run_command;
extern const struct command stats_command;
extern const struct command top_command;
extern const struct command wear_command;
