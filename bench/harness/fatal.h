/* What the harness does when it cannot go on, and how it tells of its progress. */
#pragma once

#define EXIT_USAGE 2

/* Prints a line on standard error. */
__attribute__((format(printf, 1, 2))) void progress(const char *format, ...);

/* Prints a line on standard error and exits with 1. */
__attribute__((format(printf, 1, 2), noreturn)) void fatal(const char *format, ...);
