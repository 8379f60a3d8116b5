/*
 * The process's connection to the daemon. It sits at a high descriptor number, and is checked
 * before each use, because the program may have closed it or put something else there.
 */
#pragma once

#include "common/wire.h"

#include <stdbool.h>
#include <sys/un.h>

struct link {
	int fd; /* negative while there is none */
	uint64_t inode;
	char path[sizeof(((struct sockaddr_un *)0)->sun_path) + 1];
	struct wire_request hello;
};

bool link_is_open(const struct link *link);

/* Makes `fd` the connection, closing any other. Passes a negative errno value through. */
int link_take(struct link *link, int fd);

/* Connects by path. */
int link_connect(struct link *link);

/* Replaces an inherited connection with a new one, by way of the old if that is still there. */
int link_branch(struct link *link);

void link_close(struct link *link);

/* Gives the calling thread a descriptor table of its own, which holds only `fd`, or nothing. */
int link_isolate(int fd);
