#include "libfass/preload/start.h"

#include "libfass/client.h"
#include "libfass/notice.h"
#include "libfass/preload/inherited.h"
#include "libfass/preload/next.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The address of each is NULL unless that runtime is loaded. */
#define SANITIZER(name)                                                                            \
	extern void name##_runtime(void) __asm__("__" #name "_init") __attribute__((weak))
SANITIZER(asan);
SANITIZER(hwasan);
SANITIZER(lsan);
SANITIZER(msan);
SANITIZER(tsan);

static struct {
	bool is_inspected;
	bool has_counted_filters;
	const char *reason_to_stand_aside; /* for the constructor to give */
} start;

/* ASan refuses to run behind another library, which might keep calls from it. We pass all on. */
WRAPPER(const char *, __asan_default_options, void)
{
	return "verify_asan_link_order=0";
}

/* These tools own the address space, and cannot follow a thread that libc does not know of. */
bool start_is_instrumented(void)
{
	const char *preloads = environ ? secure_getenv("LD_PRELOAD") : NULL;

	return asan_runtime || hwasan_runtime || lsan_runtime || msan_runtime || tsan_runtime ||
	       (preloads && strstr(preloads, "/vgpreload_core-"));
}

static void inspect(void)
{
	start.is_inspected = true;
	if (start_is_instrumented()) {
		start.reason_to_stand_aside = "it is under a sanitizer or Valgrind";
		guard_set_bans(BAN_ALL);
		return;
	}

	enum inherited filters = inherited_inspect();

	/* Under an unknown filter the variable is there already, and allocating is a risk. */
	start.has_counted_filters = filters <= INHERITED_TRUSTED;
	if (filters == INHERITED_ALLOWS_WRITE)
		start.reason_to_stand_aside = "a seccomp filter that it has inherited may forbid "
					      "userfaultfd or other calls that FASS needs";
	if (filters != INHERITED_NOTHING)
		guard_set_bans(filters == INHERITED_TRUSTED ? BAN_EXTRAS : BAN_ALL);
}

static void give_up(int status)
{
	if (status != 0 && status != -ECHILD && client_give_up())
		notice(STDERR_FILENO, NOTICE_UNMANAGED, client_error());
}

/* Connects, if that has not been tried. Returns whether a daemon may still serve the process. */
static bool start_connect(void)
{
	/* Until libc has started there is no environment to find the daemon by. */
	if (client_state() == CLIENT_UNCONNECTED && environ && next_ready()) {
		if (!start.is_inspected)
			inspect();
		if (client_state() == CLIENT_UNCONNECTED)
			give_up(client_init() ?: client_connect());
	}
	return client_state() == CLIENT_DORMANT || client_state() == CLIENT_ATTACHED;
}

bool start_attach(void)
{
	if (start_connect())
		give_up(client_wake());
	return client_state() == CLIENT_ATTACHED;
}

__attribute__((constructor)) static void construct(void)
{
	static char variable[80];
	bool is_connected = start_connect();

	if (start.reason_to_stand_aside)
		notice(STDERR_FILENO, NOTICE_UNMANAGED, start.reason_to_stand_aside);
	/* putenv() allocates, so it cannot be in start_connect(), which an allocator may call. */
	if (start.has_counted_filters)
		inherited_export();
	if (is_connected && client_tree_variable(variable, sizeof(variable)))
		putenv(variable);
}
