#include "fassctl/private.h"

#include "common/util.h"
#include "fassctl/locate.h"
#include "fassctl/output.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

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

static void detach(int ready_fd)
{
	static const char *const not_for_it[] = {"LD_PRELOAD", "NOTIFY_SOCKET", "WATCHDOG_USEC"};
	sigset_t none;

	setsid();
	dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
	dup2(ready_fd, STDOUT_FILENO);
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

/* Returns once the daemon has said that it is ready, or has closed its output. */
static bool spawn(const char *path, const struct options *options, struct private_daemon *daemon)
{
	static const char ready[] = "ready\n";
	char said[sizeof(ready)] = "";
	pid_t owner = getpid();
	int ends[2];

	if (pipe2(ends, O_CLOEXEC) < 0 || (daemon->pid = fork()) < 0) {
		output_error("cannot start %s: %s", path, strerror(errno));
		return false;
	}
	if (daemon->pid == 0) {
		detach(ends[1]);
		exec_daemon(path, options, daemon->socket, owner);
	}
	close(ends[1]);

	ssize_t got = TEMP_FAILURE_RETRY(read(ends[0], said, sizeof(said) - 1));

	close(ends[0]);
	return got > 0 && strcmp(said, ready) == 0;
}

/* Waits for the daemon's whole process group: its keeper becomes our child when it is orphaned. */
static void bury(const struct private_daemon *daemon)
{
	int status;
	pid_t pid;

	while (daemon->pid > 0 && (pid = TEMP_FAILURE_RETRY(waitpid(-daemon->pid, &status, 0))) > 0)
		if (pid == daemon->pid && WIFSIGNALED(status))
			output_error("the daemon ended by a signal: %s",
				     strsignal(WTERMSIG(status)));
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

void private_stop(const struct private_daemon *daemon)
{
	siginfo_t info;

	/* Its pid is ours to signal only while we have not reaped it. */
	if (waitid(P_PID, (id_t)daemon->pid, &info, WEXITED | WNOHANG | WNOWAIT) == 0)
		kill(daemon->pid, SIGTERM);
	bury(daemon);
	private_leave(daemon);
}

void private_leave(const struct private_daemon *daemon)
{
	if (daemon->link)
		unlink(daemon->link);
}
