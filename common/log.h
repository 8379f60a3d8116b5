/*
 * One line for each message, on standard error: with a priority prefix for the journal, with the
 * program's name otherwise. Control characters in a message are shown as \xNN.
 *
 * Logging never waits, because the log's reader may be a client that waits for a page. Lines that
 * find no room are dropped, and the next one that gets through says how many.
 */
#pragma once

#include <stdbool.h>

/* The values are syslog's. */
enum log_level {
	LOG_LEVEL_ERROR = 3,
	LOG_LEVEL_WARNING = 4,
	LOG_LEVEL_INFO = 6,
	LOG_LEVEL_DEBUG = 7,
};

/* Names the program and drops messages less urgent than `level`. */
void log_start(const char *name, enum log_level level);

/* Changes that level. Other threads may be logging. */
void log_set_level(enum log_level level);

/*
 * Writing a line takes kernel memory, which some threads must not wait for. `take` is offered each
 * message first, and returns true if it will log that later from another thread. NULL ends this.
 */
void log_divert(bool (*take)(void *context, enum log_level level, const char *text), void *context);

/* The descriptor that lines are written to. */
int log_fd(void);

__attribute__((format(printf, 2, 3))) void log_line(enum log_level level, const char *format, ...);

#define log_error(...) log_line(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_line(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_line(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_line(LOG_LEVEL_DEBUG, __VA_ARGS__)
