#include "common/log.h"
#include "common/stdfd.h"
#include "fassd/inspect.h"
#include "fassd/private.h"
#include "fassd/service.h"
#include "fassd/swapdev/helper.h"
#include "fassd/variant.h"

#include <errno.h>
#include <grp.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define EXIT_USAGE 2

static int find_group(const char *name, gid_t *gid, struct error *error)
{
	const struct group *group = *name ? getgrnam(name) : NULL;

	*gid = group ? group->gr_gid : (gid_t)-1;
	if (group || !*name || strcmp(name, SETTINGS_DEFAULT_GROUP) == 0)
		return 0;
	return error_set(error, -ENOENT, "socket-group: there is no group named %s", name);
}

static int serve(const struct arguments *arguments, const struct settings *settings, gid_t group)
{
	struct daemon daemon;
	struct error error;
	int status = daemon_open(&daemon, settings, group, &error);

	if (status < 0)
		log_error("%s", error.text);
	else if (HAVE_MODE_PROGRAMS && arguments->owner)
		private_run(&daemon, arguments->owner);
	else
		service_run(&daemon, arguments, settings);
	status = daemon_close(&daemon) ?: status;
	if (HAVE_MODE_PROGRAMS && status == 0 && arguments->owner)
		private_clean_up(settings);
	return status < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int print_wear(const struct settings *settings)
{
	struct error error;

	if (inspect_wear(settings, &error) == 0)
		return EXIT_SUCCESS;
	log_error("%s", error.text);
	return EXIT_FAILURE;
}

static int run(const struct arguments *arguments)
{
	static struct settings settings;
	struct error error;
	gid_t group = (gid_t)-1;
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
		status = find_group(settings.socket_group, &group, &error);
	if (status == 0)
		return serve(arguments, &settings, group);
	log_error("%s", error.text);
	return EXIT_USAGE;
}

int main(int argc, char **argv)
{
	struct arguments arguments = {0};
	struct error error;

	stdfd_reserve();
	if (HAVE_MODE_SYSTEM && argc > 0 && strcmp(argv[0], HELPER_NAME) == 0)
		return helper_main(argc, argv);

	int status = arguments_parse(argc, argv, &arguments, &error);

	log_start("fassd", LOG_LEVEL_ERROR);
	if (status < 0)
		log_error("%s", error.text);
	status = status == 0 ? run(&arguments) : status < 0 ? EXIT_USAGE : EXIT_SUCCESS;
	arguments_free(&arguments);
	return status;
}
