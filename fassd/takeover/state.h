/*
 * What outlives a daemon: a file in RAM, and descriptors. The file starts with this struct, and the
 * rest is the mode's.
 *
 * A swap device's file is on a ramfs of its own that is mounted nowhere. Unlike a memfd's, its
 * pages can never be swapped out, whoever has them mapped. Its descriptors are few, and the keeper
 * and the daemon each hold a copy.
 *
 * The pager's file is a memfd, which needs no privilege and can have holes. Its descriptors come
 * and go, and one appears in the middle of a read. So the two processes share one table of them.
 *
 * STATE_VERSION covers all that is in the file, down to the flash log's truth and the order in
 * which the vault's parts are taken, and the descriptors' roles and the link's messages too. A
 * release that changes any of it must raise the version, and convert the older one as it takes
 * over.
 */
#pragma once

#include "common/error.h"

#include <limits.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define STATE_VERSION 1

#define STATE_BEAT_S 2

/* A multiple of every page size. */
#define STATE_HEAD_BYTES 65536

#define STATE_MODE_BYTES 1024
#define STATE_SETTINGS_BYTES (2 * PATH_MAX + 2048)

/* Only a daemon that dies while SERVING has a successor. */
enum state_phase {
	STATE_STARTING,
	STATE_SERVING,
	STATE_CLOSING,
};

enum {
	STATE_SERVING_THREAD,
	STATE_MAIN_THREAD,
};

/* Why the last daemon was replaced. */
enum state_cause {
	STATE_DIED,
	STATE_STALLED,
	STATE_RESTARTED,
	STATE_ORPHANED, /* its keeper had died, and it cannot share descriptors with another */
};

struct state {
	/* These three stay in every version. */
	char magic[8];
	uint32_t version;
	uint32_t flavour; /* how builds of one version differ, as in their word size */

	_Atomic uint32_t phase;
	_Atomic int32_t keeper_pid;
	_Atomic int32_t daemon_pid;
	_Atomic int32_t serving_pid; /* the daemon's, once it has taken over */
	uint32_t takeovers;
	uint32_t cause;
	_Atomic uint32_t is_stopping;
	_Atomic uint32_t is_spared; /* see link_outlast_shutdown() */
	_Atomic uint32_t is_broken;
	int32_t exit_status;

	/* They rise every STATE_BEAT_S: by the thread that serves pages, and by the main one. */
	_Atomic uint32_t beats[2];
	_Atomic uint32_t answers;     /* it changes when the kernel or a client has had one */
	_Atomic uint32_t owed_kib[2]; /* for fassd/kernel/loan.h */
	_Atomic uint32_t settings_index;
	uint64_t started_ns;
	uint64_t socket_inode;

	_Alignas(8) char mode[STATE_MODE_BYTES];
	char failure[256];	/* why the last successor could not take over */
	char program[PATH_MAX]; /* where the installed fassd is */
	/* As a settings file. The last is the proposal of a program that is to take over. */
	char settings[3][STATE_SETTINGS_BYTES];

	uint32_t shares_descriptors;
	_Atomic uint32_t
		is_held;      /* then: the daemon must not run, as the keeper has another table */
	int32_t daemon_pidfd; /* then: for ESTATE_EXIT. The kernel writes it before the daemon runs
			       */
};

_Static_assert(sizeof(struct state) <= STATE_HEAD_BYTES, "it comes before the mode's part");

#define STATE_PROPOSAL 2

enum estate_role {
	ESTATE_FILE,
	ESTATE_LINK, /* a socket between the keeper and the daemon; each has its own end */
	ESTATE_EXIT, /* a pipe or pidfd that tells when the daemon can change the state no more */
	ESTATE_VERDICT, /* during a restart: a pipe to fassctl */
	ESTATE_TRIAL,	/* likewise: a socket between the keeper and the new program */
	ESTATE_LISTENER,
	ESTATE_MODE, /* these and all that follow are the mode's */
	ESTATE_ROLES = ESTATE_MODE + 10,
};

struct estate {
	struct state *state;
	int fds[ESTATE_ROLES]; /* -1 for none */
	char **argv;	       /* the service's command line */
};

/* Makes the file. Returns 0 or a negative errno value. */
int estate_create(struct estate *estate, char **argv, bool shares_descriptors, struct error *error);

/* What a program is run as, when it is given an estate. */
enum estate_heir {
	ESTATE_FOR_NOBODY,
	ESTATE_FOR_KEEPER,
	ESTATE_FOR_TRIAL,
};

/* Runs `program` in the place of this process, and gives it the estate. Returns only an error. */
int estate_exec(const struct estate *estate, enum estate_heir heir, const char *program);

/* Likewise for a new keeper in a child, without copying this process. Returns its pid or an error.
 */
pid_t estate_spawn_keeper(const struct estate *estate);

/* Returns the enum estate_heir that this program is, or an error if it cannot read the state. */
int estate_inherit(struct estate *estate, char **argv, struct error *error);

void estate_drop(struct estate *estate, enum estate_role role);

static inline const char *state_settings(const struct state *state)
{
	return state->settings[state->settings_index % STATE_PROPOSAL];
}

/* The text fits, and one process at a time calls this. */
void state_set_settings(struct state *state, const char *text);
