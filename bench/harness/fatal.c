#include "bench/harness/fatal.h"

#include "common/util.h"

#include <err.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

void progress(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vwarnx(format, arguments);
	va_end(arguments);
}

void fatal(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vwarnx(format, arguments);
	va_end(arguments);
	exit(EXIT_FAILURE);
}

static void *must_have(void *memory)
{
	if (!memory)
		fatal("out of memory");
	return memory;
}

void *allocate(size_t count, size_t size)
{
	return must_have(calloc(MAX(count, 1), size));
}

void *reallocate(void *array, size_t count, size_t size)
{
	return must_have(reallocarray(array, MAX(count, 1), size));
}

char *text_new(const char *format, ...)
{
	va_list arguments;
	char *text;

	va_start(arguments, format);
	int length = vasprintf(&text, format, arguments);
	va_end(arguments);
	return must_have(length < 0 ? NULL : text);
}

void free_variable(void *variable)
{
	free(*(void **)variable);
}
