/* Tells the service manager how the daemon is doing: the protocol of sd_notify(3). */
#pragma once

#include <stdbool.h>

/* Does nothing unless $NOTIFY_SOCKET is set. Never waits. */
void notify_send(const char *state);

/* Whether systemd has begun to shut the machine down. fassd-shutdown.service has the method. */
bool notify_is_shutdown(void);

/* How often "WATCHDOG=1" is to be sent, in seconds; 0 for never. */
double notify_watchdog_s(void);
