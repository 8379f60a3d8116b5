#include "bench/harness/daemon.h"

#include "bench/harness/clock.h"
#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"
#include "bench/harness/report.h"

#include <stdarg.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static bool has_exited(pid_t pid)
{
	siginfo_t info = {0};

	return waitid(P_PID, (id_t)pid, &info, WEXITED | WNOHANG | WNOWAIT) < 0 || info.si_pid;
}

struct daemon daemon_start(const struct site *site, const char *options, ...)
{
	char *filled;
	va_list arguments;

	va_start(arguments, options);
	if (vasprintf(&filled, options, arguments) < 0)
		fatal("out of memory");
	va_end(arguments);

	AUTO_FREE char *socket = text_new("%s/socket", site->scratch);
	AUTO_FREE char *log = text_new("%s/log", site->scratch);
	AUTO_FREE char *command =
		text_new("exec fassd --config /dev/null --socket %s %s 2>%s", socket, filled, log);

	free(filled);
	unlink(socket);

	struct daemon daemon = {
		.child = child_start(command, NULL),
		.environment = {text_new("FASS_SOCKET=%s", socket),
				text_new("LD_PRELOAD=%s", site->preload)},
		.log = text_new("%s", log),
	};

	while (access(socket, F_OK) < 0) {
		if (has_exited(daemon.child.pid)) {
			daemon_stop(&daemon);
			fatal("fassd did not start");
		}
		sleep_s(0.005);
	}
	return daemon;
}

bool daemon_stop(struct daemon *daemon)
{
	int status = child_stop(&daemon->child);

	if (status) {
		AUTO_FREE char *command = text_new("cat %s >&2", daemon->log);

		free(child_run(command, NULL).output);
		progress("fassd ended with status %d", status);
	}
	free(daemon->environment[0]);
	free(daemon->environment[1]);
	free(daemon->log);
	return status == 0;
}

json_t *daemon_stats(const struct daemon *daemon)
{
	char *const socket_only[] = {daemon->environment[0], NULL};
	AUTO_FREE char *output = child_run("fassctl stats --json", socket_only).output;

	return json_loads(output, 0, NULL);
}

double daemon_figure(const json_t *stats, const char *section, const char *key)
{
	return row_get(json_object_get(stats, section), key);
}
