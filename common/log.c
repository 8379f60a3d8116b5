#include "common/log.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

/* A process has one standard error, so this state is the process's too. */
static struct {
	const char *name;
	_Atomic enum log_level level;
	int fd;
	bool is_socket;
	bool is_journal;
	unsigned dropped;
	bool (*take)(void *context, enum log_level level, const char *text);
	void *take_context;
} sink = {.name = "fass", .level = LOG_LEVEL_INFO, .fd = STDERR_FILENO};

static bool is_journal(const struct stat *status)
{
	const char *stream = getenv("JOURNAL_STREAM");
	char ours[48];

	snprintf(ours, sizeof(ours), "%llu:%llu", (unsigned long long)status->st_dev,
		 (unsigned long long)status->st_ino);
	return stream && strcmp(stream, ours) == 0;
}

void log_start(const char *name, enum log_level level)
{
	struct stat status;

	sink.name = name;
	sink.level = level;
	if (sink.fd != STDERR_FILENO || fstat(STDERR_FILENO, &status) < 0)
		return;
	sink.is_socket = S_ISSOCK(status.st_mode);
	sink.is_journal = is_journal(&status);
	if (S_ISFIFO(status.st_mode) || S_ISCHR(status.st_mode)) {
		/* O_NONBLOCK on the inherited description would reach all who share it. */
		int fd = open("/proc/self/fd/2", O_WRONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);

		if (fd >= 0)
			sink.fd = fd;
	}
}

void log_set_level(enum log_level level)
{
	sink.level = level;
}

void log_divert(bool (*take)(void *context, enum log_level level, const char *text), void *context)
{
	sink.take = take;
	sink.take_context = context;
}

int log_fd(void)
{
	return sink.fd;
}

static bool emit(const char *line, size_t bytes)
{
	struct pollfd room = {.fd = sink.fd, .events = POLLOUT};

	if (sink.is_socket)
		return send(sink.fd, line, bytes, MSG_DONTWAIT | MSG_NOSIGNAL) > 0;
	return poll(&room, 1, 0) == 1 && write(sink.fd, line, bytes) > 0;
}

static bool emit_text(enum log_level level, const char *text)
{
	char line[1024];
	const char *label = level == LOG_LEVEL_WARNING ? "warning: " : "";
	size_t at = (size_t)(sink.is_journal ? snprintf(line, 64, "<%d>", level)
					     : snprintf(line, 64, "%.32s: %s", sink.name, label));

	for (; *text && at < sizeof(line) - sizeof("\\xNN"); text++) {
		unsigned char byte = (unsigned char)*text;

		if (byte < ' ' || byte == 0x7f)
			at += (size_t)snprintf(line + at, sizeof("\\xNN"), "\\x%02x", byte);
		else
			line[at++] = *text;
	}
	line[at++] = '\n';
	return emit(line, at);
}

static void emit_counting_drops(enum log_level level, const char *text)
{
	if (sink.dropped) {
		char note[80];

		snprintf(note, sizeof(note), "%u lines were dropped: the log was not being read",
			 sink.dropped);
		if (emit_text(LOG_LEVEL_WARNING, note))
			sink.dropped = 0;
	}
	if (!emit_text(level, text))
		sink.dropped++;
}

void log_line(enum log_level level, const char *format, ...)
{
	int saved_errno = errno;
	char text[768];
	va_list arguments;

	if (level > sink.level)
		return;
	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	if (!sink.take || !sink.take(sink.take_context, level, text))
		emit_counting_drops(level, text);
	errno = saved_errno;
}
