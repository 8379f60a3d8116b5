/* The JSON that fassctl shows. fassctl(8) lists the keys. */
#pragma once

#include "fassd/mode/mode.h"

struct report_sources {
	struct mode *mode;
	uint64_t started_ns;
	const char *socket_path; /* for fassd/kernel/losses.h; or NULL */
};

/*
 * For WIRE_STATS, WIRE_PS or WIRE_WEAR, with as much as `asker` may see (privacy.h). That is NULL
 * for the daemon's own output. Returns whether all of it was written.
 */
bool report_write(const struct report_sources *sources, enum wire_op op, struct client *asker,
		  FILE *out);

/* Returns a memfd that holds such a report, or a negative errno value. */
int report_make(const struct report_sources *sources, enum wire_op op, struct client *asker);
