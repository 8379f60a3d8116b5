#include "bench/harness/site.h"

#include "bench/harness/clock.h"
#include "bench/harness/fatal.h"
#include "bench/harness/file.h"
#include "bench/harness/memory.h"

#include <ftw.h>
#include <libgen.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define GRACE_ROUNDS 50

/* Directories, relative to the one above this program's. */
struct layout {
	const char *fassd, *fassctl, *helpers, *library, *workloads, *guest;
};

static const struct layout build_tree = {
	"fassd", "fassctl", "bench", "libfass", "bench/workloads", "bench/guest",
};

static const struct layout installed = {
	SBINDIR, BINDIR, HELPERDIR, LIBDIR, DATADIR "/workloads", DATADIR "/guest",
};

static void locate(struct site *site)
{
	AUTO_FREE char *self = realpath("/proc/self/exe", NULL);

	if (!self)
		fatal("/proc/self/exe: %m; mount /proc");

	const char *top = dirname(dirname(self));
	AUTO_FREE char *marker = text_new("%s/meson-info", top);
	const struct layout *layout = access(marker, F_OK) == 0 ? &build_tree : &installed;
	const char *inherited = getenv("PATH");
	AUTO_FREE char *path = text_new("%s/%s:%s/%s:%s/%s:%s/%s:%s", top, layout->fassd, top,
					layout->fassctl, top, layout->helpers, top, layout->guest,
					inherited ? inherited : "/usr/bin:/bin");

	setenv("PATH", path, 1);
	site->preload = text_new("%s/%s/libfass-preload.so", top, layout->library);
	site->workloads = text_new("%s/%s", top, layout->workloads);
	if (access(site->workloads, R_OK) < 0)
		fatal("%s: %m; run fass-bench where it was built or installed", site->workloads);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
	(void)status, (void)type, (void)walk;
	remove(path);
	return 0;
}

static void signal_children(int number)
{
	AUTO_FREE char *path = text_new("/proc/self/task/%d/children", getpid());
	AUTO_FREE char *list = file_read(path);
	long pid;

	for (char *next = list; next && (pid = strtol(next, &next, 10)) > 0;)
		kill((pid_t)pid, number);
}

/* What an interrupted run leaves behind becomes this process's children, a generation at a time. */
static void end_orphans(void)
{
	for (int round = 0; round < 2 * GRACE_ROUNDS; round++) {
		pid_t ended;

		while ((ended = waitpid(-1, NULL, WNOHANG)) > 0)
			;
		if (ended < 0)
			return;
		signal_children(round < GRACE_ROUNDS ? SIGTERM : SIGKILL);
		sleep_s(0.1);
	}
}

__attribute__((noreturn)) static void supervise(pid_t worker, const sigset_t *signals,
						const char *scratch)
{
	int status = 0;

	while (waitpid(worker, &status, WNOHANG) == 0) {
		int number = sigwaitinfo(signals, NULL);

		if (number > 0 && number != SIGCHLD)
			kill(worker, number);
	}
	end_orphans();
	nftw(scratch, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
	_exit(WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
}

struct site site_enter(void)
{
	struct site site = {.scratch = text_new("/var/tmp/fass-bench.XXXXXX")};
	sigset_t signals, before;

	locate(&site);
	/* The same work on every run, whatever the user's settings. */
	setenv("LC_ALL", "C", 1);
	setenv("PYTHONHASHSEED", "0", 1);
	setenv("PERL_HASH_SEED", "0", 1);
	unsetenv("FASS_BUDGET");

	sigemptyset(&signals);
	sigaddset(&signals, SIGCHLD);
	sigaddset(&signals, SIGHUP);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	sigprocmask(SIG_BLOCK, &signals, &before);
	if (!mkdtemp(site.scratch))
		fatal("cannot make a directory in /var/tmp: %m");
	prctl(PR_SET_CHILD_SUBREAPER, 1);

	pid_t worker = fork();

	if (worker < 0)
		fatal("cannot start a process: %m");
	if (worker > 0)
		supervise(worker, &signals, site.scratch);
	prctl(PR_SET_PDEATHSIG, SIGTERM);
	sigprocmask(SIG_SETMASK, &before, NULL);
	return site;
}

void site_free(struct site *site)
{
	free(site->preload);
	free(site->workloads);
	free(site->scratch);
}
