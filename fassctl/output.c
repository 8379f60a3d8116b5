#include "fassctl/output.h"

#include <inttypes.h>
#include <limits.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <wchar.h>

void output_error(const char *format, ...)
{
	char text[1024];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	fputs("fassctl: ", stderr);
	output_escaped(text, stderr);
	fputc('\n', stderr);
}

static int escape(const char *text, int most_columns, FILE *out)
{
	int columns = 0;

	while (*text) {
		mbstate_t state = {0};
		wchar_t character;
		size_t bytes = mbrtowc(&character, text, strlen(text), &state);
		/* Characters of no width include those that reverse the direction of writing. */
		int width = bytes > MB_CUR_MAX ? 0 : wcwidth(character);

		if ((width > 0 ? width : (int)strlen("\\xNN")) > most_columns - columns)
			break;
		if (width > 0) {
			fwrite(text, 1, bytes, out);
			text += bytes;
			columns += width;
		} else {
			columns += fprintf(out, "\\x%02x", (unsigned char)*text++);
		}
	}
	return columns;
}

int output_escaped(const char *text, FILE *out)
{
	return escape(text, INT_MAX, out);
}

void output_fitted(const char *text, int columns)
{
	printf("%*s", columns - escape(text, columns, stdout), "");
}

struct units_text output_size(uint64_t bytes, bool exact)
{
	struct units_text size = units_size(bytes);

	if (exact)
		snprintf(size.text, sizeof(size.text), "%" PRIu64, bytes);
	return size;
}

struct units_text output_count(uint64_t count)
{
	struct units_text digits = output_size(count, true);
	struct units_text grouped = {0};
	size_t length = strlen(digits.text);

	if (length + length / 3 >= sizeof(grouped.text))
		return digits;
	for (size_t from = 0, to = 0; from < length; from++) {
		if (from && (length - from) % 3 == 0)
			grouped.text[to++] = ',';
		grouped.text[to++] = digits.text[from];
	}
	return grouped;
}

struct units_text output_rate(double rate)
{
	struct units_text text = {"-"};

	if (!isnan(rate))
		snprintf(text.text, sizeof(text.text), "%.0f", rate);
	return text;
}

bool output_is_terminal(void)
{
	const char *terminal = getenv("TERM");

	return terminal && strcmp(terminal, "dumb") != 0 && isatty(STDOUT_FILENO);
}

const char *output_style(const char *style)
{
	const char *no_color = getenv("NO_COLOR");

	return output_is_terminal() && !(no_color && *no_color) ? style : "";
}

void output_labelled(const char *label, const char *text)
{
	printf("%s%-*s%s", output_style(STYLE_BOLD), OUTPUT_LABEL_COLUMNS, label,
	       output_style(STYLE_PLAIN));
	output_escaped(text, stdout);
}

void output_row(const char *label, const char *format, ...)
{
	char text[512];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	output_labelled(label, text);
	putchar('\n');
}
