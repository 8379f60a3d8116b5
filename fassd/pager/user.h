/* What each user may make the daemon hold. The limits are far above real use. */
#pragma once

#include "fassd/pager/state.h"

#define USER_MAX_CONNECTIONS 2048
#define USER_MAX_SPACES 1024
#define USER_MAX_LEAVES 65536 /* 16 GiB of 4 KiB pages, for 27 MiB of page maps */

/* Of all users together. */
#define MAX_SPACES 4096

/* Finds or makes the user's record. Returns NULL for want of memory. */
struct user *user_get(struct pager *pager, uid_t uid);

/* Frees the record if it counts no connection and no space. */
void user_put(struct user *user);

/*
 * Call it after reading a client's mappings, which takes as long as the client likes. After a long
 * scan, the user's next one has to wait, so that the loop is free for faults most of the time.
 */
void user_note_scan(struct user *user, uint64_t began_at);

/* Root and the daemon's own user see and change everything. */
bool user_is_privileged(const struct pager *pager, uid_t uid);
