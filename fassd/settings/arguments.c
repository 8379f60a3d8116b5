/* The daemon's command line. */
#include "fassd/settings/settings.h"

#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>

#define SEE_HELP "; see fassd --help"

static const char help[] =
	"Usage: fassd [OPTION]...\n"
	"Swap the memory of chosen programs, or of the whole machine, to raw NAND flash.\n"
	"Stays in the foreground.\n"
	"\n"
	"  --config FILE    read FILE and FILE.d/*.conf instead of " FASS_CONFIG "\n"
	"  --device DEV     /dev/mtdN, mtd:NAME, /dev/ubiX_Y, ubi:NAME,\n"
	"                   or sim[:FILE][,OPTION=VALUE]...\n"
	"  --budget SIZE    RAM for all clients together: 64M, 25%, or auto\n"
	"  --socket PATH    listen here instead of " WIRE_DEFAULT_SOCKET "\n"
	"  --set KEY=VALUE  override any setting of fassd.conf(5)\n"
	"  --check          print the effective settings, and touch no device\n"
	"  --wear           print the device's wear as JSON, and write nothing to it\n"
	"  --private PID    read no default file, and end after PID and the last client\n"
	"  -h, --help       show this text\n"
	"  -V, --version    show the version\n"
	"\n"
	"Examples:\n"
	"  fassd --device mtd:swap\n"
	"  fassd --device mtd:swap --set mode=system\n"
	"  fassd --device sim,size=64M --budget 16M --socket /tmp/fass.sock\n"
	"  fassd --set profile=paper --check\n";

static const struct option options[] = {
	{"config", required_argument, NULL, 'c'},
	{"device", required_argument, NULL, 'd'},
	{"budget", required_argument, NULL, 'b'},
	{"socket", required_argument, NULL, 'S'},
	{"set", required_argument, NULL, 's'},
	{"check", no_argument, NULL, 'k'},
	{"private", required_argument, NULL, 'p'},
	{"help", no_argument, NULL, 'h'},
	{"version", no_argument, NULL, 'V'},
	{"wear", no_argument, NULL, 'w'},
	{0},
};

static int add_override(struct arguments *arguments, const char *prefix, struct error *error)
{
	if (asprintf(&arguments->overrides[arguments->override_count], "%s%s", prefix, optarg) < 0)
		return error_set(error, -EINVAL, "out of memory");
	arguments->override_count++;
	return 0;
}

static int parse_owner(struct arguments *arguments, struct error *error)
{
	char *rest;
	long long pid = strtoll(optarg, &rest, 10);

	if (*rest || pid <= 0 || pid > INT_MAX)
		return error_set(error, -EINVAL, "--private %s: expected a process id", optarg);
	arguments->owner = (pid_t)pid;
	return 0;
}

static int take_option(int option, const char *word, struct arguments *arguments,
		       struct error *error)
{
	switch (option) {
	case 'c':
		arguments->config = optarg;
		return 0;
	case 'd':
		return add_override(arguments, "device=", error);
	case 'b':
		return add_override(arguments, "budget=", error);
	case 'S':
		return add_override(arguments, "socket=", error);
	case 's':
		return add_override(arguments, "", error);
	case 'k':
		arguments->check = true;
		return 0;
	case 'w':
		arguments->wear = true;
		return 0;
	case 'p':
		return parse_owner(arguments, error);
	case 'h':
		fputs(help, stdout);
		return 1;
	case 'V':
		puts("fassd " FASS_VERSION);
		return 1;
	case ':':
		return error_set(error, -EINVAL, "%s needs a value" SEE_HELP, word);
	default:
		return error_set(error, -EINVAL, "unknown option '%s'" SEE_HELP, word);
	}
}

int arguments_parse(int argc, char **argv, struct arguments *arguments, struct error *error)
{
	int status = 0;

	*arguments = (struct arguments){.overrides = calloc((size_t)argc + 1, sizeof(char *))};
	if (!arguments->overrides)
		return error_set(error, -EINVAL, "out of memory");
	optind = 0;
	while (status == 0) {
		const char *word = argv[optind ? optind : 1];
		int option = getopt_long(argc, argv, "+:hV", options, NULL);

		if (option < 0)
			break;
		status = take_option(option, word, arguments, error);
	}
	if (status == 0 && optind < argc)
		status = error_set(error, -EINVAL, "unexpected argument '%s'" SEE_HELP,
				   argv[optind]);
	if (status != 0)
		arguments_free(arguments);
	return status;
}

void arguments_free(struct arguments *arguments)
{
	while (arguments->override_count)
		free(arguments->overrides[--arguments->override_count]);
	free(arguments->overrides);
	arguments->overrides = NULL;
}
