#include "fassd/server/server.h"

#include "common/log.h"
#include "fassd/kernel/call_timeout.h"
#include "fassd/kernel/descriptors.h"

#include <errno.h>
#include <linux/sockios.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define ACCEPT_PAUSE_S 0.1

struct connection {
	struct client client;
	struct server *server;
	struct list node;
	ev_io watcher;
	bool owes_reply;
};

static void close_foreign(struct wire_fds *fds)
{
	while (fds->count)
		descriptors_close_foreign(fds->fd[--fds->count]);
}

static int send_reply(int fd, struct exchange *exchange, int status)
{
	struct wire_reply *reply = &exchange->reply;

	reply->status = status;
	if (status < 0) {
		snprintf(reply->text, sizeof(reply->text), "%.*s", (int)sizeof(reply->text) - 1,
			 exchange->error.text);
		log_debug("refused a request: %s", reply->text);
	}
	status = wire_send(fd, reply, sizeof(*reply), &exchange->given, MSG_DONTWAIT);
	wire_close_fds(&exchange->given);
	return status;
}

static void drop(struct connection *connection)
{
	struct mode *mode = connection->server->sources.mode;

	log_debug("pid %d is disconnected", connection->client.pid);
	ev_io_stop(connection->server->loop, &connection->watcher);
	/* Unlike a close, this reaches the peer while the socket is on its way somewhere. */
	shutdown(connection->watcher.fd, SHUT_RDWR);
	close(connection->watcher.fd);
	mode->ops->leave(mode, &connection->client);
	list_remove(&connection->node);
	free(connection);
}

static void on_finished(struct client *client, int status, const struct error *error)
{
	struct connection *connection = CONTAINER_OF(client, struct connection, client);
	struct exchange exchange = {0};

	if (error)
		exchange.error = *error;
	if (connection->owes_reply)
		send_reply(connection->watcher.fd, &exchange, status);
	connection->owes_reply = false;
}

static void on_parted(struct client *client)
{
	drop(CONTAINER_OF(client, struct connection, client));
}

static bool has_option(int fd, int name, int expected)
{
	int value = 0;

	return getsockopt(fd, SOL_SOCKET, name, &value, &(socklen_t){sizeof(value)}) == 0 &&
	       value == expected;
}

static struct ucred peer_of(int fd)
{
	struct ucred peer = {.pid = -1, .uid = (uid_t)-1};

	getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof(peer)});
	return peer;
}

/* A forked child sends one end of a pair that it has made, over its parent's connection. */
static void branch(struct server *server, struct wire_fds *fds, const struct ucred *sender)
{
	if (fds->count == 1 && has_option(fds->fd[0], SO_DOMAIN, AF_UNIX) &&
	    has_option(fds->fd[0], SO_TYPE, SOCK_SEQPACKET) &&
	    has_option(fds->fd[0], SO_PASSCRED, 1) && peer_of(fds->fd[0]).pid == sender->pid)
		server_adopt(server, fds->fd[--fds->count], sender);
}

/* Descriptors that are on their way count against a limit of ours, and reports take memory. */
static bool has_unread_reply(int fd)
{
	int bytes = 0;

	return ioctl(fd, SIOCOUTQ, &bytes) == 0 && bytes > 0;
}

/* Returns the reply's status, -EINPROGRESS if there is no reply now, or -EPROTO to hang up. */
static int dispatch(struct connection *connection, struct exchange *exchange,
		    const struct ucred *sender)
{
	struct client *client = &connection->client;
	struct error *error = &exchange->error;
	int status;

	if (exchange->request.version != WIRE_VERSION)
		return error_set(error, -EPROTO,
				 "fassd " FASS_VERSION " speaks protocol %d, not %u", WIRE_VERSION,
				 exchange->request.version);
	if (exchange->request.op == WIRE_BRANCH) {
		branch(connection->server, &exchange->received, sender);
		return -EINPROGRESS;
	}
	if (sender->pid != client->pid)
		return error_set(error, -EPROTO, "the connection is another process's");
	if (connection->owes_reply ||
	    (exchange->request.op != WIRE_HELLO && has_unread_reply(connection->watcher.fd)))
		return error_set(error, -EPROTO, "a request before the last reply was read");
	client_set_uid(client, sender->uid);
	status = request_run(&connection->server->sources, client, exchange);
	connection->owes_reply = status == -EINPROGRESS;
	if (exchange->request.op == WIRE_HELLO)
		return status < 0 ? -EPROTO : -EINPROGRESS;
	return status;
}

/* Returns whether the connection lives and may have more to read. */
static bool receive(struct connection *connection)
{
	struct exchange exchange = {0};
	struct ucred sender = {.pid = -1, .uid = (uid_t)-1};
	int fd = connection->watcher.fd;
	int status = wire_receive(fd, &exchange.request, sizeof(exchange.request),
				  &exchange.received, &sender, MSG_DONTWAIT);
	bool is_whole = status == 0;

	if (status == -EAGAIN)
		return false;
	if (is_whole)
		status = dispatch(connection, &exchange, &sender);
	else if (status == -EMFILE && exchange.request.op == WIRE_BRANCH)
		status = -EINPROGRESS; /* the child sees its socket close; the parent stays */
	else if (status == -EMFILE)
		error_set(&exchange.error, status, "the daemon is short of descriptors");
	else if (status == -EBADMSG)
		status = error_set(&exchange.error, -EPROTO, "a message of the wrong length");
	close_foreign(&exchange.received);
	if (status == -EINPROGRESS)
		return is_whole && !connection->owes_reply;
	if ((!is_whole && status != -EMFILE && status != -EPROTO) ||
	    send_reply(fd, &exchange, status) < 0 || status == -EPROTO)
		drop(connection);
	return false;
}

static void on_readable(struct ev_loop *loop, ev_io *watcher, int events)
{
	struct connection *connection = CONTAINER_OF(watcher, struct connection, watcher);

	(void)loop, (void)events;
	call_timeout_arm();
	/* A greeting has no reply, and a tiny program has hung up by the time that it is read. */
	if (receive(connection))
		receive(connection);
}

void server_adopt(struct server *server, int fd, const struct ucred *peer)
{
	struct connection *connection = calloc(1, sizeof(*connection));
	struct mode *mode = server->sources.mode;
	struct exchange refusal = {0};
	int status;

	if (!connection) {
		status = error_set(&refusal.error, -ENOMEM, "the daemon is out of memory");
	} else if (descriptors_are_short(fd)) {
		status = error_set(&refusal.error, -EMFILE, "the daemon is short of descriptors");
	} else {
		connection->client = (struct client){.pid = peer->pid,
						     .uid = peer->uid,
						     .finished = on_finished,
						     .parted = on_parted};
		status = mode->ops->join(mode, &connection->client, &refusal.error);
	}
	if (status < 0 || !connection) {
		send_reply(fd, &refusal, status);
		close(fd);
		free(connection);
		return;
	}
	log_debug("pid %d of user %u has connected", peer->pid, peer->uid);
	connection->server = server;
	list_add(&server->connections, &connection->node);
	ev_io_init(&connection->watcher, on_readable, fd, EV_READ);
	ev_io_start(server->loop, &connection->watcher);
}

static void on_connect(struct ev_loop *loop, ev_io *watcher, int events)
{
	struct server *server = CONTAINER_OF(watcher, struct server, listener);
	struct mode *mode = server->sources.mode;
	int fd = accept4(watcher->fd, NULL, NULL, SOCK_CLOEXEC);

	(void)events;
	call_timeout_arm();
	if (fd < 0 && errno == EMFILE && mode_spares_descriptors(mode))
		fd = accept4(watcher->fd, NULL, NULL, SOCK_CLOEXEC);
	if (fd >= 0) {
		struct ucred peer = peer_of(fd);

		server_adopt(server, fd, &peer);
	} else if (errno != EAGAIN && errno != EINTR) {
		ev_io_stop(loop, watcher);
		ev_timer_again(loop, &server->pause);
	}
}

static void on_pause_over(struct ev_loop *loop, ev_timer *timer, int events)
{
	(void)events;
	ev_timer_stop(loop, timer);
	ev_io_start(loop, &CONTAINER_OF(timer, struct server, pause)->listener);
}

void server_start(struct server *server, struct ev_loop *loop, const struct report_sources *sources,
		  int listener)
{
	*server = (struct server){.loop = loop, .sources = *sources};
	list_init(&server->connections);
	ev_timer_init(&server->pause, on_pause_over, 0, ACCEPT_PAUSE_S);
	ev_io_init(&server->listener, on_connect, listener, EV_READ);
	if (listener >= 0)
		ev_io_start(loop, &server->listener);
}

void server_stop(struct server *server)
{
	LIST_FOR_EACH(connection, &server->connections, struct connection, node)
		drop(connection);
	ev_io_stop(server->loop, &server->listener);
	ev_timer_stop(server->loop, &server->pause);
}
