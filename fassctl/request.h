/* Requests to a running daemon. `socket` is NULL for the usual one. Each returns an exit code. */
#pragma once

#include "common/error.h"
#include "common/wire.h"
#include "fassctl/command.h"

#include <jansson.h>

/* Sends an order and waits for its end. A failure is explained on standard error. */
int request_order(const char *socket, struct wire_request request);

/* Fetches a JSON report, for json_decref(). */
int request_report(const char *socket, enum wire_op op, json_t **report, struct error *error);

/* Fetches a report, and prints it as JSON or through `show`, or else explains the failure. */
int request_show(const struct options *options, enum wire_op op,
		 void (*show)(const json_t *report, const struct options *options));
