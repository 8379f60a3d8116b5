#include "fassd/takeover/state.h"

#include "common/util.h"
#include "fassd/kernel/descriptors.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sodium.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define MAGIC "FASSKEEP"

/* It holds the heir, and then the descriptor for each role. The file's comes first in any version.
 */
#define VARIABLE "FASS_ESTATE"

/* A minimal libsodium takes other digests. */
#ifdef SODIUM_LIBRARY_MINIMAL
#define FLAVOUR (sizeof(long) + 256)
#else
#define FLAVOUR sizeof(long)
#endif

/* From linux/mount.h, which clashes with some libcs' headers. */
#define CLOSE_ON_EXEC 1
#define COMMAND_CREATE 6

static bool map_state(struct estate *estate)
{
	void *head = mmap(NULL, STATE_HEAD_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED,
			  estate->fds[ESTATE_FILE], 0);

	estate->state = head == MAP_FAILED ? NULL : head;
	return estate->state;
}

static int make_ramfs_file(void)
{
	const int system = (int)syscall(SYS_fsopen, "ramfs", CLOSE_ON_EXEC);

	if (system < 0)
		return -errno;

	const int folder = syscall(SYS_fsconfig, system, COMMAND_CREATE, NULL, NULL, 0) < 0
				   ? -1
				   : (int)syscall(SYS_fsmount, system, CLOSE_ON_EXEC, 0);
	const int file =
		folder < 0 ? -1
			   : openat(folder, ".", O_TMPFILE | O_EXCL | O_RDWR | O_CLOEXEC, 0600);
	const int status = file < 0 ? -errno : file;

	close(system);
	if (folder >= 0)
		close(folder);
	return status;
}

static void clear(struct estate *estate, char **argv)
{
	*estate = (struct estate){.argv = argv};
	for (size_t role = 0; role < ESTATE_ROLES; role++)
		estate->fds[role] = -1;
}

int estate_create(struct estate *estate, char **argv, bool shares_descriptors, struct error *error)
{
	const int file =
		shares_descriptors ? memfd_create("fass-state", MFD_CLOEXEC) : make_ramfs_file();

	clear(estate, argv);
	estate->fds[ESTATE_FILE] = file;
	if (file < 0 && !shares_descriptors)
		return error_set(
			error, file,
			"cannot make a ramfs for the daemon's state: %s; mode = system needs "
			"root, with CAP_SYS_ADMIN, and the calls fsopen, fsconfig and fsmount",
			strerror(-file));
	signal(SIGXFSZ, SIG_IGN);
	if (file < 0 || ftruncate(file, STATE_HEAD_BYTES) < 0 || !map_state(estate))
		return error_set(error, -errno,
				 "cannot make a file in RAM for the daemon's state: %s",
				 strerror(errno));

	struct state *state = estate->state;

	memcpy(state->magic, MAGIC, sizeof(state->magic));
	state->version = STATE_VERSION;
	state->flavour = FLAVOUR;
	state->shares_descriptors = shares_descriptors;
	state->exit_status = EXIT_FAILURE;
	/* Unlike /proc/self/exe, this is the name that was used, which may be a link. */
	snprintf(state->program, sizeof(state->program), "%s", (const char *)getauxval(AT_EXECFN));
	return 0;
}

/* A successor must not look for a symbol in a library whose pages are not in RAM. */
static void set_variables(const struct estate *estate, enum estate_heir heir)
{
	char text[(ESTATE_ROLES + 1) * 12];
	int length = snprintf(text, sizeof(text), "%d", heir);

	for (size_t role = 0; role < ESTATE_ROLES; role++)
		length += snprintf(text + length, sizeof(text) - (size_t)length, " %d",
				   estate->fds[role]);
	setenv(VARIABLE, text, true);
	setenv("LD_BIND_NOW", "1", true);
}

static void set_flags(const struct estate *estate, int flags)
{
	for (size_t role = 0; role < ESTATE_ROLES; role++)
		fcntl(estate->fds[role], F_SETFD, flags);
}

int estate_exec(const struct estate *estate, enum estate_heir heir, const char *program)
{
	set_variables(estate, heir);
	if (estate->state->shares_descriptors)
		descriptors_bequeath(heir == ESTATE_FOR_KEEPER);
	set_flags(estate, 0);
	execv(program, estate->argv);

	const int status = -errno;

	set_flags(estate, FD_CLOEXEC);
	unsetenv(VARIABLE);
	return status;
}

/* A fork would make the daemon's pages copy-on-write. */
pid_t estate_spawn_keeper(const struct estate *estate)
{
	const bool is_shared = estate->state->shares_descriptors;
	posix_spawn_file_actions_t files;
	posix_spawnattr_t attributes;
	sigset_t all;
	int status = 0;
	pid_t pid = 0;

	sigfillset(&all);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigmask(&attributes, &all);
	posix_spawnattr_setflags(&attributes,
				 POSIX_SPAWN_SETSIGMASK |
					 (is_shared ? POSIX_SPAWN_SETPGROUP : POSIX_SPAWN_SETSID));
	if (is_shared)
		descriptors_bequeath(true);
	posix_spawn_file_actions_init(&files);
	/* Copying a descriptor onto itself keeps it open through exec. */
	for (const int *fd = estate->fds; status == 0 && fd < estate->fds + ESTATE_ROLES; fd++)
		status = *fd < 0 ? 0 : posix_spawn_file_actions_adddup2(&files, *fd, *fd);
	set_variables(estate, ESTATE_FOR_KEEPER);
	status = status
			 ?: posix_spawn(&pid, "/proc/self/exe", &files, &attributes, estate->argv,
					environ);
	unsetenv(VARIABLE);
	posix_spawn_file_actions_destroy(&files);
	posix_spawnattr_destroy(&attributes);
	return status ? -status : pid;
}

static int check_version(const struct state *state, struct error *error)
{
	if (!state || memcmp(state->magic, MAGIC, sizeof(state->magic)) != 0)
		return error_set(error, -EINVAL, VARIABLE " names no state of a daemon; unset it");
	if (state->version != STATE_VERSION)
		return error_set(error, -EPROTO,
				 "fassd " FASS_VERSION
				 " reads version %d of the daemon's state, and "
				 "the running one has version %u; stop and start the service",
				 STATE_VERSION, state->version);
	if (state->flavour != FLAVOUR)
		return error_set(
			error, -EPROTO,
			"the running fassd was built for another word size, or with another "
			"kind of libsodium; stop and start the service");
	return 0;
}

int estate_inherit(struct estate *estate, char **argv, struct error *error)
{
	char *text = secure_getenv(VARIABLE);

	if (!text)
		return ESTATE_FOR_NOBODY;

	const bool is_trial = strtol(text, &text, 10) == ESTATE_FOR_TRIAL;

	clear(estate, argv);
	for (size_t role = 0; role < ESTATE_ROLES && *text; role++)
		estate->fds[role] = (int)strtol(text, &text, 10);
	unsetenv(VARIABLE);
	set_flags(estate, FD_CLOEXEC);
	map_state(estate);
	return check_version(estate->state, error)
		       ?: is_trial ? ESTATE_FOR_TRIAL
				   : ESTATE_FOR_KEEPER;
}

void estate_drop(struct estate *estate, enum estate_role role)
{
	if (estate->fds[role] >= 0)
		close(estate->fds[role]);
	estate->fds[role] = -1;
}

void state_set_settings(struct state *state, const char *text)
{
	const uint32_t spare = (state->settings_index + 1) % STATE_PROPOSAL;

	snprintf(state->settings[spare], sizeof(state->settings[spare]), "%s", text);
	state->settings_index = spare;
}
