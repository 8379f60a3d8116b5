/* What an operator sees of a daemon at work: top, ps, metrics and the log. */
#include "common/util.h"
#include "tests/cli/shell.h"

#include <pty.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static struct daemon fassd;
static struct process hog;

/* Of three programs, the last thrashes. The chip takes its time, so it waits nearly always. */
static void start_programs(void)
{
	fassd = shell_daemon(
		(struct daemon_options){.device = "sim,size=64M,timing=on", .budget = "1G"});
	daemon_pause_client(&fassd, "overflow");
	daemon_pause_client(&fassd, "overflow");
	hog = shell_start("exec fassctl run --budget 2M -- $HOG 8 1000000000");
	setenv("PID", harness_format("%d", hog.pid), 1);
	for (unsigned waited_ms = 0; daemon_figure(&fassd, "flash.page_reads") < 100;)
		ck_assert_msg(harness_patient(&waited_ms), "nothing is read from flash");
}

/* Takes the escape sequences out of a line. */
static void strip(char *line)
{
	char *to = line;

	for (const char *from = line; *from; from++)
		if (*from == '\033')
			from += 2 + strspn(from + 2, "0123456789;");
		else if (*from != '\r' && *from != '\n')
			*to++ = *from;
	*to = '\0';
}

/* Reads up to the table's heading, and leaves the line after that in `line`. */
static void read_frame(FILE *terminal, char *line, int bytes)
{
	for (bool is_below_heading = false;; is_below_heading = strstr(line, "WAIT%")) {
		ck_assert_ptr_nonnull(fgets(line, bytes, terminal));
		if (strstr(line, "Daemon"))
			ck_assert_ptr_nonnull(strstr(line, "\033[H"));
		strip(line);
		ck_assert_uint_lt(strlen(line), 80);
		if (is_below_heading)
			return;
	}
}

/* The terminal has no size, as on a serial line. The view ends by a key, or by a signal. */
START_TEST(top_shows_who_thrashes_on_a_terminal)
{
	struct termios after;
	char line[512] = "";
	int master, status;

	start_programs();

	pid_t top = forkpty(&master, NULL, NULL, NULL);

	if (top == 0) {
		execlp("fassctl", "fassctl", "top", "0.2", NULL);
		_exit(127);
	}

	FILE *terminal = fdopen(master, "r");

	while (!strstr(line, "THRASHES"))
		read_frame(terminal, line, sizeof(line));
	ck_assert_int_eq(strtol(line, NULL, 10), hog.pid);
	for (int other = 0; other < 2; other++) {
		ck_assert_ptr_nonnull(fgets(line, sizeof(line), terminal));
		ck_assert_msg(strstr(line, "scenario") && !strstr(line, "THRASHES"), "%s", line);
	}
	ck_assert_int_eq(write(master, _i ? "\003" : "q", 1), 1);
	while (fgets(line, sizeof(line), terminal))
		continue;
	ck_assert_int_eq(waitpid(top, &status, 0), top);
	ck_assert_int_eq(status, 0);
	ck_assert_int_eq(tcgetattr(master, &after), 0);
	ck_assert((after.c_lflag & ECHO) && (after.c_lflag & ICANON));
	fclose(terminal);
}

static const struct expectation beside_thrashing[] = {
	{"fassctl top 0.1 2 >out; ! grep $'\\e' out && grep -c -e ^Writes -e \" $PID hog\" out", 0,
	 "4\n"},
	{"fassctl ps $PID | awk '{ print $2 }'", 0, "NAME\nhog\n"},
	{"fassctl ps $PID $$ --json | jq -c '[.programs[].name]'; exit ${PIPESTATUS[0]}", 1,
	 "[[]\"hog\"]\n", "fassctl: pid * is not served*"},
	{"fassctl budget; fassctl budget --pid $PID", 0,
	 "1.0 GiB; a program's own budget is 2.0 MiB\n2.0 MiB\n"},
	{"fassctl stats --prometheus | grep -c -e \"^fass_program_faults_total{pid=.$PID.*} "
	 "[1-9]\" "
	 "-e '^fass_flash_page_reads_total [1-9]' -e '^fass_fault_duration_seconds_count [1-9]'",
	 0, "3\n"},
	/* Once the faults have ended, an interval has no fault times. The first line has all. */
	{"kill -STOP $PID; until [[ $(fassctl stats --json 0.1 2 | "
	 "jq -sc 'map(.paging.fault_us_p99 > 0)') = '[true,false]' ]]; do :; done; kill -CONT "
	 "$PID"},
	{"fassctl budget 3M --pid $PID; fassctl budget auto"},
	/* This ends with the program. */
	{"fassctl ps $PID --interval 0.1 | awk -v pid=$PID '$1 == pid && $(NF - 2) + 0 > 0 && "
	 "!done++ "
	 "{ system(\"kill \" pid) }'"},
};

START_TEST(the_commands_beside_a_program_that_thrashes)
{
	start_programs();
	process_await_message(&fassd.process, harness_format("pid %d (hog) is thrashing", hog.pid));
	for (size_t i = 0; i < ARRAY_SIZE(beside_thrashing); i++)
		shell_expect(beside_thrashing[i]);
	ck_assert_int_eq(daemon_count_in_log(&fassd, "is thrashing"), 1);
	ck_assert_int_eq(daemon_count_in_log(&fassd, "(hog) to 3.0 MiB"), 1);
	ck_assert_int_eq(daemon_count_in_log(&fassd, "changed the budget to auto"), 1);
}

/* Of the daemon's RAM, the pool has a figure of its own. */
START_TEST(the_overhead_is_what_the_kernel_counts)
{
	fassd = shell_daemon((struct daemon_options){0});
	setenv("PID", harness_format("%d", daemon_serving_pid(&fassd)), 1);
	shell_expect((struct expectation){
		"fassctl stats >/dev/null; rss=$(awk '/^VmRSS/ { print $2 * 1024 }' "
		"/proc/$PID/status); "
		"fassctl stats --json | jq \".memory | .overhead_bytes / $rss | "
		"if . > 0.95 and . < 1.3 then true else . end\"; "
		"fassctl stats --prometheus | grep ^fass_processes_killed",
		0, "true\nfass_processes_killed_total 0\n"});
}

static const struct expectation without_a_daemon[] = {
	{"fassctl top 0", 2, NULL, "*not a delay*"},
	{"fassctl top", 3, NULL, "*no daemon*"},
	{"fassctl ps x", 2, NULL, "*not a process id*"},
	{"fassctl stats --prometheus 1", 2, NULL, "*neither*"},
	{"fassctl wear --device sim:c || test ! -e c", 0, NULL, "*does not exist*"},
	{"fassctl format -y sim:c,size=300M &>out; cksum <c >before; fassctl wear --device sim:c "
	 ">out; "
	 "cksum <c | cmp - before; grep -c '^Erases   1 to 1' out; "
	 "awk 'length > 80 || NR > 23' out",
	 0, "1\n"},
	/* A daemon would give this blank chip a header. */
	{"fassctl run -q --device sim:c,size=8M --set evict=remap true; cp c before; "
	 "fassctl wear --json --device sim:c 2>err | jq .erase_max; cmp c before",
	 0, "0\n"},
};

START_TEST(the_commands_without_a_daemon)
{
	shell_expect(without_a_daemon[_i]);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("watching");
	TCase *tcase = shell_case(suite, "watching");
	TCase *measure = shell_case(suite, "measure");

	tcase_add_loop_test(tcase, top_shows_who_thrashes_on_a_terminal, 0, 2);
	tcase_add_test(tcase, the_commands_beside_a_program_that_thrashes);
	tcase_add_loop_test(tcase, the_commands_without_a_daemon, 0, ARRAY_SIZE(without_a_daemon));
	tcase_set_tags(measure, "measure");
	tcase_add_test(measure, the_overhead_is_what_the_kernel_counts);
	return suite;
}
