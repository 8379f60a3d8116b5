/*
 * Sizes and durations as people write them. The parsers allocate nothing and ignore the locale,
 * because they also run inside other people's programs. They return 0, -EINVAL or -ERANGE.
 */
#pragma once

#include <stdint.h>

#define HOUR_S UINT64_C(3600)
#define DAY_S (24 * HOUR_S)
#define YEAR_S (365 * DAY_S + 6 * HOUR_S)

/* "4096", "64M", "1.5g", "64 MiB" (powers of 1024); "64MB" (powers of 1000). */
int units_parse_size(const char *text, uint64_t *bytes);

/* A size, or a share of this machine's RAM: "25%". */
int units_parse_budget(const char *text, uint64_t *bytes);

/* "90d", "10y", "12h". A year is 365.25 days. */
int units_parse_duration(const char *text, uint64_t *seconds);

struct units_text {
	char text[24];
};

/* Rounded for reading: "812 B", "1.5 MiB". */
struct units_text units_size(uint64_t bytes);
