#include "fassctl/private.h"

#include "common/util.h"
#include "fassctl/locate.h"
#include "fassctl/output.h"
#include "fassctl/report.h"
#include "fassctl/request.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define POLL_US 1000
#define POLLS_PER_QUESTION 500

/* The command may change its user, so /tmp comes before a $TMPDIR that only we can enter. */
static bool make_directory(struct private_daemon *daemon)
{
	const char *parents[] = {"/tmp", "/run", getenv("TMPDIR")};
	int cause = 0;

	for (size_t i = 0; i < ARRAY_SIZE(parents); i++) {
		if (!parents[i] || *parents[i] != '/')
			continue;
		snprintf(daemon->directory, sizeof(daemon->directory), "%s/fass-XXXXXX",
			 parents[i]);
		if (mkdtemp(daemon->directory)) {
			chmod(daemon->directory, 0711);
			snprintf(daemon->socket, sizeof(daemon->socket), "%s/fassd.sock",
				 daemon->directory);
			return true;
		}
		cause = cause ? cause : errno;
	}
	output_error("/tmp: no directory for the socket can be made (%s); set TMPDIR",
		     strerror(cause));
	return false;
}

/* The daemon may outlive us, and must not keep the caller's pipes and locks open. */
static void drop_inherited_descriptors(void)
{
	DIR *descriptors = opendir("/proc/self/fd");
	const struct dirent *entry;

	if (!descriptors)
		return;
	while ((entry = readdir(descriptors))) {
		int fd = (int)strtol(entry->d_name, NULL, 10);

		fcntl(fd, F_SETFD, fd > STDERR_FILENO ? FD_CLOEXEC : 0);
	}
	closedir(descriptors);
}

static void detach(void)
{
	static const char *const not_for_it[] = {"LD_PRELOAD", "NOTIFY_SOCKET", "WATCHDOG_USEC"};
	int null = open("/dev/null", O_RDWR | O_CLOEXEC);
	sigset_t none;

	setsid();
	dup2(null, STDIN_FILENO);
	dup2(null, STDOUT_FILENO);
	drop_inherited_descriptors();
	for (size_t i = 0; i < ARRAY_SIZE(not_for_it); i++)
		unsetenv(not_for_it[i]);
	signal(SIGTERM, SIG_DFL);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
}

static _Noreturn void exec_daemon(const char *path, const struct options *options,
				  const char *socket, pid_t owner)
{
	char pid[16];
	const char *flags[][2] = {{"--private", pid},
				  {"--device", options->device},
				  {"--budget", options->budget},
				  {"--socket", socket}};
	const char **argv = calloc(2 * (options->set_count + ARRAY_SIZE(flags) + 1), sizeof(*argv));
	size_t count = 0;

	snprintf(pid, sizeof(pid), "%d", (int)owner);
	if (argv) {
		argv[count++] = path;
		for (size_t i = 0; i < options->set_count; i++) {
			argv[count++] = "--set";
			argv[count++] = options->sets[i];
		}
		for (size_t i = 0; i < ARRAY_SIZE(flags); i++) {
			if (flags[i][1]) {
				argv[count++] = flags[i][0];
				argv[count++] = flags[i][1];
			}
		}
		execv(path, (char **)argv);
	}
	output_error("%s: %s", path, strerror(errno));
	_exit(EXIT_FAILED);
}

/* It leaves the daemon unreaped, so that its pid stays ours to signal. */
static bool is_running(const struct private_daemon *daemon)
{
	siginfo_t info = {0};

	return waitid(P_PID, (id_t)daemon->pid, &info, WEXITED | WNOHANG | WNOWAIT) == 0 &&
	       info.si_pid == 0;
}

/* Returns once the socket has appeared, which means that the daemon serves, or it has ended. */
static bool spawn(const char *path, const struct options *options, struct private_daemon *daemon)
{
	pid_t owner = getpid();

	daemon->pid = fork();
	if (daemon->pid < 0) {
		output_error("cannot start %s: %s", path, strerror(errno));
		return false;
	}
	if (daemon->pid == 0) {
		detach();
		exec_daemon(path, options, daemon->socket, owner);
	}
	while (access(daemon->socket, F_OK) < 0) {
		if (!is_running(daemon))
			return false;
		usleep(POLL_US);
	}
	return true;
}

/* The process that we started is the keeper, which outlasts its daemon. */
static void bury(const struct private_daemon *daemon)
{
	if (daemon->pid > 0)
		waitpid(daemon->pid, NULL, 0);
	unlink(daemon->socket);
	rmdir(daemon->directory);
}

bool private_start(const struct options *options, struct private_daemon *daemon)
{
	char path[PATH_MAX];
	struct error error;

	*daemon = (struct private_daemon){0};
	if (locate_daemon(path, &error) < 0) {
		output_error("%s", error.text);
		return false;
	}
	if (!make_directory(daemon))
		return false;
	if (!spawn(path, options, daemon)) {
		bury(daemon);
		return false;
	}
	if (options->socket && symlink(daemon->socket, options->socket) < 0) {
		output_error("--socket %s: %s; with --device, name a new file", options->socket,
			     strerror(errno));
		private_stop(daemon);
		return false;
	}
	daemon->link = options->socket;
	return true;
}

static bool has_clients(const struct private_daemon *daemon)
{
	struct error error;
	json_t *stats = NULL;
	bool found = request_report(daemon->socket, WIRE_STATS, &stats, &error) == EXIT_DONE &&
		     report_count(stats, "clients") > 0;

	json_decref(stats);
	return found;
}

void private_stop(const struct private_daemon *daemon)
{
	if (is_running(daemon))
		kill(daemon->pid, SIGTERM);
	private_leave(daemon);
	/* A program that is no descendant of ours may have joined, and keep the daemon for long. */
	for (unsigned polls = 1; is_running(daemon); polls++) {
		if (polls % POLLS_PER_QUESTION == 0 && has_clients(daemon))
			return;
		usleep(POLL_US);
	}
	bury(daemon);
}

void private_leave(const struct private_daemon *daemon)
{
	if (daemon->link)
		unlink(daemon->link);
}
