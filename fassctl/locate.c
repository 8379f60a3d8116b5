#include "fassctl/locate.h"

#include <errno.h>
#include <libgen.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool exists(const char *directory, const char *relative, char path[PATH_MAX])
{
	char joined[2 * PATH_MAX];

	snprintf(joined, sizeof(joined), "%s/%s", directory, relative);
	return realpath(joined, path) != NULL;
}

/* Walks up from our `directory` as far as FASS_BINDIR and `installed` differ, then down. */
static bool exists_moved(char *directory, const char *installed, char path[PATH_MAX])
{
	const char *ours = FASS_BINDIR "/";
	size_t shared = 0;

	for (size_t i = 0; ours[i] && ours[i] == installed[i]; i++)
		if (ours[i] == '/')
			shared = i + 1;
	for (const char *at = ours + shared; *at; at++)
		if (*at == '/')
			directory = dirname(directory);
	return exists(directory, installed + shared, path);
}

static int locate(const char *built, const char *installed, char path[PATH_MAX],
		  struct error *error)
{
	char self[PATH_MAX];

	if (realpath("/proc/self/exe", self)) {
		char *directory = dirname(self);

		if (exists(directory, built, path) || exists_moved(directory, installed, path))
			return 0;
	}
	if (realpath(installed, path))
		return 0;
	return error_set(error, -ENOENT, "%s is missing; install FASS again", installed);
}

int locate_daemon(char path[PATH_MAX], struct error *error)
{
	return locate("../fassd/fassd", FASS_SBINDIR "/fassd", path, error);
}

int locate_preload(char path[PATH_MAX], struct error *error)
{
	return locate("../libfass/libfass-preload.so", FASS_LIBDIR "/libfass-preload.so", path,
		      error);
}
