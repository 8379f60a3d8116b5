/* Whole text files. */
#pragma once

/* The file up to its first NUL, which the caller frees, or NULL with errno set. */
char *file_read(const char *path);

/* Returns 0, or -1 with a message and the file untouched. */
int file_replace(const char *path, const char *text);
