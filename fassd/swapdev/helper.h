/*
 * The process fass-swapctl turns swap off, which may wait for swap. No request depends on it.
 *
 * A fork would make the daemon's pages copy-on-write, so it is a child of the keeper, which lives
 * for one chore.
 */
#pragma once

#include "fassd/swapdev/device.h"

enum helper_chore {
	HELPER_END_THROTTLE,
	/*
	 * Turns swap off as soon as the pages fit. It sends news on its socket, and ends when that
	 * is closed. A byte on it says that the daemon has been told to stop once more.
	 */
	HELPER_STOP,
};

enum helper_news {
	HELPER_WORKING, /* it is turning swap off */
	HELPER_WAITING, /* the pages in swap do not fit in RAM */
	HELPER_OFF,	/* swap is off */
	HELPER_HALTING, /* they do not fit, and it ends because the machine is about to halt */
	HELPER_DEAD,
};

enum helper_news helper_receive(int socket);

void helper_main(const struct device_record records[DEVICES], enum helper_chore chore, int socket);
