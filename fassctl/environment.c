#include "fassctl/environment.h"

#include "fassctl/locate.h"
#include "fassctl/output.h"
#include "fassctl/program.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

static bool prepend(const char *variable, const char *entry)
{
	const char *old = getenv(variable);
	char *list;

	if (!old || !*old)
		return setenv(variable, entry, 1) == 0;
	if (asprintf(&list, "%s:%s", entry, old) < 0)
		return false;

	bool done = setenv(variable, list, 1) == 0;

	free(list);
	return done;
}

static bool set_preload(const char *program)
{
	char path[PATH_MAX];
	struct error error;

	if (locate_preload(path, &error) < 0) {
		output_error("%s", error.text);
		return false;
	}
	if (strchr(path, ':')) {
		output_error("%s: the loader takes no path with a colon; move FASS", path);
		return false;
	}

	enum program_kind kind = program_inspect(program, &error);

	if (kind != PROGRAM_SUITABLE)
		output_error("warning: %s", error.text);
	if (kind == PROGRAM_FOREIGN)
		return true;
	/* The preload asks ASan to accept it, unless the program has default options of its own. */
	if (!prepend("ASAN_OPTIONS", "verify_asan_link_order=0"))
		return false;
	if (!strchr(path, ' '))
		return prepend("LD_PRELOAD", path);

	/* The loader splits LD_PRELOAD at spaces, but not its search path. */
	char *name = strrchr(path, '/');

	*name++ = '\0';
	return prepend("LD_LIBRARY_PATH", path) && prepend("LD_PRELOAD", name);
}

bool environment_set(const struct options *options, const char *socket)
{
	char absolute[PATH_MAX];

	if (options->device || options->budget) {
		unsetenv("FASS_TREE");
		unsetenv("FASS_BUDGET");
	}
	if (!options->device && options->budget && strcasecmp(options->budget, "auto") != 0 &&
	    setenv("FASS_BUDGET", options->budget, 1) < 0)
		return false;
	if (*socket != '/' && realpath(socket, absolute))
		socket = absolute;
	return setenv("FASS_SOCKET", socket, 1) == 0 && set_preload(options->operands[0]);
}
