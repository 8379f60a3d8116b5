#include "bench/profile.h"

#include "bench/harness/daemon.h"
#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"
#include "fassd/settings/settings.h"

#include <stdlib.h>

struct recording profile_record(const struct bench *bench, const char *profile, const char *budget,
				const char *command)
{
	AUTO_FREE char *path = text_new("%s/trace", bench->site.scratch);

	progress("recording '%s' in %s, profile %s", command, budget, profile);

	/* The chip is so large that its collector leaves no mark on the trace. */
	struct daemon daemon = daemon_start(
		&bench->site, "--device sim,size=2G --budget %s --set profile=%s%s --set trace=%s",
		budget, profile, bench->settings, path);
	struct outcome outcome = child_run(command, daemon.environment);

	free(outcome.output);
	if (!daemon_stop(&daemon) || outcome.status)
		fatal("cannot record '%s', which ended with status %d", command, outcome.status);

	return recording_load(path);
}

struct pool_config profile_pool_config(const struct bench *bench, const char *profile)
{
	AUTO_FREE char *choice = text_new("profile=%s", profile);
	AUTO_FREE char **overrides = allocate(bench->override_count + 1, sizeof(char *));
	struct arguments arguments = {
		.config = "/dev/null",
		.overrides = overrides,
		.override_count = bench->override_count + 1,
	};
	struct settings settings;
	struct error error;

	overrides[0] = choice;
	for (size_t i = 0; i < bench->override_count; i++)
		overrides[i + 1] = bench->overrides[i];
	if (settings_load(&arguments, &settings, &error) < 0)
		fatal("%s", error.text);
	return (struct pool_config){.flash = settings.flash,
				    .limits = settings.limits,
				    .takes_back = settings.gc == SETTINGS_SWAP_IN};
}
