#include "fassctl/output.h"
#include "fassctl/request.h"

#include <stdio.h>
#include <unistd.h>

/* Passes on what the keeper and the new program have to say. Returns whether it is done. */
static bool await_verdict(int fd)
{
	char byte = 1;

	while (read(fd, &byte, 1) == 1 && byte != 1) {
		if (byte == 0)
			return true;
		fputc(byte, stderr);
	}
	return false;
}

static int restart(const struct options *options)
{
	int fd;
	const int code = request_descriptor(options->socket, WIRE_RESTART, &fd);

	if (code != EXIT_DONE)
		return code;

	const bool is_done = await_verdict(fd);
	struct error error;
	json_t *stats = NULL;

	close(fd);
	if (is_done)
		return EXIT_DONE;
	if (request_report(options->socket, WIRE_STATS, &stats, &error) == EXIT_DONE)
		output_error("the restart has failed; the old daemon serves on");
	else
		output_error("the restart has failed, and no daemon answers; see the daemon's log");
	json_decref(stats);
	return EXIT_FAILED;
}

const struct command restart_command = {
	.name = "restart",
	.synopsis = "",
	.summary = "Replace the daemon, and leave all pages where they are",
	.help = "The installed fassd takes over, with the current settings files. If it cannot, "
		"the\n"
		"old daemon serves on. It needs root.\n"
		"\n"
		"Example:\n"
		"  sudo fassctl restart\n",
	.options = "",
	.run = restart,
};
