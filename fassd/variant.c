#include "fassd/variant.h"

#include "common/util.h"

#include <errno.h>

#define BEST_COMPRESSION (HAVE_ZSTD ? "zstd" : HAVE_LZ4 ? "lz4" : "none")

static const struct mode_ops *const modes[SETTINGS_SYSTEM + 1] = {
#if HAVE_MODE_PROGRAMS
	[SETTINGS_PROGRAMS] = &programs_ops,
#endif
#if HAVE_MODE_SYSTEM
	[SETTINGS_SYSTEM] = &system_ops,
#endif
};

const struct mode_ops *variant_mode(enum settings_mode mode)
{
	return modes[mode];
}

/* The defaults are the same in every build, so that one settings file always means one thing. */
int variant_check(const struct settings *settings, struct error *error)
{
	enum compression compression = settings->flash.compression;
	const struct {
		const char *key;
		const char *value;
		const char *substitute;
		const char *option;
		bool is_built;
		bool is_wanted;
	} features[] = {
		{"mode", "programs", "system", "mode_programs", HAVE_MODE_PROGRAMS,
		 settings->mode == SETTINGS_PROGRAMS},
		{"mode", "system", "programs", "mode_system", HAVE_MODE_SYSTEM,
		 settings->mode == SETTINGS_SYSTEM},
		{"compression", "zstd", BEST_COMPRESSION, "zstd", HAVE_ZSTD,
		 compression == COMPRESSION_ZSTD},
		{"compression", "lz4", BEST_COMPRESSION, "lz4", HAVE_LZ4,
		 compression == COMPRESSION_LZ4},
	};

	for (size_t at = 0; at < ARRAY_SIZE(features); at++)
		if (features[at].is_wanted && !features[at].is_built)
			return error_set(error, -ENOTSUP,
					 "%s = %s was left out of this build; set %s = %s, or "
					 "build with -D%s=enabled",
					 features[at].key, features[at].value, features[at].key,
					 features[at].substitute, features[at].option);
	return 0;
}
