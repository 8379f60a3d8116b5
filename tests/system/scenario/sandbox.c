/* What programs do to shut themselves in. */
#include "common/sys.h"
#include "tests/system/scenario/calls.h"

#include <dirent.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>

#define FIRST_FREE_FD (STDERR_FILENO + 1)
#define NOBODY 65534

/* Old memory is intact and still paged, and so is new memory, here and in a child. */
static void carry_on(struct region region)
{
	region = region_cycle(region);
	region_evict(region);
	pid_t child = child_fork();

	if (child == 0) {
		region_cycle(region);
		_exit(0);
	}
	region_cycle(region_map(REGION_BYTES / 4));
	child_await(child);
}

static int highest_descriptor(void)
{
	DIR *directory = opendir("/proc/self/fd");
	long highest = 0;

	EXPECT(directory);
	for (const struct dirent *entry; (entry = readdir(directory));)
		highest = MAX(highest, strtol(entry->d_name, NULL, 10));
	closedir(directory);
	return (int)highest;
}

/* Puts a socket at every number that was in use. FASS must neither use nor close it. */
static void reuse_numbers(struct region region, int highest)
{
	struct stat expected, found;
	struct rlimit limit;
	int ends[2];
	char byte;

	EXPECT(getrlimit(RLIMIT_NOFILE, &limit) == 0);
	limit.rlim_cur = limit.rlim_max;
	EXPECT(setrlimit(RLIMIT_NOFILE, &limit) == 0);
	EXPECT(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0, ends) == 0);
	for (int fd = ends[1] + 1; fd <= highest; fd++)
		EXPECT(CALL(dup3, ends[1], fd, 0) == fd);
	carry_on(region);
	EXPECT_ERROR(read(ends[0], &byte, 1) < 0, EAGAIN);
	EXPECT(fstat(ends[1], &expected) == 0);
	for (int fd = ends[1] + 1; fd <= highest; fd++)
		EXPECT(fstat(fd, &found) == 0 && found.st_ino == expected.st_ino);
}

SCENARIO(close_a_range, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);

	EXPECT(CALL(close_range, FIRST_FREE_FD, ~0U, 0) == 0);
	carry_on(region);
}

SCENARIO(close_each_descriptor_and_reuse, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);
	int highest = highest_descriptor();

	for (int fd = FIRST_FREE_FD; fd <= highest; fd++)
		(void)CALL(close, fd);
	reuse_numbers(region, highest);
}

SCENARIO(close_before_any_paging, ALSO_RAW)
{
	EXPECT(CALL(close_range, FIRST_FREE_FD, ~0U, 0) == 0);
	carry_on(region_map(REGION_BYTES));
}

SCENARIO(duplicate_over_every_number, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);

	reuse_numbers(region, highest_descriptor());
}

/* FASS must hold no copy of the program's descriptors, and take no low number. */
SCENARIO(descriptors_behave_as_usual, 0)
{
	int ends[2];
	char byte;

	EXPECT(pipe2(ends, O_NONBLOCK) == 0);
	struct region region = region_paged_out(REGION_BYTES);

	EXPECT(dup(ends[0]) == ends[1] + 1);
	EXPECT(close(ends[1]) == 0 && read(ends[0], &byte, 1) == 0);
	region_check(region);
}

/* Sandboxes forbid new descriptors like this. */
SCENARIO(no_descriptor_to_spare, 0)
{
	struct region region = region_paged_out(REGION_BYTES);

	EXPECT(setrlimit(RLIMIT_NOFILE, &(struct rlimit){FIRST_FREE_FD, FIRST_FREE_FD}) == 0);
	region_cycle(region_map(REGION_BYTES));
	region_check(region);
}

static void enter_empty_root(void)
{
	EXPECT(mkdir("root", 0755) == 0 && chroot("root") == 0 && chdir("/") == 0);
}

SCENARIO(change_root, ROOT)
{
	struct region region = region_paged_out(REGION_BYTES);

	enter_empty_root();
	carry_on(region);
}

SCENARIO(change_root_before_any_paging, ROOT)
{
	enter_empty_root();
	carry_on(region_map(REGION_BYTES));
}

/* The child's only way to the daemon is the connection of a parent that is gone. */
SCENARIO(change_root_and_leave_a_child, ROOT | ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);
	pid_t parent = getpid();

	enter_empty_root();
	if (call_fork() != 0)
		_exit(0);
	while (getppid() == parent)
		usleep(1000);
	region_check(region);
	region_cycle(region);
}

/* As setpriv does it: only the calling thread keeps the capability to change its groups. */
static void drop_root(uid_t id)
{
	struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
	struct __user_cap_data_struct sets[2];

	EXPECT(prctl(PR_SET_KEEPCAPS, 1) == 0 && setresuid(id, id, id) == 0);
	EXPECT(syscall(SYS_capget, &header, sets) == 0);
	sets[0].effective = sets[0].permitted;
	EXPECT(syscall(SYS_capset, &header, sets) == 0);
	EXPECT(setresgid(id, id, id) == 0 && setgroups(0, NULL) == 0);
	sets[0] = sets[1] = (struct __user_cap_data_struct){0};
	EXPECT(syscall(SYS_capset, &header, sets) == 0);
}

static void expect_no_privilege(const char *thread)
{
	char text[2048];

	snprintf(text, sizeof(text), "/proc/self/task/%s/status", thread);
	ssize_t got = read(open(text, O_RDONLY), text, sizeof(text) - 1);

	EXPECT(got > 0);
	text[got] = '\0';
	EXPECT(strstr(text,
		      "\nUid:\t65533\t65533\t65533\t65533\nGid:\t65533\t65533\t65533\t65533\n"));
	EXPECT(strstr(text, "\nGroups:\t \n") && strstr(text, "\nCapPrm:\t0000000000000000\n"));
}

/* Through libc, the listing would lack FASS's thread. */
static void expect_no_privileged_thread(void)
{
	int threads = open("/proc/self/task", O_RDONLY | O_DIRECTORY);
	struct dirent64 entry;

	EXPECT(threads >= 0);
	while (call_raw(SYS_getdents64, (long)threads, &entry, 32L) > 0)
		if (entry.d_name[0] != '.')
			expect_no_privilege(entry.d_name);
}

/* The new user is not even in the socket's group. No thread may be left behind as root. */
SCENARIO(drop_root_and_fork, ROOT)
{
	struct region region = region_paged_out(REGION_BYTES);

	EXPECT(setgroups(1, &(gid_t){1}) == 0);
	drop_root(NOBODY - 1);
	expect_no_privileged_thread();
	carry_on(region);
}

/* As a program does in each of the threads that it can see. */
SCENARIO(drop_root_through_syscall, ROOT)
{
	struct region region = region_paged_out(REGION_BYTES);
	const long id = NOBODY - 1;

	EXPECT(syscall(SYS_IDS(setgroups), 0L, NULL) == 0);
	EXPECT(syscall(SYS_IDS(setresgid), id, id, id) == 0);
	EXPECT(syscall(SYS_IDS(setresuid), id, id, id) == 0);
	expect_no_privileged_thread();
	region_cycle(region);
}

SCENARIO(drop_root_before_any_paging, ROOT)
{
	drop_root(NOBODY - 1);
	carry_on(region_map(REGION_BYTES));
}

static void require_user_namespaces(void)
{
	long child = call_raw(SYS_clone, (long)(CLONE_NEWUSER | SIGCHLD), 0L, 0L, 0L, 0L);

	if (child == 0)
		_exit(0);
	if (child < 0)
		scenario_skip("user namespaces are absent or forbidden");
	child_await((pid_t)child);
}

/* The kernel allows this only to a process with one thread. The child has pid 1. */
SCENARIO(unshare_namespaces, RACY)
{
	require_user_namespaces();
	struct region region = region_paged_out(REGION_BYTES);

	EXPECT(unshare(CLONE_NEWUSER | CLONE_NEWNS | CLONE_NEWNET) == 0);
	region = region_cycle(region);
	EXPECT(unshare(CLONE_NEWPID) == 0);
	pid_t child = child_fork();

	if (child == 0) {
		carry_on(region);
		_exit(0);
	}
	child_await(child);
	region_check(region);
}

/* After this call the kernel starts no thread for the process, so the agent must start before. */
SCENARIO(unshare_users_and_pids_at_once, 0)
{
	require_user_namespaces();
	struct region region = region_paged_out(REGION_BYTES);

	EXPECT(syscall(SYS_unshare, CLONE_NEWUSER | CLONE_NEWPID) == 0);
	region = region_cycle(region);
	EXPECT(unshare(CLONE_NEWUTS) == 0);
	pid_t child = child_fork();

	EXPECT((getpid() == 1) == (child == 0));
	region_cycle(region);
	if (child == 0)
		_exit(0);
	child_await(child);
}

static void enter(pid_t owner, const char *kind)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/ns/%s", owner, kind);
	EXPECT(setns(open(path, O_RDONLY), 0) == 0);
}

SCENARIO(enter_namespaces, RACY)
{
	require_user_namespaces();
	pid_t owner = child_fork();
	int status;

	if (owner == 0) {
		EXPECT(unshare(CLONE_NEWUSER | CLONE_NEWNS) == 0);
		raise(SIGSTOP);
		_exit(0);
	}
	struct region region = region_paged_out(REGION_BYTES);

	EXPECT(waitpid(owner, &status, WUNTRACED) == owner && WIFSTOPPED(status));
	enter(owner, "user");
	enter(owner, "mnt");
	EXPECT(kill(owner, SIGCONT) == 0);
	child_await(owner);
	carry_on(region);
}
