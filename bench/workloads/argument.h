/* The numbers on a workload's command line. */
#pragma once

#include <err.h>
#include <stdlib.h>

static inline size_t argument_number(const char *text, size_t least, size_t most)
{
	char *end;
	size_t value = strtoul(text, &end, 10);

	if (end == text || *end || value < least || value > most)
		errx(2, "'%s' is not a number from %zu to %zu", text, least, most);
	return value;
}
