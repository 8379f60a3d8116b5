/* Text for people: messages, sizes, colour, and foreign strings made harmless. */
#pragma once

#include "common/units.h"

#include <stdbool.h>
#include <stdio.h>

#define OUTPUT_COLUMNS 80
#define OUTPUT_LABEL_COLUMNS 9

/* One line on standard error, with the program's name in front. */
__attribute__((format(printf, 1, 2))) void output_error(const char *format, ...);

/* What a terminal would not show as a character becomes \xNN. Returns the columns taken. */
int output_escaped(const char *text, FILE *out);

/* Likewise, on standard output, cut or padded to that many columns. */
void output_fitted(const char *text, int columns);

/* Rounded for reading, or every digit if `exact`. */
struct units_text output_size(uint64_t bytes, bool exact);

/* "1,234,567" */
struct units_text output_count(uint64_t count);

/* A whole number, or "-" for NAN. */
struct units_text output_rate(double rate);

/* Whether standard output is a terminal that understands escape sequences. */
bool output_is_terminal(void);

#define STYLE_PLAIN "\033[0m"
#define STYLE_BOLD "\033[1m"
#define STYLE_RED "\033[31m"
#define STYLE_GREEN "\033[32m"
#define STYLE_YELLOW "\033[33m"
#define STYLE_CYAN "\033[36m"

/* Returns `style` if standard output is a terminal that wants colour, else "". */
const char *output_style(const char *style);

/* Prints a label, and a text in the column next to it. */
void output_labelled(const char *label, const char *text);

/* Likewise, as a whole line. */
__attribute__((format(printf, 2, 3))) void output_row(const char *label, const char *format, ...);
