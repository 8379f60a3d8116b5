#include "fassctl/request.h"

#include "fassctl/locate.h"
#include "fassctl/output.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

/* The daemon answers from its loop, which never waits: silence means that it is stopped. */
#define ANSWER_TIMEOUT_S 30

#define MOST_TRIES 3

static int refuse(const char *path, int cause, struct error *error)
{
	switch (cause) {
	case ENOENT:
	case ENOTDIR:
	case ECONNREFUSED:
		error_set(error, -cause,
			  "no daemon is running at %s; start fassd, or give --socket", path);
		return EXIT_NO_DAEMON;
	case EACCES:
		error_set(error, -cause,
			  "%s: permission denied; join the socket's group (usually fass) and log "
			  "in again",
			  path);
		return EXIT_FAILED;
	default:
		error_set(error, -cause, "%s: %s", path, strerror(cause));
		return EXIT_FAILED;
	}
}

static int call(const char *socket, struct wire_request request, struct wire_fds *fds,
		bool *was_cut_off, struct error *error)
{
	const char *path = wire_socket_path(socket);
	struct timeval timeout = {.tv_sec = ANSWER_TIMEOUT_S};
	struct wire_reply reply;
	int fd = wire_connect(path);

	*was_cut_off = false;
	if (fd < 0)
		return refuse(path, -fd, error);
	if (request.op != WIRE_RELEASE)
		setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
	reply.status = 0;

	int status = wire_call(fd, request, &reply, fds);

	close(fd);
	*was_cut_off = status == -ECONNRESET;
	if (status == -EAGAIN && reply.status == 0)
		error_set(error, status,
			  "the daemon at %s has not answered for %d s; is it stopped?", path,
			  ANSWER_TIMEOUT_S);
	else if (status < 0)
		error_set(error, status, "%s", reply.text);
	return status < 0 ? EXIT_FAILED : EXIT_DONE;
}

int request_order(const char *socket, struct wire_request request)
{
	struct wire_fds fds = {0};
	struct error error;
	int code = call(socket, request, &fds, &(bool){0}, &error);

	wire_close_fds(&fds);
	if (code != EXIT_DONE)
		output_error("%s", error.text);
	return code;
}

int request_descriptor(const char *socket, enum wire_op op, int *fd)
{
	struct wire_fds fds = {.fd = {-1}};
	struct error error;
	int code =
		call(socket, (struct wire_request){.op = (uint16_t)op}, &fds, &(bool){0}, &error);

	if (code != EXIT_DONE)
		output_error("%s", error.text);
	*fd = fds.fd[0];
	return code;
}

/* Returns NULL unless the file holds JSON. */
static json_t *load_and_close(int fd)
{
	FILE *in = fdopen(fd, "r");

	if (!in) {
		close(fd);
		return NULL;
	}
	rewind(in);

	json_t *report = json_loadf(in, 0, NULL);

	fclose(in);
	return report;
}

int request_report(const char *socket, enum wire_op op, json_t **report, struct error *error)
{
	struct wire_fds fds = {0};
	int code = EXIT_FAILED;
	bool was_cut_off = true;

	/* A swap device's daemon takes its connections with it if it dies, but its successor has
	 * the socket. */
	for (unsigned tries = 0; was_cut_off && tries < MOST_TRIES; tries++)
		code = call(socket, (struct wire_request){.op = (uint16_t)op}, &fds, &was_cut_off,
			    error);
	if (code != EXIT_DONE)
		return code;

	*report = NULL;
	if (fds.count == 1)
		*report = load_and_close(fds.fd[0]);
	else
		wire_close_fds(&fds);
	if (*report)
		return EXIT_DONE;
	error_set(error, -EBADMSG,
		  "%s: the answer is not a report; is this fassd " FASS_VERSION "?",
		  wire_socket_path(socket));
	return EXIT_FAILED;
}

int request_fetch(const char *socket, enum wire_op op, json_t **report)
{
	struct error error;
	int code = request_report(socket, op, report, &error);

	if (code != EXIT_DONE)
		output_error("%s", error.text);
	return code;
}

/* Returns the pid of a fassd that writes the report to `fd`, or -1. */
static pid_t start_inspection(const char *daemon, const char *device, int fd)
{
	signal(SIGCHLD, SIG_DFL);

	pid_t pid = fork();

	if (pid != 0)
		return pid;
	dup2(fd, STDOUT_FILENO);
	execl(daemon, daemon, "--wear", "--device", device, (char *)NULL);
	output_error("%s: %s", daemon, strerror(errno));
	_exit(EXIT_FAILED);
}

int request_idle_wear(const char *device, json_t **wear)
{
	char daemon[PATH_MAX];
	struct error error;
	int ends[2];
	int status = 0;

	if (locate_daemon(daemon, &error) < 0) {
		output_error("%s", error.text);
		return EXIT_FAILED;
	}

	pid_t pid = pipe2(ends, O_CLOEXEC) < 0 ? -1 : start_inspection(daemon, device, ends[1]);

	if (pid < 0) {
		output_error("cannot run %s: %s", daemon, strerror(errno));
		return EXIT_FAILED;
	}
	close(ends[1]);
	*wear = load_and_close(ends[0]);
	waitpid(pid, &status, 0);
	if (*wear)
		return EXIT_DONE;

	/* If it has exited with a failure, it has said why. */
	if (WIFEXITED(status) && WEXITSTATUS(status) != 0)
		return WEXITSTATUS(status);
	output_error("%s has given no report", daemon);
	return EXIT_FAILED;
}
