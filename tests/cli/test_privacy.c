/* What a user who is not root learns of others' pages from the reports. */
#include "common/util.h"
#include "tests/cli/shell.h"

#include <stdlib.h>

/* fassctl, as such a user. */
#define AS_NOBODY "setpriv --reuid 65534 --regid 65534 --clear-groups "
#define CTL AS_NOBODY "./fassctl "

/* Each fills 12 MiB with pages of one kind. */
static const char *const secrets[] = {
	"$_ = \"\\0\" x (12 << 20)",
	"$_ = 'x' x (12 << 20)",
	"$_ = 'a text that compresses well, too' x (12 << 15)",
	"open R, '/dev/urandom'; read R, $_, 12 << 20",
};

static struct daemon start_daemon(void)
{
	harness_copy(harness_path(HARNESS_FASSCTL));
	return shell_daemon((struct daemon_options){
		.budget = "4M", .settings = ARGS("min-lifetime=10y", "endurance=100000")});
}

static struct process start_holder(const struct daemon *daemon, const char *secret, bool is_nobody)
{
	struct process holder = process_start((struct command){
		.argv = ARGS("perl", "-e", secret, "-e", "; $| = 1; print \"paused\\n\"; <STDIN>"),
		.socket = daemon->socket,
		.unprivileged = is_nobody});

	process_await_pause(&holder);
	return holder;
}

/* Writes all that the user can get to a file, but for the time. */
static void record_reports(const char *secret, const char *file)
{
	struct daemon daemon = start_daemon();
	struct process holder = start_holder(&daemon, secret, false);

	ck_assert_int_gt(daemon_figure(&daemon, "paging.pages_out"), 1000);
	setenv("FILE", file, 1);
	shell_expect((struct expectation){
		"for c in stats 'stats --json' 'stats --prometheus' 'stats 1 1' 'top 0.01 1' ps "
		"'ps --json' wear 'wear --json' budget; do " CTL "$c 2>&1 || exit; done >all; "
		"grep -v -e uptime -e hours_in_service -e 'pid[\" ]' all >$FILE"});
	process_succeed(&holder);
	daemon_stop(&daemon);
}

START_TEST(reports_are_the_same_whatever_others_hold)
{
	record_reports(secrets[0], "first");
	for (size_t i = 1; i < ARRAY_SIZE(secrets); i++) {
		record_reports(secrets[i], "next");
		shell_expect((struct expectation){"diff first next | head -40"});
	}
}

#define KEYS "jq -c '[paths | select(.[1] != \"fault_us_buckets\" or length == 2)]'"

static const struct expectation usable[] = {
	{"for c in stats wear; do "
	 "diff <(fassctl $c --json | " KEYS ") <(" CTL "$c --json | " KEYS ") || exit; done"},
	{"fassctl stats --json | jq -c '[.restricted, .paging.pages_out > 0]'", 0,
	 "[[]false,true]\n"},
	{CTL "stats --json 0.01 2 | jq -c '[.restricted, (.paging | map(.) | unique)]' | uniq", 0,
	 "[[]true,[[]null]]\n"},
	{CTL "stats", 0, "Daemon *Budget   4.0 MiB\nFlash    0 of 512 blocks bad\n*Hidden *"},
	{CTL "stats 1 1 | awk '{ print NF, $1 }'", 0, "10 resident\n10 -\n", "*only root*top*"},
	{CTL "wear", 0, "Chip     512 blocks*\nHidden *"},
	{CTL "top 0.01 1", 0, "*Flash    writing\nHidden *PID*perl*MiB*"},
	{CTL "ps --json | jq -c '.programs[] | [.swapped_bytes > 4e6, .flash_bytes]'", 0,
	 "[[]true,null]\n"},
	{CTL "stats --prometheus | grep -e ^fass_restricted -e ^fass_program_faults -e ^fass_fault",
	 0, "fass_restricted 1\nfass_program_faults_total{*perl\"} [1-9]*[0-9]\n"},
};

START_TEST(the_commands_stay_usable)
{
	struct daemon daemon = start_daemon();
	struct process holder = start_holder(&daemon, secrets[3], true);

	for (size_t i = 0; i < ARRAY_SIZE(usable); i++)
		shell_expect(usable[i]);
	process_succeed(&holder);
	daemon_stop(&daemon);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("privacy");
	TCase *tcase = shell_case(suite, "privacy");

	tcase_add_test(tcase, reports_are_the_same_whatever_others_hold);
	tcase_add_test(tcase, the_commands_stay_usable);
	return suite;
}
