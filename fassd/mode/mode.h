/*
 * A mode is one way for pages to reach the flash log. A daemon runs one, which daemon.c chooses.
 * The service, the server and the reports know it only through this interface. Connections,
 * programs and figures are described by the structs of pager.h in every mode, as the reports' keys
 * are the same.
 */
#pragma once

#include "fassd/pager/pager.h"
#include "fassd/settings/settings.h"
#include "fassd/takeover/link.h"

#include <pthread.h>

struct exchange;
struct registry;

/* The first member of each mode's own struct. */
struct mode {
	const struct mode_ops *ops;
	struct nand *nand;
	struct flashlog *log;
	/*
	 * If another thread runs those two, look at them only under this lock. Swapping waits
	 * meanwhile, so allocate no memory.
	 */
	pthread_mutex_t *lock;
	const enum flashlog_state *state; /* to report in place of the log's own, or NULL */
	enum wire_evict evict;		  /* every reply names it */
	struct link *link;		  /* to a keeper that would replace this daemon, or NULL */
	/* Where connections outlive the daemon, and the vault that it is in; or both NULL. */
	struct registry *registry;
	struct vault *vault;
	bool is_stopping;
};

/* The kernel's swap area, in a mode that is one. */
struct mode_swap {
	const char *device;
	const char *zram; /* or NULL */
	bool is_on;
	uint64_t size_bytes;
	/* Where the pages are, at their full size. */
	uint64_t in_zram_bytes;
	uint64_t on_flash_bytes;
	uint64_t zram_ram_bytes; /* with its table */
	uint64_t refaults;
	uint64_t pages_discarded;
	uint64_t writes_refused;
	uint64_t reads_refused;
};

struct mode_ops {
	const char *name;

	/* These run in the keeper, or in its children. They are as in struct keeper_hooks. */
	void (*lock)(const struct estate *estate, const struct settings *settings);
	void (*clean_up)(struct estate *estate, const struct settings *settings);
	void (*do_chore)(const struct estate *estate, uint32_t chore, int fd); /* may be NULL */

	/* In a trial: whether this program can take the mode's part of the state over. */
	int (*try)(const struct estate *estate, const struct settings *settings,
		   struct error *error);

	/* In a successor, before it opens anything. May be NULL. */
	int (*prepare)(const struct link *link, struct error *error);

	/* Sets `mode` unless it is out of memory. Call close() on that whatever the result. */
	int (*open)(struct ev_loop *loop, const struct settings *settings, struct link *link,
		    struct mode **mode, struct error *error);
	/* Returns an error if pages were lost, which has been logged. */
	int (*close)(struct mode *mode);

	/* A few words on its size, for the log's first line. */
	void (*describe)(struct mode *mode, const struct settings *settings, char *text,
			 size_t bytes);
	void (*reconfigure)(struct mode *mode, const struct settings *settings);

	/* At each SIGTERM: gives every page back. The daemon may end once is_needed() is false. */
	void (*stop)(struct mode *mode);
	bool (*is_needed)(struct mode *mode);
	bool (*is_waiting)(struct mode *mode); /* the stop has found that they do not fit in RAM */

	int (*join)(struct mode *mode, struct client *client, struct error *error);
	void (*leave)(struct mode *mode, struct client *client);

	/* Carries out any request but those for reports. Returns as request_run() does. */
	int (*request)(struct mode *mode, struct client *client, struct exchange *exchange);

	/* Closes descriptors that were kept back, for a caller who is out of them. May be NULL. */
	bool (*spare_descriptors)(struct mode *mode);

	/* Returns the number of clients. Only a mode that is a swap area fills `swap`. */
	unsigned (*figures)(struct mode *mode, struct pager_stats *stats, struct mode_swap *swap);
	void (*each_program)(struct mode *mode, struct client *asker,
			     void (*visit)(void *context, const struct program *program),
			     void *context);
};

static inline bool mode_spares_descriptors(struct mode *mode)
{
	return mode->ops->spare_descriptors && mode->ops->spare_descriptors(mode);
}

/* In a `struct program`, a figure that the mode does not know. It is reported as null. */
#define MODE_UNKNOWN (UINT64_MAX - 1)

extern const struct mode_ops programs_ops;
extern const struct mode_ops system_ops;
