#include "fassctl/options.h"
#include "fassctl/request.h"

static int change_budget(const struct options *options)
{
	struct wire_request request = {.op = WIRE_BUDGET};

	if (!options_budget(options->operands[0], &request.bytes) ||
	    (options->pid && !options_number(options->pid, "a process id", &request.pid)))
		return EXIT_USAGE;
	return request_order(options->socket, request);
}

const struct command budget_command = {
	.name = "budget",
	.synopsis = "SIZE [--pid PID]",
	.summary = "Change a budget while the daemon runs",
	.help = "  SIZE       a size (64M), a share of RAM (25%), or auto\n"
		"  --pid PID  change the budget that this process shares with its relatives,\n"
		"             instead of the one over all clients\n"
		"\n"
		"Examples:\n"
		"  sudo fassctl budget 48M\n"
		"  fassctl budget 16M --pid 1234\n",
	.options = "pid",
	.min_operands = 1,
	.max_operands = 1,
	.run = change_budget,
};
