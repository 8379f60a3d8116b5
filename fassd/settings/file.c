/*
 * inih tells comments, sections and keys apart. It knows no quotes and, as most systems build it,
 * cuts lines at 200 bytes, so values are taken from the whole line, which is kept here.
 */
#include "fassd/settings/file.h"

#include "common/util.h"

#include <errno.h>
#include <ini.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define MAX_FILE_BYTES ((size_t)MIB)
#define BLANKS " \t\f\v"
#define COMMENT_MARKS "#;"

struct reader {
	struct settings *settings;
	char *rest; /* the lines to come, or NULL */
	char *line;
	int line_number;
	struct {
		const char *value;
		int line_number;
	} seen[KEY_COUNT];
	bool failed; /* at `line_number`, for `cause` */
	struct error cause;
};

static void trim_end(char *text)
{
	size_t length = strlen(text);

	while (length && strchr(BLANKS, text[length - 1]))
		text[--length] = '\0';
}

static bool is_comment_or_nothing(const char *text)
{
	text += strspn(text, BLANKS);
	return !*text || strchr(COMMENT_MARKS, *text);
}

/* inih would pass over whatever follows a section's name, and over sections without keys. */
static bool is_our_section(const char *line)
{
	static const char name[] = "fassd";

	line += 1 + strspn(line + 1, BLANKS);
	if (strncasecmp(line, name, strlen(name)) != 0)
		return false;
	line += strlen(name);
	line += strspn(line, BLANKS);
	return *line == ']' && is_comment_or_nothing(line + 1);
}

/* Gives inih the next line without its indent, which would make it continue the one before. */
static char *next_line(char *head, int size, void *context)
{
	struct reader *reader = context;

	if (!reader->rest || reader->failed)
		return NULL;
	reader->line = strsep(&reader->rest, "\n");
	reader->line += strspn(reader->line, BLANKS);
	reader->line_number++;
	if (*reader->line == '[' && !is_our_section(reader->line)) {
		reader->failed = true;
		error_set(&reader->cause, -EINVAL,
			  "'%.60s': the only section is [fassd], on a line of its own",
			  reader->line);
		return NULL;
	}

	/* What follows the separator is not for inih, and blanks before it may be many. */
	int length = (int)strcspn(reader->line, "=:");

	snprintf(head, (size_t)size, "%.*s%.1s\n", MIN(length, size - 4), reader->line,
		 reader->line + length);
	return head;
}

static char *unquote(char *value, const char *opening, const char *closing, struct error *error)
{
	char *start = value + strlen(opening);
	char *end = strstr(start, closing);

	if (!end) {
		error_set(error, -EINVAL, "the closing quotation mark is missing");
		return NULL;
	}
	if (!is_comment_or_nothing(end + strlen(closing))) {
		error_set(error, -EINVAL, "only a comment may follow the closing quotation mark");
		return NULL;
	}
	*end = '\0';
	return start;
}

/* Strips quotes and a trailing comment. In a path or a name, a comment starts after a blank. */
static char *cut_value(char *line, const struct key *key, struct error *error)
{
	static const char *const quotes[][2] = {
		{"\"", "\""}, {"'", "'"}, {"\u201c", "\u201d"}, {"\u2018", "\u2019"}};
	char *value = line + strcspn(line, "=:") + 1;

	value += strspn(value, BLANKS);
	for (size_t i = 0; i < ARRAY_SIZE(quotes); i++)
		if (strncmp(value, quotes[i][0], strlen(quotes[i][0])) == 0)
			return unquote(value, quotes[i][0], quotes[i][1], error);

	char *mark = strpbrk(value, COMMENT_MARKS);

	while (mark && (key->flags & KEY_TEXT) && !strchr(BLANKS, mark[-1]))
		mark = strpbrk(mark + 1, COMMENT_MARKS);
	if (mark)
		*mark = '\0';
	trim_end(value);
	return value;
}

static int apply_line(struct reader *reader, const char *name)
{
	const struct key *key = keys_find(name, &reader->cause);
	const char *value = key ? cut_value(reader->line, key, &reader->cause) : NULL;

	if (!value)
		return -EINVAL;

	size_t index = (size_t)(key - keys);
	const char *earlier = reader->seen[index].value;

	if (earlier && (key->flags & KEY_TEXT ? strcmp : strcasecmp)(earlier, value) != 0)
		return error_set(&reader->cause, -EINVAL,
				 "%s has another value on line %d; remove one of the two",
				 key->name, reader->seen[index].line_number);
	reader->seen[index].value = value;
	reader->seen[index].line_number = reader->line_number;
	return keys_assign(key, value, reader->settings, &reader->cause);
}

static int on_key(void *context, const char *section, const char *name, const char *value)
{
	struct reader *reader = context;

	(void)section;
	(void)value;
	reader->failed = apply_line(reader, name) < 0;
	return !reader->failed;
}

/* Line ends, and the invisible characters that come with text pasted from a page. */
static void simplify(char *text)
{
	static const struct {
		const char *from;
		char to; /* or NUL for nothing */
	} changes[] = {
		{"\r\r\n", '\n'}, {"\r\n", '\n'},  {"\r", '\n'},    {"\ufeff", 0},
		{"\u200b", 0},	  {"\u00a0", ' '}, {"\u202f", ' '},
	};
	char *to = text;

	while (*text) {
		size_t i = 0;

		while (i < ARRAY_SIZE(changes) &&
		       strncmp(text, changes[i].from, strlen(changes[i].from)) != 0)
			i++;
		if (i == ARRAY_SIZE(changes)) {
			*to++ = *text++;
			continue;
		}
		text += strlen(changes[i].from);
		if (changes[i].to)
			*to++ = changes[i].to;
	}
	*to = '\0';
}

static int read_text(const char *path, char *text, struct error *error)
{
	FILE *file = fopen(path, "re");
	size_t bytes = file ? fread(text, 1, MAX_FILE_BYTES + 1, file) : 0;
	int status = !file || ferror(file) ? -errno : 0;

	if (file)
		fclose(file);
	if (status < 0)
		return error_set(error, status, "%s: %s", path, strerror(-status));
	if (bytes > MAX_FILE_BYTES)
		return error_set(error, -EFBIG,
				 "%s: larger than 1 MiB, so it is not a settings file", path);
	if (memchr(text, 0, bytes))
		return error_set(error, -EILSEQ,
				 "%s is not UTF-8: it has zero bytes, as UTF-16 and UTF-32 do; "
				 "replace it with the output of: iconv -f UTF-16 -t UTF-8 %s",
				 path, path);
	text[bytes] = '\0';
	simplify(text);
	return 0;
}

int file_apply_text(const char *path, char *text, struct settings *settings, bool given[KEY_COUNT],
		    struct error *error)
{
	struct reader reader = {.settings = settings, .rest = text};
	int bad_line = ini_parse_stream(next_line, &reader, on_key, &reader);

	for (size_t i = 0; i < KEY_COUNT; i++)
		given[i] |= reader.seen[i].line_number > 0;
	if (reader.failed && (bad_line == 0 || bad_line == reader.line_number))
		return error_set(error, -EINVAL, "%s:%d: %s", path, reader.line_number,
				 reader.cause.text);
	if (bad_line)
		return error_set(error, -EINVAL,
				 "%s:%d: expected 'key = value', or a comment that starts with #",
				 path, bad_line);
	return 0;
}

int file_apply(const char *path, struct settings *settings, bool given[KEY_COUNT],
	       struct error *error)
{
	char *text = malloc(MAX_FILE_BYTES + 1);

	if (!text)
		return error_set(error, -ENOMEM, "out of memory");

	const int status =
		read_text(path, text, error) ?: file_apply_text(path, text, settings, given, error);

	free(text);
	return status;
}
