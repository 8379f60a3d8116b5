/* A subcommand's command line. What is wrong with it is said on standard error. */
#pragma once

#include "fassctl/command.h"

#include <stdint.h>

enum options_result {
	OPTIONS_READY,
	OPTIONS_HELP,
	OPTIONS_WRONG,
};

/* `argv[0]` is the subcommand's name. The caller frees `options->sets`, whatever the result. */
enum options_result options_parse(const struct command *command, int argc, char **argv,
				  struct options *options);

/* Reads a whole number from 1 to INT32_MAX. `what` is for the message: "a process id". */
bool options_number(const char *text, const char *what, uint32_t *number);

bool options_budget(const char *text, uint64_t *bytes);
