/* The daemon's parts, and the order in which they start and stop. */
#pragma once

#include "fassd/server/server.h"
#include "fassd/settings/settings.h"

struct daemon {
	struct ev_loop *loop;
	struct ledger *ledger;
	pid_t keeper;
	struct nand *nand;
	struct store *store;
	struct pager *pager;
	struct server server;
	int listener;
	int device; /* /dev/userfaultfd */

	ev_child keeper_watcher;
	ev_io chip_watcher;
	ev_async waker;
	ev_prepare store_planner;
	ev_timer store_timer;
	ev_periodic far_future;
};

/* Starts everything, the socket last. Call daemon_close() whatever the result. */
int daemon_open(struct daemon *daemon, const struct settings *settings, gid_t socket_group,
		struct error *error);

/* Runs the loop until it is broken. Set up the handling of SIGTERM, SIGINT and SIGHUP first. */
void daemon_run(struct daemon *daemon);

/* Call it when the pager has no space left. */
void daemon_close(struct daemon *daemon);

/* Applies the settings that can change while it runs. */
void daemon_reconfigure(struct daemon *daemon, const struct settings *settings);
