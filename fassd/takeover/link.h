/* The daemon's side of its link to the keeper. It gets a new keeper if that one dies. */
#pragma once

#include "fassd/takeover/state.h"

#include <ev.h>
#include <time.h>

/* Messages to the keeper, each with a descriptor or none. It sends none. */
enum link_kind {
	LINK_KEEP,    /* `number` is the descriptor's role */
	LINK_CHORE,   /* `number` is the mode's */
	LINK_RESTART, /* with the pipe for the verdict */
};

#define LINK_CHORES 2

struct link_message {
	uint32_t kind;
	uint32_t number;
};

/* The keeper sets the members down to `keepers_fds`. */
struct link {
	struct estate *estate;
	bool is_successor;
	/* The writing end of ESTATE_EXIT. The last thread that may change the state must hold it.
	 */
	int exit_fd;
	int keepers_fds[2]; /* in a table that they share: its end of the link, and its signals */

	struct ev_loop *loop;
	ev_io watcher;
	ev_timer retry;
	ev_timer heart;
	ev_timer snooze;
	timer_t alarm_clock;
};

void link_start(struct link *link, struct ev_loop *loop);
void link_stop(struct link *link);

/* Whether a descriptor in a shared table is the estate's or the keeper's. */
bool link_has_descriptor(const struct link *link, int fd);

/* Has the keeper hold a copy for successors. Does nothing if `fd` is -1. */
void link_entrust(struct link *link, enum estate_role role, int fd);

/*
 * Asks for a child of the keeper that does what may wait for swap. `fd` may be -1. It
 * is not started while memory is short or the last such child lives, so be ready to ask again.
 */
int link_ask_for_chore(struct link *link, uint32_t chore, int fd);

/* Returns a pipe that gives the keeper's verdict, as WIRE_RESTART describes it, or an error. */
int link_ask_for_restart(struct link *link, struct error *error);

/*
 * Has systemd leave both processes to serve until the power goes. It spares those whose names start
 * with '@'. But it stops all processes while it looks for the others, and may need swap for that.
 * So from now on the daemon wakes itself from a SIGSTOP.
 */
void link_outlast_shutdown(struct link *link);
