#include "tests/scratch.h"

#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static char case_directory[PATH_MAX], test_directory[PATH_MAX];

static void make_directory(char path[PATH_MAX], const char *parent, const char *prefix)
{
	ck_assert_int_lt(snprintf(path, PATH_MAX, "%s/%sXXXXXX", parent, prefix), PATH_MAX);
	ck_assert_msg(mkdtemp(path), "%s: %m", path);
	ck_assert_int_eq(chmod(path, 0755), 0);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
	(void)status, (void)type, (void)walk;
	return remove(path);
}

static void remove_tree(const char *path)
{
	nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
}

static void begin_case(void)
{
	make_directory(case_directory, getenv("TMPDIR") ?: "/var/tmp", "fass-test.");
}

static void end_case(void)
{
	remove_tree(case_directory);
}

static void begin_test(void)
{
	make_directory(test_directory, case_directory, "");
	ck_assert_int_eq(chdir(test_directory), 0);
}

void scratch_provide(TCase *tcase)
{
	tcase_add_unchecked_fixture(tcase, begin_case, end_case);
	tcase_add_checked_fixture(tcase, begin_test, NULL);
}

const char *scratch_case_directory(void)
{
	return case_directory;
}

void scratch_discard(void)
{
	remove_tree(test_directory);
}
