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
static const char *const log_levels[] = {
	"",	 "",  "", [LOG_LEVEL_ERROR] = "error", "warning", "", [LOG_LEVEL_INFO] = "info",
	"debug", NULL};
static const char *const profiles[] = {"default", "paper", NULL};
static const char *const readaheads[] = {"off", "auto", NULL};
static const char *const switches[] = {"off", "on", NULL};

static const char *const zrams[] = {[SETTINGS_ZRAM_AUTO] = "auto",
				    [SETTINGS_ZRAM_ON] = "on",
				    [SETTINGS_ZRAM_OFF] = "off",
				    NULL};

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

/* The field is a bool or an enum, and holds an index into the key's words. */
static int parse_choice(const struct key *key, const char *value, void *field, struct error *error)
{
	static const char *const synonyms[][2] = {{"yes", "on"}, {"true", "on"},   {"1", "on"},
						  {"no", "off"}, {"false", "off"}, {"0", "off"}};
	char list[64] = "";
	size_t at = 0;

	for (size_t i = 0; i < ARRAY_SIZE(synonyms); i++)
		if (is_word(value, synonyms[i][0]))
			value = synonyms[i][1];
	for (unsigned i = 0; key->words[i]; i++) {
		const char *joint = key->words[i + 1] ? ", " : " or ";

		if (!*key->words[i])
			continue;
		if (is_word(value, key->words[i])) {
			memcpy(field, key->bytes == sizeof(bool) ? (void *)&(bool){i} : &i,
			       key->bytes);
			return 0;
		}
		at += (size_t)snprintf(list + at, sizeof(list) - at, "%s%s", at ? joint : "",
				       key->words[i]);
	}
	return error_set(error, -EINVAL, "expected %s", list);
}

static void print_choice(const struct key *key, const void *field, FILE *out)
{
	fputs(key->words[key->bytes == sizeof(bool) ? *(const bool *)field
						    : *(const unsigned *)field],
	      out);
}

static int parse_text(const struct key *key, const char *value, void *field, struct error *error)
{
	if (!*value && *key->preset)
		return error_set(error, -EINVAL, "expected a name, such as %s", key->preset);
	if (strlen(value) >= key->bytes)
		return error_set(error, -EINVAL, "longer than %zu bytes", key->bytes - 1);
	for (const char *at = value; *at; at++)
		if (iscntrl((unsigned char)*at))
			return error_set(error, -EINVAL, "it holds a control character");
	if (strchr(value, '"') && strchr(value, '\''))
		return error_set(error, -EINVAL, "it may hold only one kind of quotation mark");
	/* This clears the rest too, so that settings can be compared by their bytes. */
	strncpy(field, value, key->bytes);
	return 0;
}

static void print_text(const struct key *key, const void *field, FILE *out)
{
	const char *quote = strchr(field, '"') ? "'" : "\"";

	(void)key;
	fprintf(out, "%1$s%2$s%1$s", strpbrk(field, " #;'\"") ? quote : "", (const char *)field);
}

static int parse_device(const struct key *key, const char *value, void *field, struct error *error)
{
	int status = parse_text(key, value, field, error);

	return status < 0 || !*value ? status : nand_check_device(value, error);
}

static int parse_budget(const struct key *key, const char *value, void *field, struct error *error)
{
	(void)key;
	return budget_parse(value, field, error);
}

static int parse_size(const struct key *key, const char *value, void *field, struct error *error)
{
	if (is_word(value, key->preset))
		*(uint64_t *)field = SETTINGS_SWAP_SIZE_AUTO;
	else if (units_parse_size(value, field) < 0 || *(uint64_t *)field < MIB)
		return error_set(error, -EINVAL, "expected auto, or a size from 1M up");
	return 0;
}

static void print_size(const struct key *key, const void *field, FILE *out)
{
	static const char *const suffixes[] = {"", "K", "M", "G", "T"};
	uint64_t amount = *(const uint64_t *)field;
	size_t unit = 0;

	if (amount == SETTINGS_BUDGET_AUTO || amount == SETTINGS_SWAP_SIZE_AUTO) {
		fputs(key->preset, out);
		return;
	}
	for (; amount % KIB == 0 && unit + 1 < ARRAY_SIZE(suffixes); unit++)
		amount /= KIB;
	fprintf(out, "%" PRIu64 "%s", amount, suffixes[unit]);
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
static int parse_priority(const struct key *key, const char *value, void *field,
			  struct error *error)
{
	uint32_t priority;
	const char *rest = read_count(value, &priority);

	if (is_word(value, key->preset) || is_word(value, "-1"))
		*(int *)field = SETTINGS_SWAP_PRIORITY_AUTO;
	else if (rest && !*rest && priority <= MAX_SWAP_PRIORITY)
		*(int *)field = (int)priority;
	else
		return error_set(error, -EINVAL, "expected auto, or a number from 0 to %d",
				 MAX_SWAP_PRIORITY);
	return 0;
}

static int parse_pool(const struct key *key, const char *value, void *field, struct error *error)
{
	uint32_t percent = 0;
	const char *rest = read_count(value, &percent);

	if (is_word(value, key->preset))
		*(int *)field = SETTINGS_POOL_AUTO;
	else if (rest && percent <= MAX_POOL_PERCENT && (is_word(rest, "%") || !(percent || *rest)))
		*(int *)field = (int)percent;
	else
		return error_set(error, -EINVAL,
				 "expected auto, 0, or a whole share of the budget up to %d%%",
				 MAX_POOL_PERCENT);
	return 0;
}

/* The key's word is the unit. */
static void print_int(const struct key *key, const void *field, FILE *out)
{
	const int number = *(const int *)field;

	if (number < 0)
		fputs(key->preset, out);
	else
		fprintf(out, "%d%s", number, number ? key->words[0] : "");
}

/* A number of erases, or the key's word, which is kept as 0. */
static int parse_erases(const struct key *key, const char *value, void *field, struct error *error)
{
	uint32_t *erases = field;
	const char *rest = read_count(value, erases);

	if (is_word(value, key->words[0]))
		*erases = 0;
	else if (!rest || *rest || !*erases)
		return error_set(error, -EINVAL,
				 "expected %s, or a number of erases from 1 up, in digits only",
				 key->words[0]);
	return 0;
}

static void print_erases(const struct key *key, const void *field, FILE *out)
{
	if (*(const uint32_t *)field)
		fprintf(out, "%" PRIu32, *(const uint32_t *)field);
	else
		fputs(key->words[0], out);
}

/* The key's words are the one for 0, some examples, and the one for SETTINGS_IDLE_AUTO or NULL. */
static int parse_duration(const struct key *key, const char *value, void *field,
			  struct error *error)
{
	if (is_word(value, key->words[0]))
		*(uint64_t *)field = 0;
	else if (key->words[2] && is_word(value, key->words[2]))
		*(uint64_t *)field = SETTINGS_IDLE_AUTO;
	else if (units_parse_duration(value, field) < 0 || !*(uint64_t *)field)
		return error_set(error, -EINVAL, "expected %soff, or a duration such as %s",
				 key->words[2] ? "auto, " : "", key->words[1]);
	return 0;
}

static void print_duration(const struct key *key, const void *field, FILE *out)
{
	const uint64_t seconds = *(const uint64_t *)field;

	if (!seconds)
		fputs(key->words[0], out);
	else if (key->words[2] && seconds == SETTINGS_IDLE_AUTO)
		fputs(key->words[2], out);
	else if (seconds % YEAR_S == 0)
		fprintf(out, "%" PRIu64 "y", seconds / YEAR_S);
	else if (seconds % DAY_S == 0)
		fprintf(out, "%" PRIu64 "d", seconds / DAY_S);
	else if (seconds % HOUR_S == 0)
		fprintf(out, "%" PRIu64 "h", seconds / HOUR_S);
	else
		fprintf(out, "%" PRIu64 "s", seconds);
}

#define QUOTE(number) #number
#define DIGITS(macro) QUOTE(macro)
#define FIELD(member) offsetof(struct settings, member), sizeof((struct settings){0}.member)
#define WORDS(...) ((const char *const[]){__VA_ARGS__})
#define CHOICE(words) parse_choice, print_choice, words
#define TEXT parse_text, print_text, NULL

/* clang-format off */
const struct key keys[] = {
	{"budget", "auto", NULL, KEY_LIVE | KEY_PROGRAMS, FIELD(budget_bytes),
	 parse_budget, print_size, NULL},
	{"compression", "zstd", "none", 0, FIELD(flash.compression), CHOICE(compressions)},
	{"device", "", NULL, KEY_TEXT, FIELD(device), parse_device, print_text, NULL},
	{"encryption", "on", NULL, KEY_RESTART, FIELD(flash.encryption), CHOICE(switches)},
	{"endurance", "auto", NULL, KEY_LIVE, FIELD(limits.endurance),
	 parse_erases, print_erases, WORDS("auto")},
	{"evict", "move", NULL, KEY_PROGRAMS, FIELD(evict), CHOICE(evictions)},
	{"gc", "relocate", "swap-in", KEY_LIVE | KEY_PROGRAMS, FIELD(gc), CHOICE(collectors)},
	{"idle-after", "auto", NULL, KEY_LIVE, FIELD(idle_after_s),
	 parse_duration, print_duration, WORDS("off", "30min or 12h", "auto")},
	{"log-level", "info", NULL, KEY_LIVE, FIELD(log_level), CHOICE(log_levels)},
	{"min-lifetime", "10y", "off", KEY_LIVE, FIELD(limits.min_lifetime_s),
	 parse_duration, print_duration, WORDS("off", "90d or 10y", NULL)},
	{"mode", "programs", NULL, 0, FIELD(mode), CHOICE(modes)},
	{"parity", "on", "off", 0, FIELD(flash.parity), CHOICE(switches)},
	{"pool", "auto", "0", KEY_LIVE | KEY_PROGRAMS, FIELD(pool_percent),
	 parse_pool, print_int, WORDS("%")},
	{"profile", "default", NULL, KEY_LIVE, FIELD(paper_profile), CHOICE(profiles)},
	{"readahead", "auto", "off", KEY_LIVE | KEY_PROGRAMS, FIELD(readahead), CHOICE(readaheads)},
	{"socket", WIRE_DEFAULT_SOCKET, NULL, KEY_TEXT, FIELD(socket), TEXT},
	{"socket-group", SETTINGS_DEFAULT_GROUP, NULL, KEY_TEXT, FIELD(socket_group), TEXT},
	{"swap-priority", "auto", NULL, KEY_SYSTEM, FIELD(swap_priority),
	 parse_priority, print_int, WORDS("")},
	{"swap-size", "auto", NULL, KEY_SYSTEM, FIELD(swap_bytes), parse_size, print_size, NULL},
	{"trace", "", NULL, KEY_TEXT | KEY_PROGRAMS, FIELD(trace), TEXT},
	{"wear-threshold", DIGITS(FLASHLOG_DEFAULT_WEAR_THRESHOLD), NULL, KEY_LIVE,
	 FIELD(limits.wear_threshold), parse_erases, print_erases, WORDS("off")},
	{"zram", "auto", NULL, KEY_SYSTEM, FIELD(zram), CHOICE(zrams)},
};
/* clang-format on */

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

	if (key->parse(key, value, (char *)settings + key->offset, &cause) == 0)
		return 0;
	if (strstr(cause.text, value) == cause.text && *value)
		return error_set(error, -EINVAL, "%s = %s", key->name, cause.text);
	return error_set(error, -EINVAL, "%s = %.60s%s: %s", key->name, *value ? value : "\"\"",
			 strlen(value) > 60 ? "..." : "", cause.text);
}
