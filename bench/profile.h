/* Traces and store settings under a profile, with the user's own settings on top. */
#pragma once

#include "bench/harness/bench.h"
#include "bench/replay/recording.h"

/* Runs a shell command under a daemon that traces it. A failure is fatal. */
struct recording profile_record(const struct bench *bench, const char *profile, const char *budget,
				const char *command);

/* What fassd would give its store. */
struct pool_config profile_pool_config(const struct bench *bench, const char *profile);
