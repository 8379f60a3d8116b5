/*
 * The process's connection to the daemon.
 *
 * It lies in the program's descriptor table, where the program may close it or put something else
 * at its number. So it is moved to a high number, and its inode is checked before each use.
 *
 * The daemon takes requests on a connection from one process only. A fork's child therefore needs
 * its own, but it may have lost the way to the socket, by a chroot or a change of user. So it sends
 * one end of a new socket pair over the connection that it has inherited.
 */
#pragma once

#include "common/wire.h"

#include <stdbool.h>
#include <sys/un.h>

struct link {
	int fd; /* negative while there is none */
	uint64_t inode;
	bool is_in_own_table; /* of a thread of ours, where any number will do */
	char path[sizeof(((struct sockaddr_un *)0)->sun_path) + 1];
	struct wire_request hello;
};

bool link_is_open(const struct link *link);

/* Makes `fd` the connection, closing any other. Passes a negative errno value through. */
int link_take(struct link *link, int fd);

/* Connects by path. */
int link_connect(struct link *link);

/*
 * Replaces an inherited connection with a new one, by way of the old if that is still there. After
 * -EMFILE the old one is kept.
 */
int link_branch(struct link *link);

/* The limit on descriptors, as the kernel's struct rlimit64. */
struct link_limit {
	uint64_t soft;
	uint64_t hard;
};

/* Raises the soft limit to the hard one. Returns whether there is something to restore. */
bool link_raise_limit(struct link_limit *old);
bool link_set_limit(uint64_t soft, uint64_t hard);

void link_close(struct link *link);

/* Gives the calling thread a descriptor table of its own, which holds only `fd`, or nothing. */
int link_isolate(int fd);
