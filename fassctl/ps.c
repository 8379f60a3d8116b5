#include "common/util.h"
#include "fassctl/output.h"
#include "fassctl/report.h"
#include "fassctl/request.h"

#include <inttypes.h>

/* The kernel keeps 15 bytes of a name. */
#define NAME_COLUMNS 15

static void show_process(const json_t *process, bool exact)
{
	static const char *const sizes[] = {"resident_bytes", "pool_bytes",	 "flash_bytes",
					    "swapped_bytes",  "unmanaged_bytes", "budget_bytes"};

	/* The child of a raw fork has not said who it is. */
	if (json_is_integer(report_find(process, "pid")))
		printf("%7" PRIu64 " ", report_count(process, "pid"));
	else
		printf("%7s ", "?");

	int columns = output_escaped(report_text(process, "name"), stdout);

	printf("%*s", MAX(NAME_COLUMNS - columns, 0), "");
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		struct units_text size = output_size(report_count(process, sizes[i]), exact);

		printf(" %10s", json_is_integer(report_find(process, sizes[i])) ? size.text : "-");
	}
	if (json_is_string(report_find(process, "obstacle"))) {
		printf("\n%7s gives up no pages: ", "");
		output_escaped(report_text(process, "obstacle"), stdout);
	}
	putchar('\n');
}

static void show_processes(const json_t *report, const struct options *options)
{
	const json_t *processes = report_find(report, "programs");

	printf("%s%7s %-*s %10s %10s %10s %10s %10s %10s%s\n", output_style(STYLE_BOLD), "PID",
	       NAME_COLUMNS, "NAME", "RESIDENT", "POOL", "FLASH", "SWAPPED", "UNMANAGED", "BUDGET",
	       output_style(STYLE_PLAIN));
	for (size_t i = 0; i < json_array_size(processes); i++)
		show_process(json_array_get(processes, i), options->bytes);
}

static int list_processes(const struct options *options)
{
	return request_show(options, WIRE_PS, show_processes);
}

const struct command ps_command = {
	.name = "ps",
	.synopsis = "[--json] [--bytes]",
	.summary = "List the programs served, and where their memory is",
	.help = "  --json   print JSON\n"
		"  --bytes  print exact sizes\n"
		"\n"
		"SWAPPED is the memory that is out; POOL and FLASH are what it takes, compressed.\n"
		"UNMANAGED is anonymous memory in RAM that the budget does not cover, such as "
		"stacks.\n"
		"If a program gives up no pages, the line below it says why.\n"
		"With mode = system, it lists the processes that have pages in swap.\n"
		"\n"
		"Example:\n"
		"  watch fassctl ps\n",
	.options = "json bytes",
	.run = list_processes,
};
