#include "fassctl/request.h"

#include "fassctl/output.h"
#include "fassctl/report.h"

#include <errno.h>
#include <string.h>
#include <sys/time.h>
#include <unistd.h>

/* The daemon answers from its loop, which never waits: silence means that it is stopped. */
#define ANSWER_TIMEOUT_S 30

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
		struct error *error)
{
	const char *path = wire_socket_path(socket);
	struct timeval timeout = {.tv_sec = ANSWER_TIMEOUT_S};
	struct wire_reply reply;
	int fd = wire_connect(path);

	if (fd < 0)
		return refuse(path, -fd, error);
	if (request.op != WIRE_RELEASE)
		setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
	reply.status = 0;

	int status = wire_call(fd, request, &reply, fds);

	close(fd);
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
	int code = call(socket, request, &fds, &error);

	wire_close_fds(&fds);
	if (code != EXIT_DONE)
		output_error("%s", error.text);
	return code;
}

int request_report(const char *socket, enum wire_op op, json_t **report, struct error *error)
{
	struct wire_fds fds = {0};
	int code = call(socket, (struct wire_request){.op = (uint16_t)op}, &fds, error);

	if (code != EXIT_DONE)
		return code;

	FILE *in = fds.count == 1 ? fdopen(fds.fd[0], "r") : NULL;

	*report = NULL;
	if (in) {
		fseek(in, 0, SEEK_SET);
		*report = json_loadf(in, 0, NULL);
		fclose(in);
	} else {
		wire_close_fds(&fds);
	}
	if (*report)
		return EXIT_DONE;
	error_set(error, -EBADMSG,
		  "%s: the answer is not a report; is this fassd " FASS_VERSION "?",
		  wire_socket_path(socket));
	return EXIT_FAILED;
}

int request_show(const struct options *options, enum wire_op op,
		 void (*show)(const json_t *report, const struct options *options))
{
	struct error error;
	json_t *report;
	int code = request_report(options->socket, op, &report, &error);

	if (code != EXIT_DONE) {
		output_error("%s", error.text);
		return code;
	}
	if (options->json)
		report_print(report, false, stdout);
	else
		show(report, options);
	json_decref(report);
	return EXIT_DONE;
}
