#include "fassctl/options.h"
#include "fassctl/output.h"
#include "fassctl/report.h"
#include "fassctl/request.h"

static int show_own_budget(const json_t *listing, uint32_t pid)
{
	const json_t *program = report_program(report_find(listing, "programs"), pid);

	if (!program) {
		output_error("pid %u is not served by this daemon, or is another user's", pid);
		return EXIT_FAILED;
	}
	puts(units_size(report_count(program, "budget_bytes")).text);
	return EXIT_DONE;
}

/* A `pid` of 0 stands for all clients. */
static int show_budget(const char *socket, uint32_t pid)
{
	json_auto_t *stats = NULL;
	json_auto_t *listing = NULL;
	int code = request_fetch(socket, WIRE_STATS, &stats);

	if (code != EXIT_DONE)
		return code;
	if (report_is_system_mode(stats)) {
		output_error("%s", WIRE_SYSTEM_MODE_TEXT);
		return EXIT_FAILED;
	}
	if (pid)
		return request_fetch(socket, WIRE_PS, &listing) ?: show_own_budget(listing, pid);
	puts(report_budget(stats, false).text);
	return EXIT_DONE;
}

static int budget(const struct options *options)
{
	struct wire_request request = {.op = WIRE_BUDGET};
	const char *size = options->operands[0];

	if ((size && !options_budget(size, &request.bytes)) ||
	    (options->pid && !options_number(options->pid, "a process id", &request.pid)))
		return EXIT_USAGE;
	return size ? request_order(options->socket, request)
		    : show_budget(options->socket, request.pid);
}

const struct command budget_command = {
	.name = "budget",
	.synopsis = "[SIZE] [--pid PID]",
	.summary = "Show a budget, or change it while the daemon runs",
	.help = "  SIZE       a size (64M), a share of RAM (25%), or auto\n"
		"  --pid PID  the budget that this process shares with its relatives,\n"
		"             instead of the one over all clients\n"
		"\n"
		"Examples:\n"
		"  fassctl budget\n"
		"  sudo fassctl budget 48M\n"
		"  fassctl budget 16M --pid 1234\n",
	.options = "pid",
	.max_operands = 1,
	.run = budget,
};
