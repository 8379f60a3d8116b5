#include "common/log.h"
#include "tests/runner.h"

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

static int reader;

static void redirect(bool to_socket)
{
	int ends[2];

	ck_assert_int_eq(to_socket ? socketpair(AF_UNIX, SOCK_STREAM, 0, ends) : pipe(ends), 0);
	ck_assert_int_eq(dup2(ends[1], STDERR_FILENO), STDERR_FILENO);
	reader = ends[0];
	ck_assert_int_eq(fcntl(reader, F_SETFL, O_NONBLOCK), 0);
}

/* What was logged since the last call. */
static const char *logged(void)
{
	static char text[2 * 1024 * 1024];
	size_t length = 0;
	ssize_t count;

	while ((count = read(reader, text + length, sizeof(text) - 1 - length)) > 0)
		length += count;
	text[length] = '\0';
	return text;
}

START_TEST(names_the_program_and_keeps_to_its_level)
{
	redirect(false);
	log_start("fassd", LOG_LEVEL_WARNING);
	log_info("dropped");
	log_warning("%d blocks left", 3);
	log_error("no chip");
	ck_assert_str_eq(logged(), "fassd: warning: 3 blocks left\nfassd: no chip\n");
}

START_TEST(gives_priorities_only_to_the_journal)
{
	struct stat status;
	char stream[48];

	redirect(true);
	ck_assert_int_eq(fstat(STDERR_FILENO, &status), 0);
	snprintf(stream, sizeof(stream), "%llu:%llu", (unsigned long long)status.st_dev,
		 (unsigned long long)status.st_ino + _i);
	setenv("JOURNAL_STREAM", stream, 1);
	log_start("fassd", LOG_LEVEL_INFO);
	log_warning("worn");
	ck_assert_str_eq(logged(), _i == 0 ? "<4>worn\n" : "fassd: warning: worn\n");
}

START_TEST(a_message_is_one_harmless_line)
{
	char breaks[4096] = "";

	redirect(false);
	log_start("fassd", LOG_LEVEL_INFO);
	log_info("%s", "a\nb\033[2J\x7f é");
	ck_assert_str_eq(logged(), "fassd: a\\x0ab\\x1b[2J\\x7f é\n");

	memset(breaks, '\n', sizeof(breaks) - 1);
	log_info("%s", breaks);

	const char *line = logged();

	ck_assert_str_eq(line + strcspn(line, "\n"), "\n");
}

START_TEST(never_waits_for_its_reader_and_counts_what_it_drops)
{
	const int total = 20000;
	char expected[128];
	int arrived = 0;

	redirect(_i);
	log_start("fassd", LOG_LEVEL_INFO);
	errno = ENOSPC;
	for (int i = 0; i < total; i++)
		log_info("a line that is long enough to fill any pipe soon");
	ck_assert_int_eq(errno, ENOSPC);
	ck_assert_int_eq(fcntl(STDERR_FILENO, F_GETFL) & O_NONBLOCK, 0);

	for (const char *text = logged(); *text; text++)
		arrived += *text == '\n';
	log_info("again");
	snprintf(
		expected, sizeof(expected),
		"fassd: warning: %d lines were dropped: the log was not being read\nfassd: again\n",
		total - arrived);
	ck_assert_str_eq(logged(), expected);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("log");
	TCase *tests = tcase_create("log");

	tcase_add_test(tests, names_the_program_and_keeps_to_its_level);
	tcase_add_loop_test(tests, gives_priorities_only_to_the_journal, 0, 2);
	tcase_add_test(tests, a_message_is_one_harmless_line);
	tcase_add_loop_test(tests, never_waits_for_its_reader_and_counts_what_it_drops, 0, 2);
	tcase_set_timeout(tests, 20);
	suite_add_tcase(suite, tests);
	return suite;
}
