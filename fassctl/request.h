/* Requests to a running daemon. `socket` is NULL for the usual one. Each returns an exit code. */
#pragma once

#include "common/error.h"
#include "common/wire.h"
#include "fassctl/command.h"

#include <jansson.h>

/* Sends a request and waits for its end. A failure is explained on standard error. */
int request_order(const char *socket, struct wire_request request);

/* Likewise for one whose reply is a descriptor. */
int request_descriptor(const char *socket, enum wire_op op, int *fd);

/* Fetches a JSON report, for json_decref(). */
int request_report(const char *socket, enum wire_op op, json_t **report, struct error *error);

/* Likewise, but a failure is explained on standard error. */
int request_fetch(const char *socket, enum wire_op op, json_t **report);

/* Likewise for the wear of a device that no daemon serves. It runs fassd --wear. */
int request_idle_wear(const char *device, json_t **wear);
