/* What the harness does when it cannot go on, and how it tells of its progress. */
#pragma once

#include <stddef.h>

#define EXIT_USAGE 2

/* Prints a line on standard error. */
__attribute__((format(printf, 1, 2))) void progress(const char *format, ...);

/* Prints a line on standard error and exits with 1. */
__attribute__((format(printf, 1, 2), noreturn)) void fatal(const char *format, ...);

/* These end the program when memory runs out. New elements of allocate() are zero. */
__attribute__((returns_nonnull)) void *allocate(size_t count, size_t size);
__attribute__((returns_nonnull)) void *reallocate(void *array, size_t count, size_t size);
__attribute__((format(printf, 1, 2), returns_nonnull)) char *text_new(const char *format, ...);

/* Frees a pointer variable at the end of its scope. */
#define AUTO_FREE __attribute__((cleanup(free_variable)))
void free_variable(void *variable);
