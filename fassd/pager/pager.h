/*
 * The pager serves clients' faults from the store and holds them to their budgets. It knows no
 * block and no socket path. Nothing that a client does makes it wait.
 *
 * Failures are negative errno values, explained in `error`.
 */
#pragma once

#include "common/error.h"
#include "common/list.h"
#include "common/wire.h"
#include "fassd/keeper/ledger.h"
#include "fassd/store/store.h"

#include <ev.h>

struct pager;

struct pager_config {
	enum wire_evict evict;
	uint64_t budget_bytes; /* or WIRE_BUDGET_AUTO */
	int pool_percent;      /* negative: chosen by the pager */
	bool readahead;
};

int pager_open(struct ev_loop *loop, struct store *store, struct ledger *ledger,
	       const struct pager_config *config, struct pager **pager, struct error *error);

/* Call it when no client is left. */
void pager_close(struct pager *pager);

/* Applies all but `evict`. */
void pager_reconfigure(struct pager *pager, const struct pager_config *config);

/* The store's progress hook. */
void pager_progress(struct pager *pager);

/* Starts giving every page back, as far as they fit in RAM, and takes no new program. */
void pager_stop(struct pager *pager);

/* Programs that are served, or that will be once they have grown. */
unsigned pager_program_count(const struct pager *pager);

/* Those of them that cannot do without the daemon's answers. */
unsigned pager_space_count(const struct pager *pager);

/* Frees the spaces of programs that have ended without a sign, so that figures are up to date. */
void pager_reap(struct pager *pager);

/* Closes descriptors that were kept back, for a caller who is out of them. */
bool pager_spare_descriptors(struct pager *pager);

/* One connection. Its owner fills in the first part, and zeroes the rest. */
struct client {
	pid_t pid;
	uid_t uid;
	/* A call that returned -EINPROGRESS has finished. `error` is NULL unless it has failed. */
	void (*finished)(struct client *client, int status, const struct error *error);
	/* The process was let go. The owner is to call client_leave(). */
	void (*parted)(struct client *client);

	struct pager *pager;
	struct user *user;
	struct account *tree;
	struct space *space;
	struct list program_node;
	struct list waiter_node;
};

/* Refuses a user who has too many connections. */
int client_join(struct client *client, struct pager *pager, struct error *error);
void client_leave(struct client *client);

/* Makes the client a program, in the tree that `token` names if `budget_bytes` is not 0. */
int client_greet(struct client *client, struct wire_token token, uint64_t budget_bytes,
		 struct error *error);

/* These two give the client a space, and return its tag. client_attach() takes `uffd` over. */
int client_attach(struct client *client, int uffd, uint64_t anchor, struct error *error);
int client_claim(struct client *client, struct wire_token token, struct error *error);

/* Fills in the descriptors for a new agent, which the caller closes. */
int client_start_agent(struct client *client, struct wire_fds *fds, struct error *error);
int client_dismiss_agent(struct client *client, struct error *error);

/* `present` has a bit for each of the first pages that is there already. */
int client_manage(struct client *client, uint64_t address, uint64_t bytes,
		  struct wire_token present, struct error *error);

/* WIRE_PAGE_OUT, WIRE_PREFETCH, WIRE_COLD or WIRE_KEEP. May return -EINPROGRESS. */
int client_advise(struct client *client, enum wire_op op, uint64_t address, uint64_t bytes,
		  struct error *error);

/* WIRE_CEDE, WIRE_SCAN and WIRE_OBSTACLE. */
int client_cede(struct client *client, uint64_t address, uint64_t bytes, struct error *error);
int client_scan(struct client *client, uint64_t scope, uint64_t address, struct error *error);
int client_note_obstacle(struct client *client, uint64_t obstacle, int cause, struct error *error);

int client_usage(struct client *client, struct wire_usage *usage, struct error *error);

/* Requests about other programs, which must be the asker's own unless it is privileged. */
int control_budget(struct client *asker, pid_t pid, uint64_t bytes, struct error *error);

/* May return -EINPROGRESS. */
int control_release(struct client *asker, pid_t pid, struct error *error);

struct program {
	pid_t pid; /* 0 for a raw fork that has not said who it is */
	uid_t uid;
	struct wire_usage usage;
	uint64_t pool_bytes;
	uint64_t flash_bytes;
	uint64_t unmanaged_bytes; /* anonymous memory in RAM, outside the budget */
	const char *obstacle;	  /* why it gives up no pages, or NULL */
};

void control_each_program(struct client *asker,
			  void (*visit)(void *context, const struct program *program),
			  void *context);

struct pager_stats {
	enum wire_evict evict;
	bool budget_is_auto;
	uint64_t budget_bytes;
	uint64_t resident_bytes;
	uint64_t swapped_bytes;
	uint64_t over_budget_bytes;
	uint64_t overhead_bytes;
	uint64_t peak_bytes;
	uint64_t peak_swapped_bytes;
	uint64_t peak_managed_bytes;
	uint64_t faults;
	uint64_t pages_out;
	uint64_t pages_in;
	uint64_t pages_zero; /* of those that left */
	uint64_t pages_filled;
	uint64_t pages_read_ahead;
	uint64_t fault_us_p50;
	uint64_t fault_us_p99;
};

struct pager_stats control_stats(struct pager *pager);
