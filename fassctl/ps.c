#include "common/util.h"
#include "fassctl/options.h"
#include "fassctl/output.h"
#include "fassctl/report.h"
#include "fassctl/watch.h"

#include <limits.h>
#include <stdlib.h>

struct listing {
	const struct options *options;
	bool has_missed; /* a pid that was asked for */
};

static void show_heading(const struct options *options)
{
	printf("%s%7s %-*s %10s %10s %10s %10s %10s %10s%s%s\n", output_style(STYLE_BOLD), "PID",
	       REPORT_NAME_COLUMNS, "NAME", "RESIDENT", "POOL", "FLASH", "SWAPPED", "BUDGET",
	       "UNMANAGED", options->interval ? " FAULTS/S    OUT/S WAIT%" : "",
	       output_style(STYLE_PLAIN));
}

/* Even a small program has a few MiB of stacks and static data. */
static bool is_mostly_unpaged(const json_t *program)
{
	uint64_t paged_bytes =
		report_count(program, "resident_bytes") + report_count(program, "swapped_bytes");

	return report_count(program, "unmanaged_bytes") > MAX(paged_bytes, 8 * MIB);
}

static void show_program(const json_t *program, const struct interval *interval,
			 const struct options *options)
{
	static const char *const sizes[] = {"resident_bytes", "pool_bytes",   "flash_bytes",
					    "swapped_bytes",  "budget_bytes", "unmanaged_bytes"};

	report_show_program(program);
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		struct units_text size =
			output_size(report_count(program, sizes[i]), options->bytes);

		printf(" %10s", json_is_integer(report_find(program, sizes[i])) ? size.text : "-");
	}
	if (options->interval)
		printf(" %8s %8s %5s",
		       output_rate(watch_program_rate(interval, program, "faults")).text,
		       output_rate(watch_program_rate(interval, program, "pages_out")).text,
		       output_rate(report_wait_percent(
					   watch_program_rate(interval, program, "wait_us")))
			       .text);
	if (json_is_string(report_find(program, "obstacle"))) {
		printf("\n%7s gives up no pages: ", "");
		output_escaped(report_text(program, "obstacle"), stdout);
	} else if (is_mostly_unpaged(program)) {
		printf("\n%7s is mostly unpaged; the daemon's log says why", "");
	}
	putchar('\n');
}

/* Returns a new array of the programs that were asked for. */
static json_t *choose(struct listing *listing, const struct interval *interval)
{
	char **pids = listing->options->operands;

	if (!*pids)
		return json_incref(interval->now.programs);

	json_t *chosen = json_array();

	for (; *pids; pids++) {
		json_t *program = report_program(interval->now.programs, strtoull(*pids, NULL, 10));

		if (program) {
			json_array_append(chosen, program);
		} else if (interval->number == 0) {
			output_error(report_is_system_mode(interval->now.stats)
					     ? "pid %s has no pages in swap, or is another user's"
					     : "pid %s is not served by this daemon, or is another "
					       "user's",
				     *pids);
			listing->has_missed = true;
		}
	}
	return chosen;
}

/* The watch ends with the last of the programs that were asked for. */
static bool show_listing(void *context, const struct interval *interval)
{
	struct listing *listing = context;
	const struct options *options = listing->options;
	json_auto_t *chosen = choose(listing, interval);
	json_auto_t *report = json_pack("{sO}", "programs", chosen);

	if (options->operands[0] && json_array_size(chosen) == 0)
		return false;
	if (options->json) {
		report_print(report, options->interval, stdout);
		return true;
	}
	if (interval->number > 0)
		putchar('\n');
	show_heading(options);
	for (size_t i = 0; i < json_array_size(chosen); i++)
		show_program(json_array_get(chosen, i), interval, options);
	return true;
}

static int list_programs(const struct options *options)
{
	struct listing listing = {options, false};
	struct watch_plan plan = {.count = options->interval ? 0 : 1,
				  .wants_programs = true,
				  .show = show_listing,
				  .context = &listing};
	uint32_t pid;

	for (char **operand = options->operands; *operand; operand++)
		if (!options_number(*operand, "a process id", &pid))
			return EXIT_USAGE;
	if (!watch_parse(options->interval, NULL, &plan))
		return EXIT_USAGE;
	return watch_run(options->socket, &plan) ?: listing.has_missed ? EXIT_FAILED : EXIT_DONE;
}

const struct command ps_command = {
	.name = "ps",
	.synopsis = "[--json] [--bytes] [--interval DELAY] [PID]...",
	.summary = "List the programs served, and where their memory is",
	.help = "  --json            print JSON; with --interval, one object on each line\n"
		"  --bytes           print exact sizes\n"
		"  --interval DELAY  list them every DELAY seconds, with their rates\n"
		"  PID               list only these, until the last of them has ended\n"
		"\n"
		"SWAPPED is the memory that is out; POOL and FLASH are what it takes, compressed.\n"
		"UNMANAGED is anonymous memory in RAM that the budget does not cover, such as "
		"stacks.\n"
		"If a program gives up no pages, the line below it says why.\n"
		"With mode = system, it lists the processes that have pages in swap.\n"
		"\n"
		"Example:\n"
		"  fassctl ps 1234 --interval 5\n",
	.options = "json bytes interval",
	.max_operands = INT_MAX,
	.run = list_programs,
};
