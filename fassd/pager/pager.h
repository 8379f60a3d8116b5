/*
 * The pager serves the faults of programs from the pool, and holds them to their budgets. It knows
 * nothing of blocks or of the socket. Nothing that a client does can make it wait.
 *
 * This header and client.h are all that the rest of the daemon sees. docs/design.md follows a page
 * through the modules behind them. Failures are negative errno values, explained in `error`.
 */
#pragma once

#include "fassd/pager/client.h"
#include "fassd/pager/pool/pool.h"

#include <ev.h>

struct pager_config {
	enum wire_evict evict;
	uint64_t budget_bytes; /* or WIRE_BUDGET_AUTO */
	int pool_percent;      /* negative: chosen by the pager */
	bool readahead;
	uint64_t idle_after_s; /* 0: no trials */
	bool idle_is_auto;
	uint32_t
		most_pages; /* It sizes the tables in the vault, and is the same for a successor. */
};

/* What the pager takes of a vault, besides the ledger. */
size_t pager_vault_bytes(uint32_t most_pages);

/*
 * Takes over what is in the ledger, which lies in `vault`, and in the pool, which has just been
 * opened. Fails with -EUCLEAN if that makes no sense.
 */
int pager_open(struct ev_loop *loop, struct pool *pool, struct vault *vault, struct ledger *ledger,
	       const struct pager_config *config, struct pager **pager, struct error *error);

/* Call it when no client is left. */
void pager_close(struct pager *pager);

/* Applies every setting but `evict`, which cannot change. */
void pager_reconfigure(struct pager *pager, const struct pager_config *config);

/* The pool's progress hook. */
void pager_progress(struct pager *pager);

/* Takes no new program from now on, and releases each space as soon as its pages fit in RAM. */
void pager_stop(struct pager *pager);
bool pager_lacks_room_to_stop(const struct pager *pager);

/* Counts the programs that are attached or dormant. */
unsigned pager_program_count(const struct pager *pager);

/* Counts those that are attached. The daemon must not exit while there are any. */
unsigned pager_space_count(const struct pager *pager);

/* Frees the spaces of programs that have exited unnoticed, so that figures are up to date. */
void pager_reap(struct pager *pager);

/* Closes descriptors that were kept back, for a caller who is out of them. */
bool pager_spare_descriptors(struct pager *pager);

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
	uint64_t wait_us;	  /* the time in which it has waited for pages */
	const char *unevictable;  /* why it gives up no pages, or NULL */
};

void control_each_program(struct client *asker,
			  void (*visit)(void *context, const struct program *program),
			  void *context);

struct pager_stats {
	enum wire_evict evict;
	bool budget_is_auto;
	uint64_t budget_bytes;
	uint64_t limit_bytes;	  /* the tightest over any program */
	const char *limit_source; /* "budget", "cgroup" or "tree" */
	uint64_t resident_bytes;
	uint64_t swapped_bytes;
	uint64_t over_budget_bytes;
	uint64_t overhead_bytes;
	uint64_t pool_bytes;
	struct pool_stats pool;
	uint64_t peak_bytes;
	uint64_t peak_swapped_bytes;
	uint64_t peak_managed_bytes;
	uint64_t faults;
	uint64_t pages_out;
	uint64_t pages_in;
	uint64_t pages_zero; /* of those that left */
	uint64_t pages_filled;
	uint64_t pages_read_ahead;
	uint64_t processes_killed;
	uint64_t fault_us_p50;
	uint64_t fault_us_p99;
	const struct histogram *fault_us; /* or NULL */
};

struct pager_stats control_stats(struct pager *pager);
