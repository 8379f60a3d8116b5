#include "fassd/kernel/textfile.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

__attribute__((format(printf, 2, 0))) static int open_formatted(int flags, const char *path_format,
								va_list arguments)
{
	char path[PATH_MAX];

	vsnprintf(path, sizeof(path), path_format, arguments);
	return open(path, flags | O_CLOEXEC);
}

bool textfile_read(char *text, size_t bytes, const char *path_format, ...)
{
	va_list arguments;

	va_start(arguments, path_format);

	int fd = open_formatted(O_RDONLY, path_format, arguments);
	ssize_t got = fd < 0 ? -1 : read(fd, text, bytes - 1);

	va_end(arguments);
	if (fd >= 0)
		close(fd);
	text[got < 0 ? 0 : got] = '\0';
	return got > 0;
}

int textfile_write(const char *text, const char *path_format, ...)
{
	va_list arguments;

	va_start(arguments, path_format);

	int fd = open_formatted(O_WRONLY, path_format, arguments);
	int status = fd < 0 || write(fd, text, strlen(text)) < 0 ? -errno : 0;

	va_end(arguments);
	if (fd >= 0)
		close(fd);
	return status;
}

const char *textfile_field(const char *text, const char *key)
{
	for (const char *found = text; (found = strstr(found, key)); found++)
		if (found == text || found[-1] == '\n')
			return found + strlen(key);
	return NULL;
}

uint64_t textfile_number(const char *text, const char *key)
{
	const char *field = textfile_field(text, key);

	return field ? strtoull(field, NULL, 10) : 0;
}

long textfile_each_line(const char *path, bool (*visit)(void *context, const char *line),
			void *context)
{
	char chunk[4096];
	char line[256];
	size_t length = 0;
	long lines = 0;
	bool goes_on = true;
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t got = 0;

	if (fd < 0)
		return -errno;
	while (goes_on && (got = read(fd, chunk, sizeof(chunk))) > 0) {
		for (ssize_t at = 0; goes_on && at < got; at++) {
			if (chunk[at] == '\n') {
				line[length] = '\0';
				length = 0;
				lines++;
				goes_on = visit(context, line);
			} else if (length < sizeof(line) - 1) {
				line[length++] = chunk[at];
			}
		}
	}
	if (got < 0)
		lines = -errno;
	close(fd);
	return lines;
}

/* One of the two functions is given. */
struct listing {
	bool (*number)(void *context, int number);
	bool (*folder)(void *context, const char *name);
	void *context;
	long count;
};

static bool visit_entry(struct listing *listing, const struct dirent *entry)
{
	char *end;
	const long number = strtol(entry->d_name, &end, 10);

	if (listing->number ? *end != '\0' : entry->d_type != DT_DIR || entry->d_name[0] == '.')
		return true;
	listing->count++;
	return listing->number ? listing->number(listing->context, (int)number)
			       : listing->folder(listing->context, entry->d_name);
}

static long list(const char *path, struct listing listing)
{
	/* With 64-bit offsets this is the kernel's record. musl has no names that end in 64. */
	_Alignas(struct dirent) char chunk[2048];
	bool goes_on = true;
	int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	ssize_t got;

	if (fd < 0)
		return -errno;
	while (goes_on && (got = syscall(SYS_getdents64, fd, chunk, sizeof(chunk))) > 0) {
		for (ssize_t at = 0; goes_on && at < got;) {
			const struct dirent *entry = (const void *)(chunk + at);

			at += entry->d_reclen;
			goes_on = visit_entry(&listing, entry);
		}
	}
	close(fd);
	return listing.count;
}

long textfile_each_number(const char *path, bool (*visit)(void *context, int number), void *context)
{
	return list(path, (struct listing){.number = visit, .context = context});
}

long textfile_each_folder(const char *path, bool (*visit)(void *context, const char *name),
			  void *context)
{
	return list(path, (struct listing){.folder = visit, .context = context});
}
