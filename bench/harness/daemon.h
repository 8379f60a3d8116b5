/* A fassd of the harness's own, one at a time. It ignores the machine's fassd.conf. */
#pragma once

#include "bench/harness/child.h"
#include "bench/harness/site.h"

#include <jansson.h>

struct daemon {
	struct child child;
	char *environment[3]; /* makes a child its client */
	char *log;
};

/* Returns once it serves. The options are more arguments for fassd, quoted for the shell. */
__attribute__((format(printf, 2, 3))) struct daemon daemon_start(const struct site *site,
								 const char *options, ...);

/* Returns whether it ended well, and shows its log if not. */
bool daemon_stop(struct daemon *daemon);

/* What `fassctl stats --json` prints, or NULL if the daemon is gone. */
json_t *daemon_stats(const struct daemon *daemon);

/* One figure of those, or NAN. */
double daemon_figure(const json_t *stats, const char *section, const char *key);
