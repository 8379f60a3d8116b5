/* The main() of every Check program. */
#pragma once

#include <check.h>

/* Each test program defines this. */
Suite *test_suite(void);

/* The number in the environment variable `name`, or `fallback`. */
int runner_number(const char *name, int fallback);
