/*
 * What black-box tests share: a scratch directory for each test, the programs under test, and
 * (process.h, daemon.h) ways to run them. Every function fails the test rather than return an
 * error.
 *
 * The environment may set:
 *   FASS_TEST_FASSD, _MORTAL, _FASSCTL, _PRELOAD, _SCENARIO, _HOG   other programs to test
 *   FASS_TEST_EVICT   `move` or `remap`: that method alone
 */
#pragma once

#include "tests/runner.h"

#include <stdbool.h>
#include <stdint.h>

/* A NULL-terminated list of strings. */
#define ARGS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* The user and group of unprivileged programs. */
#define HARNESS_NOBODY 65534

enum harness_file {
	HARNESS_FASSD,
	HARNESS_MORTAL, /* see tests/system/mortal.c */
	HARNESS_FASSCTL,
	HARNESS_PRELOAD,
	HARNESS_SCENARIO,
	HARNESS_HOG,
};

/*
 * Adds a test case whose tests each run in an empty directory and get `seconds` to finish. What
 * they started is killed when they end; if they fail, its standard error is shown. Without root,
 * which the daemon needs, the test program exits as skipped.
 */
TCase *harness_case(Suite *suite, const char *name, double seconds);

/* The absolute path of a program under test. */
const char *harness_path(enum harness_file file);

/* The eviction methods that this kernel allows, the best first: for tcase_add_loop_test(). */
int harness_method_count(void);
const char *harness_method(int index);

/* These return strings that last until the test ends. */
char *harness_format(const char *format, ...) __attribute__((format(printf, 1, 2)));
char *harness_absolute(const char *name);
char *harness_read(const char *path);

/* Copies a file into the test's directory, where every user can run it, and returns its path. */
char *harness_copy(const char *path);

/*
 * Paces a wait for something that sends no notice. Start with `*waited_ms` at 0; returns false once
 * it is clear that it will not happen.
 */
bool harness_patient(unsigned *waited_ms);
