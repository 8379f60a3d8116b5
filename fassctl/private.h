/* A daemon for one `fassctl run`. It is our child, in a session of its own. */
#pragma once

#include "fassctl/command.h"

#include <sys/types.h>

struct private_daemon {
	pid_t pid;
	char directory[96];
	char socket[108];
	const char *link; /* --socket: a symbolic link to `socket`, or NULL */
};

/* Returns once it serves. If it cannot, the cause has been shown and nothing is left behind. */
bool private_start(const struct options *options, struct private_daemon *daemon);

/* Ends it, and waits until it is gone unless it still has clients. */
void private_stop(const struct private_daemon *daemon);

/* Leaves it to end by itself, after its last client. */
void private_leave(const struct private_daemon *daemon);
