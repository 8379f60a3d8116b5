#include "fassd/variant.h"

#include "fassd/codec/compressor.h"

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

static int refuse(const char *key, const char *value, const char *substitute, const char *prefix,
		  struct error *error)
{
	return error_set(
		error, -ENOTSUP,
		"%s = %s was left out of this build; set %s = %s, or build with -D%s%s=enabled",
		key, value, key, substitute, prefix, value);
}

/* The defaults are the same in every build, so that one settings file always means one thing. */
int variant_check(const struct settings *settings, struct error *error)
{
	const enum compression compression = settings->flash.compression;

	if (!modes[settings->mode])
		return refuse("mode", HAVE_MODE_SYSTEM ? "programs" : "system",
			      HAVE_MODE_SYSTEM ? "system" : "programs", "mode_", error);
	if (compression != COMPRESSION_NONE && !compressors[compression].open)
		return refuse("compression", compression == COMPRESSION_ZSTD ? "zstd" : "lz4",
			      BEST_COMPRESSION, "", error);
	return 0;
}
