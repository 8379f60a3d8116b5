#include "common/units.h"

#include "common/sys.h"
#include "common/util.h"

#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/sysinfo.h>

#define DIGITS "0123456789"
#define BLANKS " \t"

/* A number as it was written, so that no digit is lost before its unit is known. */
struct quantity {
	const char *whole;
	size_t whole_digits;
	const char *fraction;
	size_t fraction_digits;
	const char *unit;
};

struct unit {
	const char *name; /* in lower case */
	uint64_t worth;
};

static const struct unit size_units[] = {
	{"", 1},
	{"b", 1},
	{"k", KIB},
	{"kib", KIB},
	{"m", MIB},
	{"mib", MIB},
	{"g", GIB},
	{"gib", GIB},
	{"t", 1024 * GIB},
	{"tib", 1024 * GIB},
	{"kb", 1000},
	{"mb", 1000000},
	{"gb", 1000000000},
	{"tb", 1000000000000},
	{NULL, 0},
};

/* There is no "m": it could mean minutes or months. */
static const struct unit duration_units[] = {
	{"s", 1},	  {"min", 60},	 {"h", HOUR_S}, {"d", DAY_S},
	{"w", 7 * DAY_S}, {"y", YEAR_S}, {NULL, 0},
};

static bool split(const char *text, struct quantity *quantity)
{
	*quantity = (struct quantity){.whole = text + strspn(text, BLANKS)};
	quantity->whole_digits = strspn(quantity->whole, DIGITS);
	text = quantity->whole + quantity->whole_digits;
	if (*text == '.') {
		quantity->fraction = text + 1;
		quantity->fraction_digits = strspn(quantity->fraction, DIGITS);
		if (quantity->fraction_digits == 0)
			return false;
		text = quantity->fraction + quantity->fraction_digits;
	}
	quantity->unit = text + strspn(text, BLANKS);
	return quantity->whole_digits + quantity->fraction_digits > 0;
}

/* strcasecmp() follows the locale, and in a Turkish one "GIB" is not "gib". */
static bool has_unit(const struct quantity *quantity, const char *name)
{
	const char *text = quantity->unit;

	for (; *name; name++, text++) {
		int lower = *text >= 'A' && *text <= 'Z' ? *text - 'A' + 'a' : *text;

		if (lower != *name)
			return false;
	}
	return text[strspn(text, BLANKS)] == '\0';
}

/* The exact product, rounded down. Ten times `worth` must fit in 64 bits. */
static int multiply(const struct quantity *quantity, uint64_t worth, uint64_t *product)
{
	uint64_t whole = 0;
	uint64_t part = 0;

	for (size_t i = 0; i < quantity->whole_digits; i++) {
		if (__builtin_mul_overflow(whole, UINT64_C(10), &whole) ||
		    __builtin_add_overflow(whole, (uint64_t)(quantity->whole[i] - '0'), &whole))
			return -ERANGE;
	}
	for (size_t i = quantity->fraction_digits; i-- > 0;)
		part = (part + (uint64_t)(quantity->fraction[i] - '0') * worth) / 10;
	if (__builtin_mul_overflow(whole, worth, &whole) ||
	    __builtin_add_overflow(whole, part, &whole))
		return -ERANGE;
	*product = whole;
	return 0;
}

static int parse(const char *text, const struct unit *units, uint64_t *value)
{
	struct quantity quantity;

	if (!split(text, &quantity))
		return -EINVAL;
	for (const struct unit *unit = units; unit->name; unit++) {
		if (!has_unit(&quantity, unit->name))
			continue;
		/* "1.5" lacks its unit: nobody means a byte and a half. */
		if (unit->worth == 1 && quantity.fraction)
			return -EINVAL;
		return multiply(&quantity, unit->worth, value);
	}
	return -EINVAL;
}

int units_parse_size(const char *text, uint64_t *bytes)
{
	return parse(text, size_units, bytes);
}

int units_parse_budget(const char *text, uint64_t *bytes)
{
	struct quantity quantity;
	struct sysinfo machine;
	uint64_t hundredfold;

	if (!split(text, &quantity) || !has_unit(&quantity, "%"))
		return units_parse_size(text, bytes);
	if (sys(sysinfo, &machine) < 0)
		return -EINVAL;

	uint64_t ram_bytes = (uint64_t)machine.totalram * machine.mem_unit;

	if (multiply(&quantity, ram_bytes, &hundredfold) < 0 || hundredfold > 100 * ram_bytes)
		return -ERANGE;
	*bytes = hundredfold / 100;
	return 0;
}

int units_parse_duration(const char *text, uint64_t *seconds)
{
	return parse(text, duration_units, seconds);
}

struct units_text units_size(uint64_t bytes)
{
	struct units_text size;
	const char *prefix = "KMGTPE";
	uint64_t unit = KIB;
	unsigned tenths;

	if (bytes < KIB) {
		snprintf(size.text, sizeof(size.text), "%" PRIu64 " B", bytes);
		return size;
	}
	for (;; unit *= 1024, prefix++) {
		uint64_t rounded = bytes / unit * 10 + (bytes % unit * 10 + unit / 2) / unit;

		if (rounded < 10240) {
			tenths = (unsigned)rounded;
			break;
		}
	}
	snprintf(size.text, sizeof(size.text), "%u.%u %ciB", tenths / 10, tenths % 10, *prefix);
	return size;
}
