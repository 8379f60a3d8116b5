#include "common/log.h"
#include "common/stdfd.h"
#include "fassd/daemon.h"
#include "fassd/inspect.h"
#include "fassd/kept.h"
#include "fassd/variant.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define EXIT_USAGE 2

static int print_wear(const struct settings *settings)
{
	struct error error;

	if (inspect_wear(settings, &error) == 0)
		return EXIT_SUCCESS;
	log_error("%s", error.text);
	return EXIT_FAILURE;
}

static int run(const struct arguments *arguments, char **argv)
{
	static struct settings settings;
	struct error error;
	gid_t group;
	int status = settings_load(arguments, &settings, &error);

	if (status == 0 && arguments->wear && *settings.device)
		return print_wear(&settings);
	status = status ?: variant_check(&settings, &error);
	if (status == 0) {
		log_set_level(settings.log_level);
		settings_warn_of_unused(&settings, settings.mode);
	}
	if (status == 0 && arguments->check) {
		settings_print(&settings, stdout);
		return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
	}
	if (status == 0 && !*settings.device)
		status = error_set(&error, -EINVAL,
				   "no device is named; set device in fassd.conf, or use --device");
	if (status == 0)
		status = daemon_find_group(&settings, &group, &error);
	if (status == 0)
		return kept_start(argv, arguments, &settings);
	log_error("%s", error.text);
	return EXIT_USAGE;
}

int main(int argc, char **argv)
{
	struct arguments arguments = {0};
	struct estate estate;
	struct error error;

	stdfd_reserve();

	const int heir = estate_inherit(&estate, argv, &error);
	int status = heir < 0 ? heir : arguments_parse(argc, argv, &arguments, &error);

	log_start("fassd", LOG_LEVEL_ERROR);
	if (status < 0)
		log_error("%s", error.text);
	if (status != 0)
		return status < 0 ? EXIT_USAGE : EXIT_SUCCESS;
	if (heir != ESTATE_FOR_NOBODY)
		status = kept_resume(&estate, (enum estate_heir)heir, &arguments);
	else
		status = run(&arguments, argv);
	arguments_free(&arguments);
	return status;
}
