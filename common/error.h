/* A failure in words for the user: the thing, the cause and the remedy. */
#pragma once

struct error {
	char text[512];
};

/* Fills in `error` and returns `code`, a negative errno value. */
__attribute__((format(printf, 3, 4))) int error_set(struct error *error, int code,
						    const char *format, ...);
