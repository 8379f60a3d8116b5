#include "tests/system/harness/harness.h"

#include "common/uffd.h"
#include "tests/scratch.h"
#include "tests/skip.h"

#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define PATIENCE_MS 20000
#define PAUSE_MS 5
#define SHOWN_BYTES 4000

/* Tests that pass have removed theirs. */
static void show_logs(void)
{
	const char *case_directory = scratch_case_directory();
	char *pattern = harness_format("%s/*/*.stderr", case_directory);
	glob_t logs = {0};

	glob(pattern, 0, NULL, &logs);
	for (size_t i = 0; i < logs.gl_pathc; i++) {
		char *text = harness_read(logs.gl_pathv[i]);
		size_t length = strlen(text);

		if (length > 0)
			fprintf(stderr, "--- %s\n%s", logs.gl_pathv[i] + strlen(case_directory) + 1,
				text + (length > SHOWN_BYTES ? length - SHOWN_BYTES : 0));
		free(text);
	}
	globfree(&logs);
	free(pattern);
}

/* Returns whether there was any. */
static bool signal_children(int signal)
{
	char *path = harness_format("/proc/self/task/%d/children", getpid());
	char *children = harness_read(path);
	const bool has_any = *children;
	char *rest = children;

	for (pid_t child; (child = (pid_t)strtol(rest, &rest, 10)) > 0;)
		kill(child, signal);
	free(children);
	free(path);
	return has_any;
}

/*
 * Check kills a test's process group. That leaves a daemon, which starts a new keeper. So each is
 * stopped, and then killed.
 */
static void end_case(void)
{
	show_logs();
	while (signal_children(SIGSTOP) && signal_children(SIGKILL))
		wait(NULL);
}

static void begin_test(void)
{
	umask(022);
	ck_assert_int_eq(chown(".", HARNESS_NOBODY, HARNESS_NOBODY), 0);
	/* Orphans stay among the test's descendants, where it can measure them. */
	ck_assert_int_eq(prctl(PR_SET_CHILD_SUBREAPER, 1), 0);
	unsetenv("FASS_SOCKET");
	unsetenv("FASS_BUDGET");
	/* Meson sets this, and it makes malloc touch all that it returns. */
	unsetenv("MALLOC_PERTURB_");
}

TCase *harness_case(Suite *suite, const char *name, double seconds)
{
	if (geteuid() != 0) {
		fprintf(stderr, "skipped: these tests start fassd, which needs root\n");
		exit(EXIT_SKIPPED);
	}
	TCase *tcase = tcase_create(name);

	prctl(PR_SET_CHILD_SUBREAPER, 1);
	tcase_set_timeout(tcase, seconds);
	scratch_provide(tcase);
	tcase_add_unchecked_fixture(tcase, NULL, end_case);
	tcase_add_checked_fixture(tcase, begin_test, scratch_discard);
	suite_add_tcase(suite, tcase);
	return tcase;
}

const char *harness_path(enum harness_file file)
{
	static const struct {
		const char *variable, *built;
	} files[] = {
		[HARNESS_FASSD] = {"FASS_TEST_FASSD", BUILD_DIR "/fassd/fassd"},
		[HARNESS_MORTAL] = {"FASS_TEST_MORTAL", BUILD_DIR "/tests/system/fassd-mortal"},
		[HARNESS_FASSCTL] = {"FASS_TEST_FASSCTL", BUILD_DIR "/fassctl/fassctl"},
		[HARNESS_PRELOAD] = {"FASS_TEST_PRELOAD", BUILD_DIR "/libfass/libfass-preload.so"},
		[HARNESS_SCENARIO] = {"FASS_TEST_SCENARIO",
				      BUILD_DIR "/tests/system/scenario/fass-scenario"},
		[HARNESS_HOG] = {"FASS_TEST_HOG", BUILD_DIR "/bench/hog"},
	};
	const char *chosen = getenv(files[file].variable);

	return chosen ? chosen : files[file].built;
}

static bool kernel_can_move(void)
{
	struct uffdio_api api = {.api = UFFD_API};
	int uffd = (int)syscall(SYS_userfaultfd, O_CLOEXEC);

	if (uffd < 0)
		return false;
	bool answered = ioctl(uffd, UFFDIO_API, &api) == 0;

	close(uffd);
	return answered && (api.features & UFFD_FEATURE_MOVE);
}

int harness_method_count(void)
{
	return !getenv("FASS_TEST_EVICT") && kernel_can_move() ? 2 : 1;
}

const char *harness_method(int index)
{
	const char *chosen = getenv("FASS_TEST_EVICT");

	if (chosen)
		return chosen;
	return index == 0 && kernel_can_move() ? "move" : "remap";
}

char *harness_format(const char *format, ...)
{
	va_list arguments;
	char *text;

	va_start(arguments, format);
	int length = vasprintf(&text, format, arguments);

	va_end(arguments);
	if (length < 0)
		abort();
	return text;
}

char *harness_absolute(const char *name)
{
	char directory[PATH_MAX];

	ck_assert_ptr_nonnull(getcwd(directory, sizeof(directory)));
	return harness_format("%s/%s", directory, name);
}

char *harness_read(const char *path)
{
	FILE *file = fopen(path, "re");
	char *text = NULL;
	size_t capacity = 0;

	if (!file)
		ck_abort_msg("%s: %m", path);
	if (getdelim(&text, &capacity, '\0', file) < 0) {
		free(text);
		text = strdup("");
	}
	fclose(file);
	return text;
}

char *harness_copy(const char *path)
{
	char *copy = harness_absolute(basename(path));

	if (access(copy, F_OK) == 0)
		return copy;
	int from = open(path, O_RDONLY | O_CLOEXEC);
	int to = open(copy, O_WRONLY | O_CREAT | O_CLOEXEC, 0755);
	ssize_t sent;

	ck_assert_msg(from >= 0 && to >= 0, "copying %s: %m", path);
	while ((sent = sendfile(to, from, NULL, INT_MAX)) != 0)
		ck_assert_msg(sent > 0, "copying %s: %m", path);
	close(from);
	close(to);
	return copy;
}

bool harness_patient(unsigned *waited_ms)
{
	usleep(PAUSE_MS * 1000);
	*waited_ms += PAUSE_MS;
	return *waited_ms < PATIENCE_MS;
}
