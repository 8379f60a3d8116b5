/*
 * Accepts connections, and passes their requests on. It never waits for a client: one that breaks
 * the protocol, or does not read its replies, is told why and cut off.
 */
#pragma once

#include "fassd/server/desk.h"
#include "fassd/server/request.h"

struct server {
	struct ev_loop *loop;
	struct report_sources sources;
	struct list connections;
	ev_io listener;
	ev_timer pause;
	struct desk *desk; /* the mode's, or else the next */
	struct desk own_desk;
};

/*
 * `listener` may be negative, for a server that is only given connections. If the mode has a
 * registry, the connections in it are taken over, and their requests are carried out.
 */
void server_start(struct server *server, struct ev_loop *loop, const struct report_sources *sources,
		  int listener);

/* Takes a connected socket over. */
void server_adopt(struct server *server, int fd, const struct ucred *peer);

/* Closes every connection, but not the listener. */
void server_stop(struct server *server);
