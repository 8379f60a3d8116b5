/* Carries out one request. Nothing in it is believed. */
#pragma once

#include "fassd/server/report.h"

struct services {
	struct report_sources sources;
	enum wire_evict evict;
	int device; /* /dev/userfaultfd, or negative */
};

struct exchange {
	struct wire_request request;
	struct wire_fds received; /* those that are taken over are taken out */
	struct wire_reply reply;
	struct wire_fds given; /* for the caller to send and close */
	struct error error;
};

/* Returns the reply's status, with `error` set; -EINPROGRESS if the client is told later. */
int request_run(const struct services *services, struct client *client, struct exchange *exchange);
