/* Every setting: its name, its default, and how its value is read and written. */
#pragma once

#include "fassd/settings/settings.h"

#define KEY_COUNT 22

enum key_flag {
	KEY_TEXT = 1,	  /* a path or a name, in which letter case, '#' and ';' count */
	KEY_LIVE = 2,	  /* a reload applies it; any other key is read only at the start */
	KEY_PROGRAMS = 4, /* these mean something in one mode only */
	KEY_SYSTEM = 8,
	KEY_RESTART = 16, /* a daemon that takes over applies it too */
};

struct key {
	const char *name;
	const char *preset;	  /* the default */
	const char *paper_preset; /* the default under profile = paper, if that is another */
	unsigned flags;
	size_t offset; /* of its field in struct settings */
	size_t bytes;
	int (*parse)(const struct key *key, const char *value, void *field, struct error *error);
	void (*print)(const struct key *key, const void *field, FILE *out);
	const char *const *words; /* for those two */
};

/* Sorted by name. */
extern const struct key keys[KEY_COUNT];

/* Ignores letter case and takes '_' for '-'. Without a match, `error` names a key that is near. */
const struct key *keys_find(const char *name, struct error *error);

/* Sets one key, or explains in `error` what is wrong with `value`. */
int keys_assign(const struct key *key, const char *value, struct settings *settings,
		struct error *error);
