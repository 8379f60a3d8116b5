/*
 * Runs each scenario (scenario/scenario.h) without FASS, which shows that it expects the right
 * things, and then under each eviction method. Cases are named METHOD.SCENARIO and are tagged with
 * both parts, and with the scenario's traits:
 *
 *   CK_RUN_CASE=move.discard test_scenarios
 *   CK_INCLUDE_TAGS=racy CK_EXCLUDE_TAGS=plain FASS_TEST_REPEAT=200 test_scenarios
 *
 * Some run again as unmarked.SCENARIO, where the kernel seems to have no markers for missing pages.
 * With FASS_TEST_UNPRIVILEGED=1, those that can run as a mere member of the socket's group do.
 */
#include "common/uffd.h"
#include "tests/skip.h"
#include "tests/system/harness/daemon.h"
#include "tests/system/scenario/driven.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#define MAX_CASES 1024
/* Every scenario sends more than this to the chip. */
#define MIN_FLASH_PAGES 32

static const struct program {
	const char *suffix;
	bool preloaded;
} programs[] = {
	{"", true},
	{"-own-allocator", true},
	{"-shared", false},
	{"-static", false},
};

static struct run {
	const struct program *program;
	char *path, *name, *traits, *title;
	const char *evict; /* NULL: without FASS */
	bool is_unmarked;
} runs[MAX_CASES];

/* Returns false if the scenario cannot run here. */
static bool play(const struct run *run, const char *socket)
{
	struct process process = process_run((struct command){
		.argv = ARGS(run->path, run->name, socket ? NULL : "--plain"),
		.env = ARGS(socket ? harness_format("FASS_SOCKET=%s", socket) : NULL),
		.socket = run->program->preloaded ? socket : NULL,
		.unprivileged =
			!strstr(run->traits, "root") && runner_number("FASS_TEST_UNPRIVILEGED", 0),
	});

	if (process.status == EXIT_SKIPPED) {
		runner_skip(run->title, process.out);
		return false;
	}
	ck_assert_msg(process.status == 0 && !*process.err, "status %d: %.300s", process.status,
		      process.err);
	ck_assert_str_eq(process.out, "done\n");
	return true;
}

START_TEST(passes_without_fass)
{
	play(&runs[_i], NULL);
}

/* The daemon inherits this filter. */
static void forbid_markers(void)
{
	const unsigned low_word = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? 4 : 0;
	struct sock_filter steps[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_ioctl, 0, 3),
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS,
			 offsetof(struct seccomp_data, args[1]) + low_word),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, UFFDIO_WRITEPROTECT, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EINVAL),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	struct sock_fprog filter = {ARRAY_SIZE(steps), steps};

	ck_assert_int_eq(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter), 0);
}

START_TEST(passes_under_fass)
{
	const struct run *run = &runs[_i];

	if (run->is_unmarked)
		forbid_markers();

	struct daemon daemon = daemon_start((struct daemon_options){
		.device = "sim,size=32M",
		.budget = SCENARIO_BUDGET,
		.evict = run->evict,
	});

	for (int i = runner_number("FASS_TEST_REPEAT", 1); i > 0; i--) {
		int64_t programs_before = daemon_figure(&daemon, "flash.page_programs");

		if (!play(run, daemon.socket))
			break;
		daemon_await_empty(&daemon);
		ck_assert_int_gt(daemon_figure(&daemon, "flash.page_programs"),
				 programs_before + MIN_FLASH_PAGES);
	}
	daemon_stop(&daemon);
}

static void add_case(Suite *suite, struct run run)
{
	static int count;
	const char *method = run.is_unmarked ? "unmarked" : run.evict ?: "plain";

	if ((strstr(run.traits, "fass-only") && !run.evict) ||
	    (strstr(run.traits, "move-only") && strcmp(method, "remap") == 0))
		return;
	if (count == MAX_CASES)
		abort();
	run.title = harness_format("%s.%s%s", method, run.name, run.program->suffix);

	TCase *tcase =
		harness_case(suite, run.title, 25 + 5 * runner_number("FASS_TEST_REPEAT", 1));

	tcase_set_tags(tcase, harness_format("%s %s %s", method, run.name, run.traits));
	runs[count] = run;
	tcase_add_loop_test(tcase, run.evict ? passes_under_fass : passes_without_fass, count,
			    count + 1);
	count++;
}

static void add_program(Suite *suite, const struct program *program)
{
	struct run run = {
		.program = program,
		.path = harness_format("%s%s", harness_path(HARNESS_SCENARIO), program->suffix),
	};
	FILE *list = popen(harness_format("'%s' --list", run.path), "r"); // NOLINT(cert-env33-c)
	char line[128];

	while (list && fgets(line, sizeof(line), list)) {
		run.traits = harness_format("%s", line);
		run.name = strsep(&run.traits, " \n");
		run.traits[strcspn(run.traits, "\n")] = '\0';
		for (int i = -1; i < harness_method_count(); i++) {
			run.evict = i < 0 ? NULL : harness_method(i);
			add_case(suite, run);
		}
		run.evict = harness_method(0);
		run.is_unmarked = true;
		if (strstr(run.traits, "also-unmarked") && strcmp(run.evict, "move") == 0)
			add_case(suite, run);
		run.is_unmarked = false;
	}
	if (!list || pclose(list) != 0) {
		fprintf(stderr, "%s did not list its scenarios\n", run.path);
		exit(EXIT_FAILURE);
	}
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("scenarios");

	for (size_t i = 0; i < ARRAY_SIZE(programs); i++)
		add_program(suite, &programs[i]);
	return suite;
}
