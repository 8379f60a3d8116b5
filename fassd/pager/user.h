/*
 * Limits for each user. The daemon's memory and time are shared, so no user may take them all.
 * The limits are far above real use.
 */
#pragma once

#include "common/error.h"
#include "common/list.h"

#include <sys/types.h>

#define USER_MAX_CONNECTIONS 2048
#define USER_MAX_SPACES 1024
#define USER_MAX_LEAVES 65536 /* 16 GiB of 4 KiB pages, for 27 MiB of page maps */
#define MAX_SPACES 4096	      /* of all users together */

struct pager;

/* The record lasts as long as the user has a connection or a space. */
struct user {
	struct list node;
	uid_t uid;
	int connections;
	int spaces;
	int64_t leaf_quota;  /* The user's page maps draw on this. */
	int64_t range_quota; /* Likewise for their ranges and events: half of each shelf. */
	int64_t event_quota;
	uint64_t next_scan_at; /* See user_note_scan(). */
	bool is_warned;
};

struct users {
	struct list list;
	int spaces;
};

/* Finds or makes the record. Returns NULL for want of memory. */
struct user *user_find(struct pager *pager, uid_t uid);

/* Counts a new connection, unless the user has too many. */
int user_connect(struct pager *pager, uid_t uid, struct user **user, struct error *error);
void user_disconnect(struct user *user);

/* `change` is 1 or -1. */
void user_count_space(struct pager *pager, struct user *user, int change);

/* `leaves` is negative to take an extension back. */
void user_extend_quota(struct user *user, int64_t leaves);

/* Logs, once for each user, that a page found no place in its map. */
void user_warn_of_quota(struct user *user);

/*
 * Call it after reading a client's mappings, which takes as long as the client likes. After a long
 * scan, the user's next one has to wait, so that the loop is free for faults most of the time.
 */
void user_note_scan(struct user *user, uint64_t began_at);
