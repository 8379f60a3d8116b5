#include "fassctl/options.h"
#include "fassctl/request.h"

static int release(const struct options *options)
{
	struct wire_request request = {.op = WIRE_RELEASE};

	if (!options_number(options->operands[0], "a process id", &request.pid))
		return EXIT_USAGE;
	return request_order(options->socket, request);
}

const struct command release_command = {
	.name = "release",
	.synopsis = "PID",
	.summary = "Give a process all its pages back and let it go",
	.help = "Returns once every page is back, so that a debugger or a core dump sees them "
		"all.\n"
		"\n"
		"Example:\n"
		"  fassctl release 1234 && gdb -p 1234\n",
	.options = "",
	.min_operands = 1,
	.max_operands = 1,
	.run = release,
};
