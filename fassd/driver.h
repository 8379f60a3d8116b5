/* Runs a flash log on an event loop: whenever its chip has answered, and whenever it has asked to.
 */
#pragma once

#include "fassd/flashlog/flashlog.h"

#include <ev.h>

struct driver {
	struct flashlog *log;
	ev_io chip;
	ev_prepare planner;
	ev_timer timer;
};

void driver_start(struct driver *driver, struct ev_loop *loop, struct nand *nand,
		  struct flashlog *log);
void driver_stop(struct driver *driver, struct ev_loop *loop);
