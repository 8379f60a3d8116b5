#include "bench/harness/memory.h"

#include "bench/harness/fatal.h"
#include "common/util.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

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
