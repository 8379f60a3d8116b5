/* Scratch directories, under $TMPDIR or else /var/tmp, which unlike /tmp is on a disk. */
#pragma once

#include <check.h>

/*
 * Gives each test of the case an empty directory to start in. All are removed when the case ends,
 * those of failed tests too. Fixtures that are added later may use them.
 */
void scratch_provide(TCase *tcase);

/* Holds the directories of the current case's tests. */
const char *scratch_case_directory(void);

/* Removes the current test's directory at once. */
void scratch_discard(void);
