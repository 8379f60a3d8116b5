/* The small text files of /proc and /sys. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Reads the start of a file as a string. Returns false, with `text` empty, on failure. */
__attribute__((format(printf, 3, 4))) bool textfile_read(char *text, size_t bytes,
							 const char *path_format, ...);

/* Returns 0 or a negative errno value. */
__attribute__((format(printf, 2, 3))) int textfile_write(const char *text, const char *path_format,
							 ...);

/* What follows `key` at the start of a line, or NULL. */
const char *textfile_field(const char *text, const char *key);

/* The decimal number that follows `key`, or 0. */
uint64_t textfile_number(const char *text, const char *key);

/*
 * Calls `visit` with each line, without its newline and cut to a few hundred bytes, for as long as
 * that returns true. Allocates nothing. Returns the number of lines, or a negative errno value.
 */
long textfile_each_line(const char *path, bool (*visit)(void *context, const char *line),
			void *context);

/* Likewise for the entries of a folder whose names are numbers. */
long textfile_each_number(const char *path, bool (*visit)(void *context, int number),
			  void *context);

/* Likewise for the folders in a folder of /sys. */
long textfile_each_folder(const char *path, bool (*visit)(void *context, const char *name),
			  void *context);
