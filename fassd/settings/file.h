/* One settings file: INI, with an optional [fassd] section. */
#pragma once

#include "fassd/settings/keys.h"

/* Assigns what the file holds and marks those keys in `given`. An error names file and line. */
int file_apply(const char *path, struct settings *settings, bool given[KEY_COUNT],
	       struct error *error);

/* Likewise for a clean text, which it takes apart. `path` is for messages. */
int file_apply_text(const char *path, char *text, struct settings *settings, bool given[KEY_COUNT],
		    struct error *error);
