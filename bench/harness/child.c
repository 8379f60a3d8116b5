#include "bench/harness/child.h"

#include "bench/harness/clock.h"
#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* A guest that swaps is silent for longest. Its own time limits come first, and say more. */
#define SILENCE_LIMIT_S 2400

char *shell_quote(const char *text)
{
	char *word = allocate(4 * strlen(text) + 3, 1);
	char *end = word;

	*end++ = '\'';
	for (; *text; text++) {
		if (*text == '\'')
			end = stpcpy(end, "'\\''");
		else
			*end++ = *text;
	}
	*end = '\'';
	return word;
}

struct child child_start(const char *command, char *const environment[])
{
	int input[2], output[2];

	if (pipe2(input, O_CLOEXEC) < 0 || pipe2(output, O_CLOEXEC) < 0)
		fatal("cannot make a pipe: %m");

	struct child child = {.input_fd = input[1], .output_fd = output[0], .start_s = now_s()};

	child.pid = fork();
	if (child.pid < 0)
		fatal("cannot start a process: %m");
	if (child.pid == 0) {
		prctl(PR_SET_PDEATHSIG, SIGTERM);
		setpgid(0, 0);
		/* Its group is in the terminal's background, but may write there. */
		signal(SIGTTOU, SIG_IGN);
		dup2(input[0], STDIN_FILENO);
		dup2(output[1], STDOUT_FILENO);
		for (; environment && *environment; environment++)
			putenv(*environment);
		execl("/bin/sh", "sh", "-c", command, NULL);
		_exit(127);
	}
	setpgid(child.pid, child.pid);
	close(input[0]);
	close(output[1]);
	return child;
}

static size_t read_output(const struct child *child, char *buffer, size_t size)
{
	struct pollfd output = {.fd = child->output_fd, .events = POLLIN};

	if (poll(&output, 1, SILENCE_LIMIT_S * 1000) == 0) {
		progress("process %d has been silent for %d s: killing it", child->pid,
			 SILENCE_LIMIT_S);
		kill(-child->pid, SIGKILL);
		return 0;
	}

	ssize_t length = read(child->output_fd, buffer, size);

	return length < 0 ? 0 : (size_t)length;
}

char *child_read_line(const struct child *child)
{
	char line[256];

	for (size_t length = 0; length < sizeof(line) && read_output(child, line + length, 1);
	     length++)
		if (line[length] == '\n')
			return text_new("%.*s", (int)length, line);
	return NULL;
}

struct outcome child_finish(const struct child *child)
{
	struct outcome outcome = {0};
	size_t size, length;
	char buffer[65536];
	int status;
	FILE *output = open_memstream(&outcome.output, &size);

	if (!output)
		fatal("out of memory");
	close(child->input_fd);
	while ((length = read_output(child, buffer, sizeof(buffer))))
		fwrite(buffer, 1, length, output);
	if (waitpid(child->pid, &status, 0) < 0)
		fatal("cannot wait for process %d: %m", child->pid);
	outcome.seconds = now_s() - child->start_s;
	outcome.status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
	close(child->output_fd);
	if (fclose(output))
		fatal("out of memory");
	return outcome;
}

int child_stop(const struct child *child)
{
	kill(child->pid, SIGTERM);

	struct outcome outcome = child_finish(child);

	free(outcome.output);
	return outcome.status;
}

struct outcome child_run(const char *command, char *const environment[])
{
	struct child child = child_start(command, environment);

	return child_finish(&child);
}
