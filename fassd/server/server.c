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
	struct desk_entry *entry; /* in the registry, or else the next */
	struct desk_entry own_entry;
};

static struct vault *vault_of(const struct server *server)
{
	return server->sources.mode->vault;
}

static void close_foreign(struct wire_fds *fds)
{
	while (fds->count)
		descriptors_close_foreign(fds->fd[--fds->count]);
}

static int send_reply(struct server *server, int fd, struct desk_entry *entry,
		      struct exchange *exchange, int status)
{
	struct wire_reply *reply = &exchange->reply;

	reply->status = status;
	if (status < 0) {
		snprintf(reply->text, sizeof(reply->text), "%.*s", (int)sizeof(reply->text) - 1,
			 exchange->error.text);
		log_debug("refused a request: %s", reply->text);
	}
	status = desk_reply(server->desk, vault_of(server), fd, entry, reply, &exchange->given);
	wire_close_fds(&exchange->given);
	return status;
}

static int reply(struct connection *connection, struct exchange *exchange, int status)
{
	return send_reply(connection->server, connection->watcher.fd, connection->entry, exchange,
			  status);
}

static void strike_out(struct server *server, int fd, struct desk_entry *entry)
{
	/* Unlike a close, this reaches the peer while the socket is on its way somewhere. */
	shutdown(fd, SHUT_RDWR);
	desk_clear(server->desk, vault_of(server), fd);
	VAULT_STORE(vault_of(server), entry->is_used, false);
	close(fd);
}

static void drop(struct connection *connection)
{
	struct mode *mode = connection->server->sources.mode;

	log_debug("pid %d is disconnected", connection->client.pid);
	ev_io_stop(connection->server->loop, &connection->watcher);
	strike_out(connection->server, connection->watcher.fd, connection->entry);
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
	if (connection->entry->pending.op)
		reply(connection, &exchange, status);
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
	const struct registry *registry = server->sources.mode->registry;

	/* A predecessor may have got so far. */
	if (fds->count == 1 && registry && registry->entry[fds->fd[0]].is_used)
		fds->count = 0;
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
	if (connection->entry->pending.op ||
	    (exchange->request.op != WIRE_HELLO && has_unread_reply(connection->watcher.fd)))
		return error_set(error, -EPROTO, "a request before the last reply was read");
	client_set_uid(client, sender->uid);
	status = request_run(&connection->server->sources, client, exchange);
	if (exchange->request.op == WIRE_HELLO)
		return status < 0 ? -EPROTO : -EINPROGRESS;
	if (status == -EINPROGRESS)
		desk_defer(connection->server->desk, vault_of(connection->server),
			   connection->entry);
	return status;
}

/* Deals with the letter on the desk. Returns whether the connection lives and may have more. */
static bool answer(struct connection *connection)
{
	struct server *server = connection->server;
	const struct letter *letter = &server->desk->letter;
	struct exchange exchange = {letter->request, .received = letter->fds};
	const bool is_whole = letter->status == 0;
	bool has_more = false;
	int status = letter->status;

	if (is_whole)
		status = dispatch(connection, &exchange, &letter->sender);
	else if (status == -EMFILE && exchange.request.op == WIRE_BRANCH)
		status = -EINPROGRESS; /* the child sees its socket close; the parent stays */
	else if (status == -EMFILE)
		error_set(&exchange.error, status, "the daemon is short of descriptors");
	else if (status == -EBADMSG)
		status = error_set(&exchange.error, -EPROTO, "a message of the wrong length");
	connection->client.is_repeating = false;
	if (status == -EINPROGRESS) {
		desk_clear(server->desk, vault_of(server), connection->watcher.fd);
		has_more = is_whole && !connection->entry->pending.op;
	} else if ((!is_whole && status != -EMFILE && status != -EPROTO) ||
		   reply(connection, &exchange, status) < 0 || status == -EPROTO) {
		drop(connection);
	}
	close_foreign(&exchange.received);
	return has_more;
}

static bool receive(struct connection *connection)
{
	struct server *server = connection->server;

	return desk_receive(server->desk, vault_of(server), connection->watcher.fd) &&
	       answer(connection);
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

/* `entry` is copied unless it is the registry's. */
static void serve(struct server *server, int fd, struct desk_entry *entry, bool is_new)
{
	struct connection *connection = calloc(1, sizeof(*connection));
	struct mode *mode = server->sources.mode;
	struct exchange refusal = {0};
	int status;

	if (!connection) {
		status = error_set(&refusal.error, -ENOMEM, "the daemon is out of memory");
	} else if (is_new && descriptors_are_short(fd)) {
		status = error_set(&refusal.error, -EMFILE, "the daemon is short of descriptors");
	} else {
		connection->own_entry = *entry;
		connection->entry = mode->registry ? entry : &connection->own_entry;
		connection->client = (struct client){.pid = entry->client.pid,
						     .uid = entry->client.uid,
						     .record = &connection->entry->client,
						     .finished = on_finished,
						     .parted = on_parted};
		status = mode->ops->join(mode, &connection->client, &refusal.error);
	}
	if (status < 0 || !connection) {
		send_reply(server, fd, entry, &refusal, status);
		/* If this is a branch, the letter that has brought it must not outlast it. */
		if (is_new)
			desk_clear(server->desk, vault_of(server), server->desk->from);
		strike_out(server, fd, entry);
		free(connection);
		return;
	}
	log_debug("pid %d of user %u has connected", entry->client.pid, entry->client.uid);
	connection->server = server;
	list_add(&server->connections, &connection->node);
	ev_io_init(&connection->watcher, on_readable, fd, EV_READ);
	ev_io_start(server->loop, &connection->watcher);
}

void server_adopt(struct server *server, int fd, const struct ucred *peer)
{
	struct registry *registry = server->sources.mode->registry;
	struct desk_entry entry = {true, .client = {peer->pid, peer->uid, .uid = peer->uid}};

	serve(server, fd, registry ? registry_enter(registry, vault_of(server), fd, peer) : &entry,
	      true);
}

static struct connection *find(const struct server *server, int fd)
{
	// NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it misses that drop() unlinks what it frees
	LIST_FOR_EACH(connection, &server->connections, struct connection, node)
		if (connection->watcher.fd == fd)
			return connection;
	return NULL;
}

static void repeat_pending(struct connection *connection)
{
	struct exchange exchange = {.request = connection->entry->pending};

	connection->client.is_repeating = true;

	const int status =
		request_run(&connection->server->sources, &connection->client, &exchange);

	connection->client.is_repeating = false;
	if (status != -EINPROGRESS)
		reply(connection, &exchange, status);
}

static void take_over(struct server *server, struct registry *registry)
{
	for (int fd = 0; fd < registry->end; fd++)
		if (registry->entry[fd].is_used)
			serve(server, fd, &registry->entry[fd], false);

	struct connection *writer = find(server, server->desk->from);
	/* What that letter leaves pending is under way. */
	const int begun = writer && !writer->entry->pending.op ? writer->watcher.fd : 0;

	if (writer) {
		writer->client.is_repeating = true;
		answer(writer);
	}
	/* A request may end any connection, so the list cannot be walked. */
	for (int fd = 0; fd < registry->end; fd++)
		if (registry->entry[fd].is_used && registry->entry[fd].pending.op && fd != begun)
			repeat_pending(find(server, fd));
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
	struct registry *registry = sources->mode->registry;

	*server = (struct server){.loop = loop,
				  .sources = *sources,
				  .desk = registry ? &registry->desk : &server->own_desk};
	list_init(&server->connections);
	ev_timer_init(&server->pause, on_pause_over, 0, ACCEPT_PAUSE_S);
	ev_io_init(&server->listener, on_connect, listener, EV_READ);
	if (listener >= 0)
		ev_io_start(loop, &server->listener);
	if (registry)
		take_over(server, registry);
}

void server_stop(struct server *server)
{
	LIST_FOR_EACH(connection, &server->connections, struct connection, node)
		drop(connection);
	ev_io_stop(server->loop, &server->listener);
	ev_timer_stop(server->loop, &server->pause);
}
