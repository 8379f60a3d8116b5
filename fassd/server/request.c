#include "fassd/server/request.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

static int give(struct exchange *exchange, int fd)
{
	if (fd < 0)
		return fd;
	exchange->given = (struct wire_fds){1, {fd}};
	return 0;
}

static int report(const struct services *services, struct client *client, struct exchange *exchange)
{
	int fd = report_make(&services->sources, exchange->request.op, client);

	if (fd == -EMFILE && pager_spare_descriptors(services->sources.pager))
		fd = report_make(&services->sources, exchange->request.op, client);
	if (fd < 0)
		error_set(&exchange->error, fd, "the daemon cannot make a report: %s",
			  strerror(-fd));
	return give(exchange, fd);
}

static int lend_device(const struct services *services, struct exchange *exchange)
{
	if (services->device < 0 ||
	    give(exchange, fcntl(services->device, F_DUPFD_CLOEXEC, 0)) == 0)
		return 0;
	return error_set(&exchange->error, -EMFILE, "the daemon is short of descriptors");
}

int request_run(const struct services *services, struct client *client, struct exchange *exchange)
{
	const struct wire_request *request = &exchange->request;
	struct error *error = &exchange->error;

	exchange->reply.evict = services->evict;
	if (exchange->received.count != (request->op == WIRE_ATTACH))
		return error_set(error, -EPROTO, "the wrong number of descriptors");
	switch (request->op) {
	case WIRE_STATS:
	case WIRE_PS:
	case WIRE_WEAR:
		return report(services, client, exchange);
	case WIRE_BUDGET:
		return control_budget(client, (pid_t)request->pid, request->bytes, error);
	case WIRE_RELEASE:
		return control_release(client, (pid_t)request->pid, error);
	case WIRE_HELLO:
		return client_greet(client, request->token, request->bytes, error);
	case WIRE_DEVICE:
		return lend_device(services, exchange);
	case WIRE_ATTACH:
		exchange->received.count = 0;
		return give(exchange, client_attach(client, exchange->received.fd[0],
						    request->address, error));
	case WIRE_CLAIM:
		return give(exchange, client_claim(client, request->token, error));
	case WIRE_AGENT:
		return client_start_agent(client, &exchange->given, error);
	case WIRE_DISMISS:
		return client_dismiss_agent(client, error);
	case WIRE_MANAGE:
		return client_manage(client, request->address, request->bytes,
				     (struct wire_token){0}, error);
	case WIRE_ADOPT:
		return client_manage(client, request->address, request->bytes, request->token,
				     error);
	case WIRE_PAGE_OUT:
	case WIRE_PREFETCH:
	case WIRE_COLD:
	case WIRE_KEEP:
		return client_advise(client, request->op, request->address, request->bytes, error);
	case WIRE_CEDE:
		return client_cede(client, request->address, request->bytes, error);
	case WIRE_SCAN:
		return client_scan(client, request->bytes, request->address, error);
	case WIRE_OBSTACLE:
		return client_note_obstacle(client, request->bytes, (int)request->address, error);
	case WIRE_USAGE:
		return client_usage(client, &exchange->reply.usage, error);
	default:
		return error_set(error, -EOPNOTSUPP, "fassd " FASS_VERSION " knows no request %u",
				 request->op);
	}
}
