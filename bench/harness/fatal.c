#include "bench/harness/fatal.h"

#include <err.h>
#include <stdarg.h>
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
