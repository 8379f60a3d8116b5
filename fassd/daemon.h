/* The daemon's parts, and the order in which they start and stop. */
#pragma once

#include "fassd/server/server.h"
#include "fassd/settings/settings.h"

struct daemon {
	struct ev_loop *loop;
	struct link *link;
	struct mode *mode;
	struct server server;
	int listener;
	const char *socket_path;
	ino_t socket_inode;
	ev_periodic far_future;
};

/* The socket's group, or -1 for none. */
int daemon_find_group(const struct settings *settings, gid_t *gid, struct error *error);

/*
 * Starts everything, the socket last. `settings` must have passed variant_check(), and must
 * outlast the daemon. Call daemon_close() whatever the result.
 */
int daemon_open(struct daemon *daemon, const struct settings *settings, struct link *link,
		struct error *error);

/* Runs the loop until it is broken. Set up the handling of SIGTERM, SIGINT and SIGHUP first. */
void daemon_run(struct daemon *daemon);

/* Call it when the mode is no longer needed. Returns an error if it has lost pages. */
int daemon_close(struct daemon *daemon);
