/* The daemon's settings: defaults, then fassd.conf, its drop-ins and the command line. */
#pragma once

#include "common/error.h"
#include "common/log.h"
#include "common/wire.h"
#include "fassd/flashlog/flashlog.h"

#include <limits.h>
#include <stdio.h>

#define SETTINGS_BUDGET_AUTO WIRE_BUDGET_AUTO
#define SETTINGS_POOL_AUTO (-1)
#define SETTINGS_IDLE_AUTO UINT64_MAX
#define SETTINGS_DEFAULT_GROUP "fass"

#define SETTINGS_SWAP_SIZE_AUTO 0
#define SETTINGS_SWAP_PRIORITY_AUTO (-1)

enum settings_mode {
	SETTINGS_PROGRAMS,
	SETTINGS_SYSTEM,
};

enum settings_zram {
	SETTINGS_ZRAM_AUTO,
	SETTINGS_ZRAM_ON,
	SETTINGS_ZRAM_OFF,
};

enum settings_gc {
	SETTINGS_RELOCATE,
	SETTINGS_SWAP_IN,
};

struct settings {
	enum settings_mode mode;
	char device[PATH_MAX]; /* empty if none is named */
	char socket[108];
	char socket_group[64];
	char trace[PATH_MAX]; /* empty for none */
	uint64_t budget_bytes;
	int pool_percent;
	bool paper_profile;
	bool readahead;
	uint64_t idle_after_s; /* 0: off */
	enum wire_evict evict;
	enum settings_zram zram;
	uint64_t swap_bytes;
	int swap_priority;
	enum log_level log_level;
	enum settings_gc gc;
	struct flashlog_config flash;
	struct flashlog_limits limits;
};

/* What the command line asked for. It is kept, so that the settings can be read again. */
struct arguments {
	const char *config; /* NULL for the default file, which may be missing */
	char **overrides;   /* "KEY=VALUE" */
	size_t override_count;
	bool check;
	bool wear;
	pid_t owner; /* --private: the process for whose descendants this daemon runs */
};

/* Returns 0 to go on, 1 after --help or --version, or -EINVAL. */
int arguments_parse(int argc, char **argv, struct arguments *arguments, struct error *error);
void arguments_free(struct arguments *arguments);

/* Returns 0 or a negative errno value. After a failure `settings` is not to be used. */
int settings_load(const struct arguments *arguments, struct settings *settings,
		  struct error *error);

/* Logs one warning that names the settings which were changed and mean nothing in `mode`. */
void settings_warn_of_unused(const struct settings *settings, enum settings_mode mode);

/* Likewise for those that differ from the `running` ones, and that a reload does not apply. */
void settings_warn_of_deferred(const struct settings *settings, const struct settings *running);

/* Refuses settings with which a daemon could not take over from one that has the `running` ones. */
int settings_check_takeover(const struct settings *settings, const struct settings *running,
			    struct error *error);

/* Copies those that a reload applies. */
void settings_reload(struct settings *running, const struct settings *settings);

/* Prints sorted "key = value" lines, which read back as the same settings. */
void settings_print(const struct settings *settings, FILE *out);

/* Likewise to and from a text in memory. Without memory to save them, the text stays as it was. */
void settings_save(const struct settings *settings, char *text, size_t bytes);
int settings_restore(const char *text, struct settings *settings, struct error *error);
