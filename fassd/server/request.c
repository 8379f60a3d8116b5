#include "fassd/server/request.h"

#include <errno.h>
#include <string.h>

int request_give(struct exchange *exchange, int fd)
{
	if (fd < 0)
		return fd;
	exchange->given = (struct wire_fds){1, {fd}};
	return 0;
}

static int report(const struct report_sources *sources, struct client *client,
		  struct exchange *exchange)
{
	int fd = report_make(sources, exchange->request.op, client);

	if (fd == -EMFILE && mode_spares_descriptors(sources->mode))
		fd = report_make(sources, exchange->request.op, client);
	if (fd < 0)
		error_set(&exchange->error, fd, "the daemon cannot make a report: %s",
			  strerror(-fd));
	return request_give(exchange, fd);
}

static int restart(const struct mode *mode, const struct client *client, struct exchange *exchange)
{
	if (!client_is_privileged(client) || !mode->link)
		return error_set(&exchange->error, -EPERM, "only root may restart the daemon");
	return request_give(exchange, link_ask_for_restart(mode->link, &exchange->error));
}

int request_run(const struct report_sources *sources, struct client *client,
		struct exchange *exchange)
{
	const struct wire_request *request = &exchange->request;
	struct error *error = &exchange->error;
	struct mode *mode = sources->mode;

	exchange->reply.evict = mode->evict;
	if (exchange->received.count != (request->op == WIRE_ATTACH))
		return error_set(error, -EPROTO, "the wrong number of descriptors");
	/* A request that kills each successor must not pass for a sign of life. */
	if (mode->link && !client->is_repeating)
		mode->link->estate->state->answers++;
	switch (request->op) {
	case WIRE_STATS:
	case WIRE_PS:
	case WIRE_WEAR:
		return report(sources, client, exchange);
	case WIRE_RESTART:
		return restart(mode, client, exchange);
	default:
		return mode->ops->request(mode, client, exchange);
	}
}
