/*
 * Accepts connections, and passes their requests on. It never waits for a client: one that breaks
 * the protocol, or does not read its replies, is told why and cut off.
 */
#pragma once

#include "fassd/server/request.h"

struct server {
	struct ev_loop *loop;
	struct report_sources sources;
	struct list connections;
	ev_io listener;
	ev_timer pause;
};

/* `listener` may be negative, for a server that is only given connections. */
void server_start(struct server *server, struct ev_loop *loop, const struct report_sources *sources,
		  int listener);

/* Takes a connected socket over. */
void server_adopt(struct server *server, int fd, const struct ucred *peer);

/* Closes every connection, but not the listener. */
void server_stop(struct server *server);
