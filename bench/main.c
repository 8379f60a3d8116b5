/* fass-bench: one subcommand for each table of docs/benchmarks.md. */
#include "bench/harness/child.h"
#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"
#include "bench/tables.h"
#include "common/util.h"

#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const struct subcommand {
	const char *name;
	void (*run)(struct bench *bench);
	const char *summary;
} subcommands[] = {
	{"flash", bench_flash, "chip operations of real programs on the simulated chip"},
	{"speed", bench_speed, "time and memory, beside plain runs and a bare userfaultfd"},
	{"kernel", bench_kernel, "both modes beside zram, mtdswap and zswap, in a guest"},
	{"gateway", bench_gateway,
	 "least RAM, latency and wear of a machine of services, in a guest"},
	{"capacity", bench_capacity, "the most data that a small machine holds, in a guest"},
	{"takeover", bench_takeover, "the pause when the daemon is killed, in a guest"},
	{"paper", bench_paper, "recorded traces through FASS and through translation layers"},
	{"lifetime", bench_lifetime,
	 "the highest erase count over time, with and without levelling"},
	{"fault", bench_fault, "where the microseconds of one page-in go"},
};

static void print_help(void)
{
	puts("Usage: fass-bench TABLE [OPTION]... [CASE]...\n"
	     "Measure FASS and print a Markdown table.\n\n"
	     "Tables:");
	for (size_t i = 0; i < ARRAY_SIZE(subcommands); i++)
		printf("  %-9s %s\n", subcommands[i].name, subcommands[i].summary);
	puts("\nA CASE is a name that --list prints, its part before a slash, or a shell pattern.\n"
	     "\nOptions:\n"
	     "  --list           print the names of the cases and run nothing\n"
	     "  --quick          smaller sizes and fewer rounds, for a first look\n"
	     "  --set KEY=VALUE  a setting for fassd, over the case's own\n"
	     "  --trace FILE     'paper' replays this trace; record it with pool=0\n"
	     "  --daemon FILE    the guest runs this build of fassd in mode = system\n"
	     "  --json           print JSON instead of Markdown\n"
	     "  --dir DIR        write plots and results into DIR; the tables of a guest show\n"
	     "                   those from there that they do not run\n"
	     "  --help, --version\n\n"
	     "fassd needs CAP_SYS_PTRACE, so run this as root. The exit status is 1 if a case\n"
	     "failed, and 2 for wrong usage.");
}

__attribute__((noreturn)) static void exit_usage(void)
{
	fputs("Try 'fass-bench --help'.\n", stderr);
	exit(EXIT_USAGE);
}

/* Paths are made absolute, because the subcommands run in another directory. */
static void take_path(char **path, const char *argument)
{
	free(*path);
	*path = realpath(argument, NULL);
	if (!*path)
		fatal("%s: %m", argument);
}

static void take_directory(char **path, const char *argument)
{
	AUTO_FREE char *inside = text_new("%s/.", argument);

	if ((mkdir(argument, 0777) < 0 && errno != EEXIST) || access(inside, W_OK) < 0)
		fatal("cannot write into %s: %m", argument);
	take_path(path, argument);
}

static void take_setting(struct bench *bench, char *setting)
{
	AUTO_FREE char *word = shell_quote(setting);
	AUTO_FREE char *before = bench->settings;

	bench->settings = text_new("%s --set %s", before, word);
	bench->overrides = reallocate(bench->overrides, bench->override_count + 1, sizeof(char *));
	bench->overrides[bench->override_count++] = setting;
}

static void parse_options(int argc, char **argv, struct bench *bench)
{
	static const struct option options[] = {
		{"list", no_argument, NULL, 'l'},	  {"quick", no_argument, NULL, 'q'},
		{"set", required_argument, NULL, 's'},	  {"json", no_argument, NULL, 'j'},
		{"dir", required_argument, NULL, 'd'},	  {"trace", required_argument, NULL, 't'},
		{"help", no_argument, NULL, 'h'},	  {"version", no_argument, NULL, 'V'},
		{"daemon", required_argument, NULL, 'D'}, {0},
	};
	int option;

	while ((option = getopt_long(argc, argv, "h", options, NULL)) != -1) {
		switch (option) {
		case 'l':
			bench->list = true;
			break;
		case 'q':
			bench->quick = true;
			break;
		case 's':
			take_setting(bench, optarg);
			break;
		case 'j':
			bench->as_json = true;
			break;
		case 'd':
			take_directory(&bench->directory, optarg);
			break;
		case 't':
			take_path(&bench->trace, optarg);
			break;
		case 'D':
			take_path(&bench->daemon, optarg);
			break;
		case 'h':
			print_help();
			exit(EXIT_SUCCESS);
		case 'V':
			puts("fass-bench " FASS_VERSION);
			exit(EXIT_SUCCESS);
		default:
			exit_usage();
		}
	}
}

static bool runs_in_guest(const struct subcommand *subcommand)
{
	return subcommand->run == bench_kernel || subcommand->run == bench_gateway ||
	       subcommand->run == bench_capacity || subcommand->run == bench_takeover;
}

static const struct subcommand *find_subcommand(const char *name)
{
	if (!name) {
		progress("name a table");
		exit_usage();
	}
	for (size_t i = 0; i < ARRAY_SIZE(subcommands); i++)
		if (strcmp(name, subcommands[i].name) == 0)
			return &subcommands[i];
	progress("there is no table '%s'", name);
	exit_usage();
}

static void publish(const struct bench *bench)
{
	if (bench->as_json)
		report_print_json(&bench->report, stdout);
	else
		report_print_markdown(&bench->report, stdout);
	if (fflush(stdout))
		fatal("cannot write the results: %m");
}

int main(int argc, char **argv)
{
	struct bench bench = {.settings = allocate(1, 1)};

	parse_options(argc, argv, &bench);

	const struct subcommand *subcommand = find_subcommand(argv[optind]);

	bench.patterns = argv + optind + 1;
	if (bench.trace && subcommand->run != bench_paper) {
		progress("only 'paper' takes --trace");
		exit_usage();
	}
	if (bench.daemon && !runs_in_guest(subcommand)) {
		progress("only the tables of a guest take --daemon");
		exit_usage();
	}
	bench.site = site_enter();
	if (chdir(bench.site.workloads) < 0)
		fatal("%s: %m", bench.site.workloads);
	subcommand->run(&bench);

	int status = bench.failed ? EXIT_FAILURE : EXIT_SUCCESS;

	if (bench.patterns[0] && !bench.selected) {
		progress("no such case; 'fass-bench %s --list' names them", subcommand->name);
		status = EXIT_USAGE;
	} else if (!bench.list) {
		publish(&bench);
	}
	report_free(&bench.report);
	site_free(&bench.site);
	free(bench.settings);
	free(bench.overrides);
	free(bench.directory);
	free(bench.trace);
	free(bench.daemon);
	return status;
}
