/* Carries out one request. Nothing in it is believed. */
#pragma once

#include "fassd/server/report.h"

struct exchange {
	struct wire_request request;
	struct wire_fds received; /* those that are taken over are taken out */
	struct wire_reply reply;
	struct wire_fds given; /* for the caller to send and close */
	struct error error;
};

/* Returns the reply's status, with `error` set; -EINPROGRESS if the client is told later. */
int request_run(const struct report_sources *sources, struct client *client,
		struct exchange *exchange);

/* Makes `fd` go out with the reply and returns 0. A negative `fd` is returned as it is. */
int request_give(struct exchange *exchange, int fd);
