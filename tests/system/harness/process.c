#include "tests/system/harness/process.h"

#include <fcntl.h>
#include <glob.h>
#include <grp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#define MAX_ARGUMENTS 64
#define EXIT_NOT_STARTED 127

static size_t append(const char **argv, size_t count, const char *const *list)
{
	for (; list && *list; list++) {
		ck_assert_uint_lt(count, MAX_ARGUMENTS);
		argv[count++] = *list;
	}
	return count;
}

static bool drop_root(void)
{
	const gid_t group = HARNESS_NOBODY;

	return setgroups(1, &group) == 0 && setgid(group) == 0 && setuid(HARNESS_NOBODY) == 0;
}

static _Noreturn void execute(const struct command *command, const char **argv, const char *preload)
{
	if (command->socket) {
		setenv("FASS_SOCKET", command->socket, 1);
		setenv("LD_PRELOAD", preload, 1);
	}
	for (const char *const *entry = command->env; entry && *entry; entry++)
		putenv((char *)*entry);
	closefrom(STDERR_FILENO + 1);
	if (!command->unprivileged || drop_root())
		execvp(argv[0], (char **)argv);
	perror(argv[0]);
	_exit(EXIT_NOT_STARTED);
}

struct process process_start(struct command command)
{
	static unsigned started;
	const char *argv[MAX_ARGUMENTS + 1] = {command.argv[0]};
	const char *preload = harness_path(HARNESS_PRELOAD);
	struct process process = {.name = basename(argv[0])};
	int input[2], output[2];

	append(argv, append(argv, 1, command.argv + 1), command.more);
	/* The build tree may be closed to other users. */
	if (command.unprivileged && command.socket)
		preload = harness_copy(preload);
	if (command.unprivileged && argv[0][0] == '/')
		argv[0] = harness_copy(argv[0]);

	process.err_path = harness_format("%03u-%s.stderr", started++, process.name);
	int err = open(process.err_path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);

	ck_assert_int_ge(err, 0);
	ck_assert_int_eq(pipe2(input, O_CLOEXEC), 0);
	ck_assert_int_eq(pipe2(output, O_CLOEXEC), 0);
	process.pid = fork();
	if (process.pid == 0) {
		dup2(input[0], STDIN_FILENO);
		dup2(output[1], STDOUT_FILENO);
		dup2(err, STDERR_FILENO);
		execute(&command, argv, preload);
	}
	ck_assert_int_gt(process.pid, 0);
	close(input[0]);
	close(output[1]);
	close(err);
	process.input = fdopen(input[1], "w");
	process.output = fdopen(output[0], "r");
	return process;
}

void process_finish(struct process *process)
{
	char chunk[BUFSIZ];
	size_t length, got;
	FILE *out = open_memstream(&process->out, &length);
	int status;

	fclose(process->input);
	while ((got = fread(chunk, 1, sizeof(chunk), process->output)) > 0)
		fwrite(chunk, 1, got, out);
	fclose(out);
	fclose(process->output);
	ck_assert_int_eq(waitpid(process->pid, &status, 0), process->pid);
	process->status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
	process->err = harness_read(process->err_path);
}

void process_succeed(struct process *process)
{
	process_finish(process);
	ck_assert_msg(process->status == 0, "%s ended with status %d: %.300s", process->name,
		      process->status, process->err);
}

struct process process_run(struct command command)
{
	struct process process = process_start(command);

	process_finish(&process);
	return process;
}

bool process_running(const struct process *process)
{
	siginfo_t info = {0};

	return waitid(P_PID, (id_t)process->pid, &info, WEXITED | WNOHANG | WNOWAIT) == 0 &&
	       info.si_pid == 0;
}

/* The id of its thread with this name, or 0. */
static pid_t find_thread(const struct process *process, const char *name)
{
	const char *line = harness_format("%s\n", name);
	glob_t threads = {0};
	pid_t found = 0;

	glob(harness_format("/proc/%d/task/*", process->pid), 0, NULL, &threads);
	for (char **path = threads.gl_pathv; path && *path; path++)
		if (strcmp(harness_read(harness_format("%s/comm", *path)), line) == 0)
			found = (pid_t)strtol(basename(*path), NULL, 10);
	globfree(&threads);
	return found;
}

pid_t process_stop_thread(const struct process *process, const char *name)
{
	pid_t thread = find_thread(process, name);

	ck_assert_int_gt(thread, 0);
	ck_assert_int_eq(ptrace(PTRACE_SEIZE, thread, NULL, (long)PTRACE_O_TRACESYSGOOD), 0);
	ck_assert_msg(ptrace(PTRACE_INTERRUPT, thread, NULL, NULL) == 0, "ptrace: %m");
	ck_assert_int_eq(waitpid(thread, NULL, __WALL), thread);
	return thread;
}

void process_await_pause(struct process *process)
{
	char line[16];

	ck_assert_msg(fgets(line, sizeof(line), process->output), "%s ended early", process->name);
	ck_assert_str_eq(line, "paused\n");
}

void process_resume(struct process *process)
{
	ck_assert_int_eq(write(fileno(process->input), "\n", 1), 1);
}

void process_await_message(const struct process *process, const char *text)
{
	unsigned waited_ms = 0;

	while (!strstr(harness_read(process->err_path), text))
		ck_assert_msg(harness_patient(&waited_ms), "%s never said \"%s\"", process->name,
			      text);
}
