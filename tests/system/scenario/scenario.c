#include "tests/system/scenario/scenario.h"

#include "tests/skip.h"

#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/wait.h>
#include <unistd.h>

#define EXIT_USAGE 2
#define RAW_PREFIX "raw_"

/* The linker's bounds of the section that SCENARIO() fills. */
extern const struct scenario *const first_scenario[] __asm__("__start_scenarios");
extern const struct scenario *const last_scenario[] __asm__("__stop_scenarios");

bool scenario_plain, scenario_raw;

static void say(int fd, const char *text)
{
	if (write(fd, text, strlen(text)) < 0)
		_exit(EXIT_FAILURE);
}

void scenario_fail(const char *format, ...)
{
	char cause[400], line[512];
	int error = errno;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(cause, sizeof(cause), format, arguments);
	va_end(arguments);
	snprintf(line, sizeof(line), "scenario: %s (pid %d, errno %d)\n", cause, getpid(), error);
	say(STDERR_FILENO, line);
	_exit(EXIT_FAILURE);
}

void scenario_skip(const char *reason)
{
	say(STDOUT_FILENO, reason);
	_exit(EXIT_SKIPPED);
}

void scenario_done(void)
{
	say(STDOUT_FILENO, "done\n");
}

void scenario_say_paused(void)
{
	say(STDOUT_FILENO, "paused\n");
}

void scenario_pause(void)
{
	char newline;

	scenario_say_paused();
	EXPECT(read(STDIN_FILENO, &newline, 1) >= 0);
}

size_t scenario_random(size_t limit)
{
	size_t number;

	EXPECT(getrandom(&number, sizeof(number), 0) == sizeof(number));
	return number % limit;
}

pid_t child_fork(void)
{
	pid_t child = fork();

	EXPECT(child >= 0);
	return child;
}

void child_await(pid_t child)
{
	int status;

	EXPECT(waitpid(child, &status, 0) == child);
	if (WIFSIGNALED(status))
		raise(WTERMSIG(status));
	EXPECT(status == 0);
}

int child_await_signal(pid_t child)
{
	int status;

	EXPECT(waitpid(child, &status, 0) == child);
	EXPECT(WIFSIGNALED(status));
	return WTERMSIG(status);
}

static void describe(const char *prefix, const char *name, unsigned traits)
{
	printf("%s%s%s%s%s%s%s%s\n", prefix, name, traits & RACY ? " racy" : "",
	       traits & ROOT ? " root" : "", traits & MOVE_ONLY ? " move-only" : "",
	       traits & FASS_ONLY ? " fass-only" : "", *prefix ? " raw" : "",
	       traits & ALSO_UNMARKED ? " also-unmarked" : "");
}

static void list(void)
{
	for (const struct scenario *const *entry = first_scenario; entry < last_scenario; entry++) {
		unsigned traits = (*entry)->traits;

		if (traits & DRIVEN)
			continue;
		describe("", (*entry)->name, traits);
		if (traits & ALSO_RAW)
			describe(RAW_PREFIX, (*entry)->name,
				 traits | (traits & RAW_MOVE_ONLY ? MOVE_ONLY : 0));
	}
}

static const struct scenario *find(const char *name)
{
	scenario_raw = strncmp(name, RAW_PREFIX, strlen(RAW_PREFIX)) == 0;
	if (scenario_raw)
		name += strlen(RAW_PREFIX);
	for (const struct scenario *const *entry = first_scenario; entry < last_scenario; entry++)
		if (strcmp((*entry)->name, name) == 0)
			return *entry;
	return NULL;
}

int main(int argc, char **argv)
{
	if (argc == 2 && strcmp(argv[1], "--list") == 0) {
		list();
		return EXIT_SUCCESS;
	}
	scenario_plain = argc == 3 && strcmp(argv[2], "--plain") == 0;
	const struct scenario *scenario = argc == 2 || scenario_plain ? find(argv[1]) : NULL;

	if (!scenario) {
		fprintf(stderr, "usage: %s --list | NAME [--plain]\n", argv[0]);
		return EXIT_USAGE;
	}
	scenario->run();
	scenario_done();
	return EXIT_SUCCESS;
}
