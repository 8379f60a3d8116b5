/* The socket's place in the file system. It appears there only when it is ready. */
#pragma once

#include "common/error.h"

#include <sys/types.h>

/* Refuses a path that a running daemon or anything but a socket has. */
int listener_check(const char *path, struct error *error);

/* Returns the listening socket, open to `group` too unless that is -1, and its file's inode. */
int listener_open(const char *path, gid_t group, ino_t *inode, struct error *error);

/* Removes the file, if it is still ours. */
void listener_remove(const char *path, ino_t inode);
