/*
 * Debian's static libraries are built for glibc, and call a few functions that musl lacks. This
 * file supplies those, for scripts/toolchain.sh. A toolchain that is made for musl needs none.
 *
 * Most come from _FORTIFY_SOURCE. Each ends the program if a buffer would overflow, as in glibc.
 */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif

#include <errno.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void require_room(size_t bytes, size_t room)
{
	if (bytes > room)
		abort();
}

void *__memcpy_chk(void *to, const void *from, size_t bytes, size_t room)
{
	require_room(bytes, room);
	return memcpy(to, from, bytes);
}

char *__strcpy_chk(char *to, const char *from, size_t room)
{
	return __memcpy_chk(to, from, strlen(from) + 1, room);
}

char *__strncpy_chk(char *to, const char *from, size_t bytes, size_t room)
{
	require_room(bytes, room);
	return strncpy(to, from, bytes);
}

void __explicit_bzero_chk(void *to, size_t bytes, size_t room)
{
	require_room(bytes, room);
	explicit_bzero(to, bytes);
}

int __vsnprintf_chk(char *to, size_t bytes, int level, size_t room, const char *format,
		    va_list arguments)
{
	(void)level;
	require_room(bytes, room);
	return vsnprintf(to, bytes, format, arguments);
}

int __snprintf_chk(char *to, size_t bytes, int level, size_t room, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);

	int length = __vsnprintf_chk(to, bytes, level, room, format, arguments);

	va_end(arguments);
	return length;
}

int __sprintf_chk(char *to, int level, size_t room, const char *format, ...)
{
	va_list arguments;

	(void)level;
	va_start(arguments, format);

	/* An unknown room is SIZE_MAX, and musl refuses any above INT_MAX. */
	int length = vsnprintf(to, room < INT_MAX ? room : INT_MAX, format, arguments);

	va_end(arguments);
	if (length >= 0)
		require_room((size_t)length + 1, room);
	return length;
}

int __vasprintf_chk(char **to, int level, const char *format, va_list arguments)
{
	(void)level;
	return vasprintf(to, format, arguments);
}

int __vfprintf_chk(FILE *file, int level, const char *format, va_list arguments)
{
	(void)level;
	return vfprintf(file, format, arguments);
}

int __fprintf_chk(FILE *file, int level, const char *format, ...)
{
	va_list arguments;

	(void)level;
	va_start(arguments, format);

	int length = vfprintf(file, format, arguments);

	va_end(arguments);
	return length;
}

int __printf_chk(int level, const char *format, ...)
{
	va_list arguments;

	(void)level;
	va_start(arguments, format);

	int length = vprintf(format, arguments);

	va_end(arguments);
	return length;
}

/* libev's file watcher calls this on 32-bit processors. FASS starts no such watcher. */
__attribute__((weak)) int __lxstat(int version, const char *path, void *status)
{
	(void)version, (void)path, (void)status;
	errno = ENOSYS;
	return -1;
}

/* For scripts/small: takes the place of libsodium's start-up code for a primitive that is left out.
 */
int choose_nothing(void)
{
	return 0;
}
