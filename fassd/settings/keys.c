#include "fassd/settings/keys.h"

#include "common/budget.h"
#include "common/units.h"
#include "common/util.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* The rest of a budget is for resident pages. */
#define MAX_POOL_PERCENT 90

#define MAX_SWAP_PRIORITY 32767

/* Two letters that have changed places count as two. */
#define MAX_TYPOS 2

static const char *const compressions[] = {
	[COMPRESSION_ZSTD] = "zstd", [COMPRESSION_LZ4] = "lz4", [COMPRESSION_NONE] = "none", NULL};
static const char *const collectors[] = {
	[SETTINGS_RELOCATE] = "relocate", [SETTINGS_SWAP_IN] = "swap-in", NULL};
static const char *const evictions[] = {
	[WIRE_EVICT_MOVE] = "move", [WIRE_EVICT_REMAP] = "remap", NULL};
static const char *const modes[] = {
	[SETTINGS_PROGRAMS] = "programs", [SETTINGS_SYSTEM] = "system", NULL};
static const char *const profiles[] = {"default", "paper", NULL};
static const char *const readaheads[] = {"off", "auto", NULL};
static const char *const switches[] = {"off", "on", NULL};

static int fold(char letter)
{
	return letter == '_' ? '-' : tolower((unsigned char)letter);
}

static bool is_word(const char *text, const char *word)
{
	while (*word && fold(*text) == *word) {
		text++;
		word++;
	}
	return !*text && !*word;
}

/* Returns the index of `value` in `words`. */
static int choose(const char *value, const char *const *words, struct error *error)
{
	static const char *const synonyms[][2] = {{"yes", "on"}, {"true", "on"},   {"1", "on"},
						  {"no", "off"}, {"false", "off"}, {"0", "off"}};
	char list[64] = "";
	size_t at = 0;

	for (size_t i = 0; i < ARRAY_SIZE(synonyms); i++)
		if (is_word(value, synonyms[i][0]))
			value = synonyms[i][1];
	for (int i = 0; words[i]; i++) {
		const char *joint = words[i + 1] ? ", " : " or ";

		if (is_word(value, words[i]))
			return i;
		at += (size_t)snprintf(list + at, sizeof(list) - at, "%s%s", i ? joint : "",
				       words[i]);
	}
	return error_set(error, -EINVAL, "expected %s", list);
}

/* Defines parse_NAME and print_NAME for a member that holds an index into `words`. */
#define CHOICE(name, member, words)                                                                \
	static int parse_##name(const char *value, struct settings *settings, struct error *error) \
	{                                                                                          \
		int index = choose(value, words, error);                                           \
		if (index < 0)                                                                     \
			return index;                                                              \
		settings->member = (__typeof__(settings->member))index;                            \
		return 0;                                                                          \
	}                                                                                          \
	static void print_##name(const struct settings *settings, FILE *out)                       \
	{                                                                                          \
		fputs((words)[settings->member], out);                                             \
	}

CHOICE(compression, flash.compression, compressions)
CHOICE(encryption, flash.encryption, switches)
CHOICE(evict, evict, evictions)
CHOICE(gc, gc, collectors)
CHOICE(mode, mode, modes)
CHOICE(parity, flash.parity, switches)
CHOICE(profile, paper_profile, profiles)
CHOICE(readahead, readahead, readaheads)

static const char *const log_level_names[] = {"error", "warning", "info", "debug", NULL};
static const enum log_level log_levels[] = {LOG_LEVEL_ERROR, LOG_LEVEL_WARNING, LOG_LEVEL_INFO,
					    LOG_LEVEL_DEBUG};

static int parse_log_level(const char *value, struct settings *settings, struct error *error)
{
	int index = choose(value, log_level_names, error);

	if (index < 0)
		return index;
	settings->log_level = log_levels[index];
	return 0;
}

static void print_log_level(const struct settings *settings, FILE *out)
{
	for (size_t i = 0; i < ARRAY_SIZE(log_levels); i++)
		if (log_levels[i] == settings->log_level)
			fputs(log_level_names[i], out);
}

static int parse_text(const char *value, char *text, size_t size, struct error *error)
{
	size_t length = strlen(value);

	if (length >= size)
		return error_set(error, -EINVAL, "longer than %zu bytes", size - 1);
	for (const char *at = value; *at; at++)
		if (iscntrl((unsigned char)*at))
			return error_set(error, -EINVAL, "it holds a control character");
	if (strchr(value, '"') && strchr(value, '\''))
		return error_set(error, -EINVAL, "it may hold only one kind of quotation mark");
	memcpy(text, value, length + 1);
	return 0;
}

static void print_text(const char *text, FILE *out)
{
	const char *quote = strchr(text, '"') ? "'" : "\"";

	fprintf(out, "%1$s%2$s%1$s", strpbrk(text, " #;'\"") ? quote : "", text);
}

static int parse_device(const char *value, struct settings *settings, struct error *error)
{
	int status = parse_text(value, settings->device, sizeof(settings->device), error);

	return status < 0 || !*value ? status : nand_check_device(value, error);
}

static void print_device(const struct settings *settings, FILE *out)
{
	print_text(settings->device, out);
}

static int parse_socket(const char *value, struct settings *settings, struct error *error)
{
	if (!*value)
		return error_set(error, -EINVAL, "expected a path");
	return parse_text(value, settings->socket, sizeof(settings->socket), error);
}

static void print_socket(const struct settings *settings, FILE *out)
{
	print_text(settings->socket, out);
}

static int parse_socket_group(const char *value, struct settings *settings, struct error *error)
{
	if (!*value)
		return error_set(error, -EINVAL, "expected the name of a group");
	return parse_text(value, settings->socket_group, sizeof(settings->socket_group), error);
}

static void print_socket_group(const struct settings *settings, FILE *out)
{
	print_text(settings->socket_group, out);
}

static int parse_trace(const char *value, struct settings *settings, struct error *error)
{
	return parse_text(value, settings->trace, sizeof(settings->trace), error);
}

static void print_trace(const struct settings *settings, FILE *out)
{
	print_text(settings->trace, out);
}

static int parse_budget(const char *value, struct settings *settings, struct error *error)
{
	return budget_parse(value, &settings->budget_bytes, error);
}

static void print_size(uint64_t amount, FILE *out)
{
	static const char *const suffixes[] = {"", "K", "M", "G", "T"};
	size_t unit = 0;

	for (; amount % KIB == 0 && unit + 1 < ARRAY_SIZE(suffixes); unit++)
		amount /= KIB;
	fprintf(out, "%" PRIu64 "%s", amount, suffixes[unit]);
}

static void print_budget(const struct settings *settings, FILE *out)
{
	if (settings->budget_bytes == SETTINGS_BUDGET_AUTO)
		fputs("auto", out);
	else
		print_size(settings->budget_bytes, out);
}

static int parse_swap_size(const char *value, struct settings *settings, struct error *error)
{
	if (is_word(value, "auto"))
		settings->swap_bytes = SETTINGS_SWAP_SIZE_AUTO;
	else if (units_parse_size(value, &settings->swap_bytes) < 0 || settings->swap_bytes < MIB)
		return error_set(error, -EINVAL, "expected auto, or a size from 1M up");
	return 0;
}

static void print_swap_size(const struct settings *settings, FILE *out)
{
	if (settings->swap_bytes == SETTINGS_SWAP_SIZE_AUTO)
		fputs("auto", out);
	else
		print_size(settings->swap_bytes, out);
}

/* Reads the digits at the start of `text` and returns what follows them, or NULL. */
static const char *read_count(const char *text, uint32_t *count)
{
	char *rest;

	if (!isdigit((unsigned char)*text))
		return NULL;

	unsigned long long number = strtoull(text, &rest, 10);

	*count = (uint32_t)number;
	return number > UINT32_MAX ? NULL : rest + strspn(rest, " \t");
}

/* As for swapon -p, -1 leaves the choice to the kernel. */
static int parse_swap_priority(const char *value, struct settings *settings, struct error *error)
{
	uint32_t priority;
	const char *rest = read_count(value, &priority);

	if (is_word(value, "auto") || is_word(value, "-1"))
		settings->swap_priority = SETTINGS_SWAP_PRIORITY_AUTO;
	else if (rest && !*rest && priority <= MAX_SWAP_PRIORITY)
		settings->swap_priority = (int)priority;
	else
		return error_set(error, -EINVAL, "expected auto, or a number from 0 to %d",
				 MAX_SWAP_PRIORITY);
	return 0;
}

static void print_swap_priority(const struct settings *settings, FILE *out)
{
	if (settings->swap_priority == SETTINGS_SWAP_PRIORITY_AUTO)
		fputs("auto", out);
	else
		fprintf(out, "%d", settings->swap_priority);
}

static int parse_pool(const char *value, struct settings *settings, struct error *error)
{
	uint32_t percent = 0;
	const char *rest = read_count(value, &percent);

	if (is_word(value, "auto"))
		settings->pool_percent = SETTINGS_POOL_AUTO;
	else if (rest && percent <= MAX_POOL_PERCENT && (is_word(rest, "%") || !(percent || *rest)))
		settings->pool_percent = (int)percent;
	else
		return error_set(error, -EINVAL,
				 "expected auto, 0, or a whole share of the budget up to %d%%",
				 MAX_POOL_PERCENT);
	return 0;
}

static void print_pool(const struct settings *settings, FILE *out)
{
	if (settings->pool_percent == SETTINGS_POOL_AUTO)
		fputs("auto", out);
	else
		fprintf(out, "%d%s", settings->pool_percent, settings->pool_percent ? "%" : "");
}

/* A number of erases, or `word`, which is kept as 0. */
static int parse_erases(const char *value, const char *word, uint32_t *erases, struct error *error)
{
	const char *rest = read_count(value, erases);

	if (is_word(value, word))
		*erases = 0;
	else if (!rest || *rest || !*erases)
		return error_set(error, -EINVAL,
				 "expected %s, or a number of erases from 1 up, in digits only",
				 word);
	return 0;
}

static void print_erases(uint32_t erases, const char *word, FILE *out)
{
	if (erases)
		fprintf(out, "%" PRIu32, erases);
	else
		fputs(word, out);
}

static int parse_endurance(const char *value, struct settings *settings, struct error *error)
{
	return parse_erases(value, "auto", &settings->limits.endurance, error);
}

static void print_endurance(const struct settings *settings, FILE *out)
{
	print_erases(settings->limits.endurance, "auto", out);
}

static int parse_wear_threshold(const char *value, struct settings *settings, struct error *error)
{
	return parse_erases(value, "off", &settings->limits.wear_threshold, error);
}

static void print_wear_threshold(const struct settings *settings, FILE *out)
{
	print_erases(settings->limits.wear_threshold, "off", out);
}

/* A duration, or "off", which is kept as 0. */
static int parse_duration(const char *value, const char *examples, uint64_t *seconds,
			  struct error *error)
{
	if (is_word(value, "off"))
		*seconds = 0;
	else if (units_parse_duration(value, seconds) < 0 || !*seconds)
		return error_set(error, -EINVAL, "expected off, or a duration such as %s",
				 examples);
	return 0;
}

static void print_duration(uint64_t seconds, FILE *out)
{
	if (!seconds)
		fputs("off", out);
	else if (seconds % YEAR_S == 0)
		fprintf(out, "%" PRIu64 "y", seconds / YEAR_S);
	else if (seconds % DAY_S == 0)
		fprintf(out, "%" PRIu64 "d", seconds / DAY_S);
	else if (seconds % HOUR_S == 0)
		fprintf(out, "%" PRIu64 "h", seconds / HOUR_S);
	else
		fprintf(out, "%" PRIu64 "s", seconds);
}

static int parse_min_lifetime(const char *value, struct settings *settings, struct error *error)
{
	return parse_duration(value, "90d or 10y", &settings->limits.min_lifetime_s, error);
}

static void print_min_lifetime(const struct settings *settings, FILE *out)
{
	print_duration(settings->limits.min_lifetime_s, out);
}

static int parse_idle_after(const char *value, struct settings *settings, struct error *error)
{
	return parse_duration(value, "30min or 12h", &settings->idle_after_s, error);
}

static void print_idle_after(const struct settings *settings, FILE *out)
{
	print_duration(settings->idle_after_s, out);
}

#define QUOTE(number) #number
#define DIGITS(macro) QUOTE(macro)

const struct key keys[] = {
	{"budget", "auto", NULL, KEY_LIVE, parse_budget, print_budget},
	{"compression", "zstd", "none", 0, parse_compression, print_compression},
	{"device", "", NULL, KEY_TEXT, parse_device, print_device},
	{"encryption", "on", NULL, 0, parse_encryption, print_encryption},
	{"endurance", "auto", NULL, KEY_LIVE, parse_endurance, print_endurance},
	{"evict", "move", NULL, 0, parse_evict, print_evict},
	{"gc", "relocate", "swap-in", KEY_LIVE, parse_gc, print_gc},
	{"idle-after", "off", NULL, KEY_LIVE, parse_idle_after, print_idle_after},
	{"log-level", "info", NULL, KEY_LIVE, parse_log_level, print_log_level},
	{"min-lifetime", "10y", "off", KEY_LIVE, parse_min_lifetime, print_min_lifetime},
	{"mode", "programs", NULL, 0, parse_mode, print_mode},
	{"parity", "on", "off", 0, parse_parity, print_parity},
	{"pool", "auto", "0", KEY_LIVE, parse_pool, print_pool},
	{"profile", "default", NULL, KEY_LIVE, parse_profile, print_profile},
	{"readahead", "auto", "off", KEY_LIVE, parse_readahead, print_readahead},
	{"socket", WIRE_DEFAULT_SOCKET, NULL, KEY_TEXT, parse_socket, print_socket},
	{"socket-group", SETTINGS_DEFAULT_GROUP, NULL, KEY_TEXT, parse_socket_group,
	 print_socket_group},
	{"swap-priority", "auto", NULL, 0, parse_swap_priority, print_swap_priority},
	{"swap-size", "auto", NULL, 0, parse_swap_size, print_swap_size},
	{"trace", "", NULL, KEY_TEXT, parse_trace, print_trace},
	{"wear-threshold", DIGITS(FLASHLOG_DEFAULT_WEAR_THRESHOLD), NULL, KEY_LIVE,
	 parse_wear_threshold, print_wear_threshold},
};

/* The edit distance, with the start of `text` standing for all of a long one. */
static size_t distance(const char *text, const char *word)
{
	size_t row[32];
	size_t length = strnlen(text, ARRAY_SIZE(row) - 1);

	for (size_t i = 0; i < ARRAY_SIZE(row); i++)
		row[i] = i;
	for (; *word; word++) {
		size_t diagonal = row[0]++;

		for (size_t i = 1; i <= length; i++) {
			size_t changed = diagonal + (fold(text[i - 1]) != *word);

			diagonal = row[i];
			row[i] = MIN(changed, MIN(row[i], row[i - 1]) + 1);
		}
	}
	return row[length];
}

/*
 * How far a name is from a key, or SIZE_MAX if it is too far to have been meant as that. A part of
 * a key ("lifetime") is nearer to it than any misspelling is.
 */
static size_t remoteness(const char *name, const struct key *key)
{
	size_t edits = distance(name, key->name);

	if (strlen(name) > 2 && (strcasestr(key->name, name) || strcasestr(name, key->name)))
		return edits;
	return edits <= MIN(strlen(key->name) / 2, MAX_TYPOS) ? 32 + edits : SIZE_MAX;
}

const struct key *keys_find(const char *name, struct error *error)
{
	const struct key *nearest = keys;

	for (const struct key *key = keys; key < keys + KEY_COUNT; key++) {
		if (is_word(name, key->name))
			return key;
		if (remoteness(name, key) < remoteness(name, nearest))
			nearest = key;
	}
	if (remoteness(name, nearest) == SIZE_MAX)
		error_set(error, -EINVAL, "unknown key '%.60s'; fassd.conf(5) lists them", name);
	else
		error_set(error, -EINVAL, "unknown key '%.60s'; did you mean '%s'?", name,
			  nearest->name);
	return NULL;
}

int keys_assign(const struct key *key, const char *value, struct settings *settings,
		struct error *error)
{
	struct error cause;

	if (key->parse(value, settings, &cause) == 0)
		return 0;
	if (strstr(cause.text, value) == cause.text && *value)
		return error_set(error, -EINVAL, "%s = %s", key->name, cause.text);
	return error_set(error, -EINVAL, "%s = %.60s%s: %s", key->name, *value ? value : "\"\"",
			 strlen(value) > 60 ? "..." : "", cause.text);
}
