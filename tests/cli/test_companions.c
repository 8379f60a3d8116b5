/* Programs under FASS together with tracers, sanitizers and other preloaded libraries. */
#include "common/util.h"
#include "tests/cli/shell.h"

#include <stdlib.h>

/* Runs a scenario, which checks that its memory is paged, with the given LD_PRELOAD. */
#define WITH(libraries, scenario)                                                                  \
	"$RUN -q --budget 256K sh -c 'LD_PRELOAD=" libraries " exec $SCENARIO " scenario "'"
#define FASS "$LD_PRELOAD"
#define FAKEROOT "$(echo /usr/lib/*/libfakeroot/libfakeroot-sysv.so)"

#define SANITIZED(kind, source)                                                                    \
	"echo 'int main(void) { return 0; }" source "' | gcc -fsanitize=" kind " -xc -o a -; "
#define ASIDE "fass: a runs unmanaged: it is under a sanitizer or Valgrind\n"

static const struct expectation cases[] = {
	{WITH(FASS ":" FAKEROOT ":libjemalloc.so.2", "allocate_zeroed"), 0, "done\n"},
	{WITH("libjemalloc.so.2:" FAKEROOT ":" FASS, "allocate_zeroed"), 0, "done\n"},
	{WITH(FASS ":$TRAP", "close_a_range"), 0, "done\n"},
	{WITH(FASS ":libmemusage.so", "allocate_large_and_small"), 0, "done\n", "*"},
	{WITH("libmemusage.so:" FASS, "allocate_large_and_small"), 0, "done\n", "*"},

	/* Without address randomisation, of which these runtimes cannot take much. */
	{SANITIZED("thread", "") "$RUN -q setarch -R ./a", 0, NULL, ASIDE},
	{SANITIZED("leak", "") "$RUN -q setarch -R ./a", 0, NULL, ASIDE},
	{SANITIZED("address", "") "$RUN -q env -u ASAN_OPTIONS setarch -R ./a", 0, NULL, ASIDE},
	{SANITIZED("address",
		   "char *__asan_default_options(void) { return \"\"; }") "$RUN -q setarch -R ./a",
	 0, NULL, ASIDE},

	{"$RUN -q --budget 256K strace -f -o log $SCENARIO pass_pages_to_the_kernel; "
	 "grep -c 'write(3' log",
	 0, "done\n500\n"},
	/* A tracer that attaches later gets the agent too. */
	{"mkfifo cue; "
	 "$RUN -q --budget 256K sh -c 'echo $$ >pid; exec $SCENARIO pass_pages_on_cue' <cue | { "
	 "exec 3>cue; read -r _; strace -f -o log -p $(<pid) 2>&1 3>&- | { read -r line; "
	 "echo \"$line\"; echo >&3; cat >/dev/null; }; cat; }; grep -c 'write(3' log",
	 0, "*attached with 2 threads\ndone\n500\n"},
};

START_TEST(program_runs_and_is_paged)
{
	setenv("SCENARIO", harness_path(HARNESS_SCENARIO), 1);
	setenv("TRAP", TRAP, 1);
	shell_expect(cases[_i]);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("companions");

	tcase_add_loop_test(shell_case(suite, "companions"), program_runs_and_is_paged, 0,
			    ARRAY_SIZE(cases));
	return suite;
}
