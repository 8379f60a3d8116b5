#include "fassctl/options.h"

#include "common/budget.h"
#include "common/util.h"
#include "fassctl/output.h"

#include <ctype.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>

static const struct option all_options[] = {
	{"socket", required_argument, NULL, 'S'}, {"help", no_argument, NULL, 'h'},
	{"device", required_argument, NULL, 'd'}, {"budget", required_argument, NULL, 'b'},
	{"set", required_argument, NULL, 's'},	  {"report", required_argument, NULL, 'r'},
	{"pid", required_argument, NULL, 'p'},	  {"json", no_argument, NULL, 'j'},
	{"bytes", no_argument, NULL, 'B'},	  {"quiet", no_argument, NULL, 'q'},
	{"yes", no_argument, NULL, 'y'},	  {"interval", required_argument, NULL, 'i'},
	{"prometheus", no_argument, NULL, 'P'},
};

static bool takes(const struct command *command, int letter)
{
	for (size_t i = 0; i < ARRAY_SIZE(all_options); i++)
		if (all_options[i].val == letter && strstr(command->options, all_options[i].name))
			return true;
	return letter == 'S' || letter == 'h';
}

static void take_option(int letter, struct options *options)
{
	switch (letter) {
	case 'S':
		options->socket = optarg;
		break;
	case 'd':
		options->device = optarg;
		break;
	case 'b':
		options->budget = optarg;
		break;
	case 's':
		options->sets[options->set_count++] = optarg;
		break;
	case 'r':
		options->report = optarg;
		break;
	case 'p':
		options->pid = optarg;
		break;
	case 'i':
		options->interval = optarg;
		break;
	default:
		options->prometheus |= letter == 'P';
		options->json |= letter == 'j';
		options->bytes |= letter == 'B';
		options->quiet |= letter == 'q';
		options->yes |= letter == 'y';
	}
}

static enum options_result wrong(const struct command *command, const char *fault, const char *word)
{
	output_error("%s '%s'; see fassctl %s --help", fault, word, command->name);
	return OPTIONS_WRONG;
}

enum options_result options_parse(const struct command *command, int argc, char **argv,
				  struct options *options)
{
	int count = 0;

	*options = (struct options){.sets = calloc((size_t)argc, sizeof(char *)), .operands = argv};
	if (!options->sets) {
		output_error("out of memory");
		return OPTIONS_WRONG;
	}

	struct option table[ARRAY_SIZE(all_options) + 1] = {0};

	for (size_t i = 0, used = 0; i < ARRAY_SIZE(all_options); i++)
		if (takes(command, all_options[i].val))
			table[used++] = all_options[i];

	/* Operands come in their order, as option 1, and gather at the front of argv. */
	for (;;) {
		const char *word = argv[optind];
		int letter = getopt_long(argc, argv, command->wraps_program ? "+:hq" : "-:hy",
					 table, NULL);

		if (letter < 0)
			break;
		if (letter == 'h')
			return OPTIONS_HELP;
		if (letter == 1)
			argv[count++] = optarg;
		else if (takes(command, letter))
			take_option(letter, options);
		else
			return wrong(command, letter == ':' ? "no value after" : "unknown option",
				     word);
	}
	while (optind < argc)
		argv[count++] = argv[optind++];
	argv[count] = NULL;
	if (count > command->max_operands)
		return wrong(command, "unexpected argument", argv[command->max_operands]);
	if (count < command->min_operands) {
		output_error("an argument is missing; usage: fassctl %s %s", command->name,
			     command->synopsis);
		return OPTIONS_WRONG;
	}
	return OPTIONS_READY;
}

bool options_number(const char *text, const char *what, uint32_t *number)
{
	char *rest;
	unsigned long long value = strtoull(text, &rest, 10);

	if (!isdigit((unsigned char)*text) || *rest || value < 1 || value > INT32_MAX) {
		output_error("'%s' is not %s: expected a whole number from 1 up", text, what);
		return false;
	}
	*number = (uint32_t)value;
	return true;
}

bool options_budget(const char *text, uint64_t *bytes)
{
	struct error error;

	if (budget_parse(text, bytes, &error) == 0)
		return true;
	output_error("budget '%s': %s", text, error.text);
	return false;
}
