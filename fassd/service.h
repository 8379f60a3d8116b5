/* The daemon from its start to its end, and as a service: signals, reloads, and notices to systemd.
 */
#pragma once

#include "fassd/daemon.h"

/* `link` is NULL for a daemon that has no keeper to replace it. Returns the exit status. */
int service_main(const struct arguments *arguments, struct settings *settings, struct link *link);
