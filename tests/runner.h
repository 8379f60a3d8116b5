/* The main() of every Check program. */
#pragma once

#include <check.h>

/* Each test program defines this. */
Suite *test_suite(void);

/* The number in the environment variable `name`, or `fallback`. */
int runner_number(const char *name, int fallback);

/*
 * Says that the running test cannot run here; it should then return. Check counts that as a pass,
 * so the line that this prints is what scripts/test goes by.
 */
void runner_skip(const char *name, const char *reason);
