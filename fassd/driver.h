/* Runs a flash log on an event loop: whenever its chip has answered, and whenever it asks to. */
#pragma once

#include "fassd/flashlog/flashlog.h"

#include <ev.h>

/* The caller sets the first four. A front end that has work of its own wraps the log's calls. */
struct driver {
	struct flashlog *log;
	void *context;
	void (*run)(void *context);	 /* NULL: flashlog_run() */
	bool (*has_work)(void *context); /* may be NULL */

	ev_io chip;
	ev_prepare planner;
	ev_timer timer;
};

void driver_start(struct driver *driver, struct ev_loop *loop, struct nand *nand);
void driver_stop(struct driver *driver, struct ev_loop *loop);
