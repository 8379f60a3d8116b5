/*
 * A client is one connection to the daemon, and these are the requests that a program makes for
 * itself. common/wire.h describes them.
 */
#pragma once

#include "common/error.h"
#include "common/list.h"
#include "fassd/pager/ledger.h"

#include <unistd.h>

/* What outlives the daemon. The server fills in the first three, and zeroes the rest. */
struct client_record {
	pid_t pid;
	uid_t first_uid;
	uid_t uid;
	bool is_program;
	int uffd; /* of its space, or 0 */
	struct ledger_tree tree;
};

/* The server fills in the first part when it accepts a connection, and zeroes the rest. */
struct client {
	pid_t pid;
	uid_t uid;
	struct client_record *record;
	bool is_repeating; /* A predecessor may have carried out some or all of this request. */
	/* A call that returned -EINPROGRESS has finished. `error` is NULL unless it has failed. */
	void (*finished)(struct client *client, int status, const struct error *error);
	/* The process was released. The server is to call client_leave(). */
	void (*parted)(struct client *client);

	struct pager *pager;
	struct user *user;
	struct account *tree; /* or NULL */
	struct space *space;  /* NULL while the program is dormant */
	struct wire_request
		deferred; /* It waits for the map to be current. `op` is 0 if none does. */
	struct list program_node;
	struct list waiter_node;
};

/* A process can change its user, so the sender of each request counts. */
static inline void client_set_uid(struct client *client, uid_t uid)
{
	client->record->uid = client->uid = uid;
}

/* Root and the daemon's own user see and change everything. */
static inline bool client_is_privileged(const struct client *client)
{
	return client->uid == 0 || client->uid == geteuid();
}

/* Makes the client what its record says. Refuses a user who has too many connections. */
int client_join(struct client *client, struct pager *pager, struct error *error);
void client_leave(struct client *client);

/* Makes the client a program, in the tree that `token` names if `budget_bytes` is not 0. */
int client_greet(struct client *client, struct wire_token token, uint64_t budget_bytes,
		 struct error *error);

/* These two give the client a space, and return its tag. client_attach() may take the
 * userfaultfd out of `fds`. */
int client_attach(struct client *client, struct wire_fds *fds, uint64_t anchor,
		  struct error *error);
int client_claim(struct client *client, struct wire_token token, struct error *error);

/*
 * Carries out a request about the client's own space. It may fill in `usage`, or `fds`, which the
 * caller closes. It may return -EINPROGRESS.
 */
int client_serve(struct client *client, const struct wire_request *request,
		 struct wire_usage *usage, struct wire_fds *fds, struct error *error);

/* For the pager's own modules. The first takes a reference over. */
void client_set_tree(struct client *client, struct account *tree);
void client_note_tree(struct client *client);
void client_lose_space(struct client *client, bool hangs_up);

/* Tries again the request that the space's client is waiting for, if it was deferred. */
void client_work(struct space *space);
