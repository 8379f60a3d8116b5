/* A fassd of the test's own, and its figures. */
#pragma once

#include "common/wire.h"
#include "tests/system/harness/process.h"

#include <jansson.h>

/* Members that are left out have the defaults in brackets. */
struct daemon_options {
	const char *program;	     /* [HARNESS_FASSD] */
	const char *device;	     /* [sim,size=64M] */
	const char *budget;	     /* [8M] */
	const char *evict;	     /* [harness_method(0)] */
	const char *socket;	     /* a name in the test's directory [fassd.sock] */
	const char *const *settings; /* further KEY=VALUE strings */
};

struct daemon {
	struct process process; /* its first keeper */
	const char *socket;
	const char *evict;
};

/* Returns once it serves. HARNESS_NOBODY is in the socket's group, and writes have no limit. */
struct daemon daemon_start(struct daemon_options options);

/* Sends SIGTERM; it must exit with 0. */
void daemon_stop(struct daemon *daemon);

/* Likewise if that process has been killed. */
void daemon_stop_after_keeper(struct daemon *daemon);

/* Kills the daemon so that none can take over, and waits until the keeper has noticed. */
void daemon_kill_for_good(const struct daemon *daemon);
void daemon_kill_with_keeper(const struct daemon *daemon);

/* These two need its first keeper, and make no request. */
struct state *daemon_map_state(const struct daemon *daemon);
pid_t daemon_serving_pid(const struct daemon *daemon);

/* Starts a scenario (scenario/scenario.h) as its client. */
struct process daemon_start_client(const struct daemon *daemon, const char *scenario);

/* The same, and waits for the scenario's first pause. */
struct process daemon_pause_client(const struct daemon *daemon, const char *scenario);

/* Lets a client run to the end of its scenario, which must pass in silence. */
void daemon_finish_client(struct process *client);

/* Starts `fassctl release` for a client. */
struct process daemon_start_release(const struct daemon *daemon, const struct process *client);

/* How often its log holds `text`. */
int daemon_count_in_log(const struct daemon *daemon, const char *text);

/* The answer to WIRE_STATS, WIRE_PS or WIRE_WEAR. */
json_t *daemon_report(const struct daemon *daemon, enum wire_op op);

/* The integer at a path such as "flash.used_bytes", in a report or in fresh statistics. */
int64_t report_figure(const json_t *report, const char *path);
int64_t daemon_figure(const struct daemon *daemon, const char *path);

/* The same for a string, such as "flash.state". */
const char *daemon_text(const struct daemon *daemon, const char *path);

/* Waits until a figure has this value. */
void daemon_await(const struct daemon *daemon, const char *path, int64_t value);

/* Waits until it has no client left, and holds nothing for any. */
void daemon_await_empty(const struct daemon *daemon);
