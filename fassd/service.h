/* Runs the daemon as a system service, until it has been told to stop and has let everyone go. */
#pragma once

#include "fassd/daemon.h"

void service_run(struct daemon *daemon, const struct arguments *arguments,
		 const struct settings *settings);
