/* Tells the service manager how the daemon is doing: the protocol of sd_notify(3). */
#pragma once

#include <stdbool.h>

/* Does nothing unless $NOTIFY_SOCKET is set. Never waits. */
void notify_send(const char *state);

/* Whether systemd has begun to shut the machine down. fassd-shutdown.service has the method. */
bool notify_is_shutdown(void);
