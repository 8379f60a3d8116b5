/* The other commands of fassctl, and the daemon's command line. */
#include "common/util.h"
#include "tests/cli/shell.h"

#include <stdlib.h>
#include <unistd.h>

#define SOURCE "'" SOURCE_DIR "'"
#define COMMANDS "run top stats ps wear budget release format doctor"
#define NO_DAEMON 3, NULL, "fassctl: no daemon is running at *"
/* Starts a command, in quotes, for which that file cannot be opened. */
#define WITHOUT_SMAPS "mknod none c 0 0; unshare -m sh -c 'mount --bind none /proc/$$/smaps; exec "
/* Prints the completions of a line, as bash would offer them. */
#define COMPLETE(words)                                                                            \
	"set +e; . /usr/share/bash-completion/bash_completion; "                                   \
	". " SOURCE "/fassctl/completion.bash; compopt() { :; }; COMP_WORDS=(" words "); "         \
	"COMP_LINE=${COMP_WORDS[*]} COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); "                       \
	"COMP_POINT=${#COMP_LINE}; _fassctl fassctl; echo ${COMPREPLY[*]}"

static const struct expectation alone[] = {
	{"fassctl --version; fassd --version", 0,
	 "fassctl " FASS_VERSION "\nfassd " FASS_VERSION "\n"},
	{"for c in '' " COMMANDS "; do fassctl $c --help | grep -q ^Example; done"},
	{"fassd --help", 0, "Usage: fassd*Examples:*"},
	{WITHOUT_SMAPS "fassctl doctor'", 1, "*FAIL*smaps*CONFIG_PROC_PAGE_MONITOR=y*"},
	{WITHOUT_SMAPS "fassd --config /dev/null --device sim --socket s --set evict=remap'", 1,
	 NULL, "*smaps*CONFIG_PROC_PAGE_MONITOR=y\n"},
	{"fassctl", 2, NULL, "Usage: fassctl*"},
	{"fassctl stat", 2, NULL, "*unknown command 'stat'*"},
	{"fassctl ps --yes", 2, NULL, "*unknown option '--yes'*"},
	{"fassctl stats 0", 2, NULL, "*not a delay*"},
	{"fassctl stats 1 x", 2, NULL, "*not a count*"},
	{"fassctl budget 12", 2, NULL, "*give a unit*"},
	{"fassctl budget 8M --pid 0", 2, NULL, "*not a process id*"},
	{"fassctl release", 2, NULL, "*an argument is missing*"},
	{"fassctl --help >/dev/full", 1, NULL, "*No space left*"},
	{"fassctl stats", NO_DAEMON},
	{"fassctl stats 1", NO_DAEMON},
	{"fassctl ps", NO_DAEMON},
	{"fassctl wear --socket other", 3, NULL, "*no daemon is running at other;*"},
	{"fassctl --socket other ps", 3, NULL, "*no daemon is running at other;*"},
	{"fassctl --socket=one stats --socket two", 3, NULL, "*no daemon is running at two;*"},
	{"fassctl --socket", 2, NULL, "Usage: fassctl*"},
	{"fassctl budget 8M", NO_DAEMON},
	{"fassctl release $$", NO_DAEMON},
	{"fassctl doctor", 0, "note  no daemon*ok    Linux * has userfaultfd*FASS can run here.\n"},
	{"setpriv --bounding-set -sys_ptrace,-sys_admin fassctl doctor", 1,
	 "*FAIL*CAP_SYS_PTRACE\n*sudo*For mode = system*note*CAP_SYS_ADMIN*"},
	{"fassd --config /dev/null --check --set mode=system --budget 8M --set pool=0", 0,
	 "*mode = system*", "fassd: warning: *no meaning with mode = system*: budget, pool\n"},

	{"fassctl format sim:c,size=8M -y", 0, "sim:c*8* MiB in 64 blocks*\nFormatted for FASS.\n"},
	{"echo y | fassctl format sim:c,size=8M", 0, "*Formatted*", "Erase it*"},
	{"fassctl format -y sim:c,size=8M >out; cp c before; "
	 "! echo n | fassctl format sim:c && ! fassctl format sim:c </dev/null && cmp c before",
	 0, "sim:c*", "*nothing was erased*nothing was erased*"},
	{"fassctl format sim,size=16M,chip=small -y", 0, "*Formatted*", "*25%*100%\n"},
	{"echo mine >f; fassctl format sim:f -y || cat f", 0, "mine\n", "?*"},
	{"fassctl format sim:c,size=8M,locked=on -y", 1, "sim:c*", "*16 blocks in a row*locked*"},
	{"fassctl format nand0", 2, NULL, "*nand0*"},

	{"fassd --config /dev/null --device sim:c --check && ! test -e c", 0,
	 "budget = auto\n*device = sim:c\n*"},
	{"fassd --config /dev/null", 2, NULL, "*device*"},
	{"echo 'polo = 0' >f; fassd --config f --check", 2, NULL, "*f:1:*did you mean 'pool'*"},
	/* The shipped file shows the true defaults, and the manual has every key. */
	{"sed '/^#device/d; s/^#\\([a-z-]* = \\)/\\1/' " SOURCE "/conf/fassd.conf >f; "
	 "grep -q ^pool f; diff <(fassd --config f --check) <(fassd --config /dev/null --check)"},
	{"for key in $(fassd --config /dev/null --check | cut -d' ' -f1); do "
	 "grep -q \"^\\*$key\\* = \" " SOURCE "/man/fassd.conf.5.scd || echo $key; done"},

	{COMPLETE("fassctl r"), 0, "run release restart\n"},
	{COMPLETE("fassctl --socket s stats --j"), 0, "--json\n"},
	{COMPLETE("fassctl stats --j"), 0, "--json\n"},
	{COMPLETE("fassctl run --set ev"), 0, "evict=\n"},
	{COMPLETE("fassctl run --budget 8M -- md5su"), 0, "md5sum*"},
};

START_TEST(without_a_daemon)
{
	shell_expect(alone[_i]);
}

/* A client with 12 MiB of its own, which it checks when it ends. Its pid becomes $CLIENT. */
static struct process start_client(const struct daemon *daemon, const char *name)
{
	static const char script[] =
		"$0 = shift; $| = 1; open R, '/dev/urandom'; read R, $_, 12 << 20; "
		"$sum = unpack '%32N*'; print \"paused\\n\"; <STDIN>; exit($sum != unpack '%32N*')";
	struct process client = process_start((struct command){
		.argv = ARGS("perl", "-e", script, name), .socket = daemon->socket});

	process_await_pause(&client);
	setenv("CLIENT", harness_format("%d", client.pid), 1);
	return client;
}

static const struct expectation served[] = {
	{"fassctl stats", 0, "Daemon   fassd " FASS_VERSION " on sim*1 client\nBudget   4* MiB\n*"},
	{"fassctl stats --bytes", 0, "*Budget   4194304\n*"},
	{"fassctl stats 0.01 3 | awk '{ print NF, $3 }'", 0, "10 swapped\n10 *M\n10 *M\n10 *M\n"},
	{"fassctl stats --json 0.01 2 | while read -r line; do jq .clients <<<$line; done", 0,
	 "1\n1\n"},
	{"env --default-signal=PIPE fassctl stats 0.01 | head -1", 0, "resident*"},
	{"fassctl ps | awk -v pid=$CLIENT '$1 == pid { print $2, $12 }'", 0, "client MiB\n"},
	{"fassctl ps --bytes | awk '{ print $7 }'", 0, "BUDGET\n4194304\n"},
	{"fassctl ps --json | jq \".programs[] | .pid == $CLIENT and .flash_bytes > 4e6\"", 0,
	 "true\n"},
	{"fassctl wear", 0, "Chip     512 blocks of 128* KiB, 3 bad*Life *Contents*#*Wear*"},
	{"fassctl wear | awk '/^ +[0-9]+  /{ all += length($2); bad += gsub(/X/, \"\") } "
	 "END { print all / 2, bad / 2 }'",
	 0, "512 3\n"},
	{"fassctl wear --json | jq '.blocks | length'", 0, "512\n"},
	{"for c in stats ps wear doctor; do ! fassctl $c | grep $'\\e' || exit; "
	 "script -qc \"fassctl $c\" /dev/null </dev/null >out; grep -q $'\\e' out; done"},
	{"fassctl doctor", 0, "ok    fassd * answers at *"},
	{"fassctl budget 6M; fassctl stats --json | jq .memory.budget_bytes", 0, "6291456\n"},
	{"fassctl budget 2M --pid $CLIENT; fassctl ps --json | jq .programs[0].budget_bytes", 0,
	 "2097152\n"},
	{"fassctl budget 2M --pid $$", 1, NULL, "fassctl: ?*"},
	{"fassctl release $$", 1, NULL, "fassctl: ?*"},
	{"fassctl release $CLIENT; fassctl stats --json | jq .memory.swapped_bytes", 0, "0\n"},
};

/* These share a client, and the last ones change it. */
START_TEST(with_a_client)
{
	struct daemon daemon = shell_daemon(
		(struct daemon_options){.device = "sim,size=64M,factory-bad=3", .budget = "4M"});
	struct process client = start_client(&daemon, "client");

	for (size_t i = 0; i < ARRAY_SIZE(served); i++)
		shell_expect(served[i]);
	process_succeed(&client);
	daemon_stop(&daemon);
}

START_TEST(a_name_stays_text)
{
	struct daemon daemon = shell_daemon((struct daemon_options){0});
	struct process client = start_client(&daemon, "a\"\n\033[2J\xff\u00e9");

	shell_expect((struct expectation){"fassctl ps | tail -n +2 | grep -cF 'a\"\\x0a\\x1b[2J'",
					  0, "1\n"});
	shell_expect((struct expectation){"fassctl ps --json >out; ! LC_ALL=C grep '[^ -~]' out && "
					  "jq '.programs[0].name | startswith(\"a\\\"\\n\")' out",
					  0, "true\n"});
	process_succeed(&client);
	daemon_stop(&daemon);
}

START_TEST(the_log_level_can_be_changed)
{
	shell_expect((struct expectation){
		"echo 'log-level = error' >f; "
		"fassd --config f --device sim --socket s --set evict=remap --set swap-size=4M "
		"2>log & "
		"until fassctl --socket s ps >/dev/null 2>&1; do sleep 0.01; done; test ! -s log; "
		"echo 'log-level = debug' >f; kill -HUP $!; "
		"until grep -qs has.connected log; do fassctl --socket s ps >/dev/null; done; "
		"kill $!; wait $!; cat log",
		0, "*reloaded*warning*swap-size*pid * has connected*"});
}

/* The manual marks the keys that a reload applies. Every other one is changed here. */
START_TEST(a_reload_names_every_setting_that_it_ignores)
{
	shell_expect((struct expectation){
		"printf '%s\\n' device=sim socket=s evict=remap >f; fassd --config f 2>log & "
		"until grep -qs serving log; do sleep 0.01; done; "
		"printf '%s\\n' device=sim:c socket=t mode=system swap-size=4M swap-priority=1 "
		"socket-group=root trace=x compression=lz4 parity=off encryption=off zram=off "
		"budget=8M >f; "
		"kill -HUP $!; until grep -q next.start log; do sleep 0.01; done; kill $!; wait "
		"$!; "
		"diff <(sed -n 's/.*next start for: //p' log | tr -d , | xargs -n 1) "
		"<(sed -n '/(reload)/d; s/^[*]\\([a-z-]*\\)[*] = .*/\\1/p' " SOURCE
		"/man/fassd.conf.5.scd | sort); "
		"grep meaning log",
		0, "*no meaning with mode = programs*: swap-priority, swap-size, zram\n"});
}

START_TEST(a_chip_in_use_is_not_formatted)
{
	struct daemon daemon = shell_daemon((struct daemon_options){.device = "sim:c,size=8M"});

	shell_expect((struct expectation){"fassctl format sim:c -y", 1, NULL, "*in use*"});
	daemon_stop(&daemon);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("commands");
	TCase *tcase = shell_case(suite, "commands");

	tcase_add_loop_test(tcase, without_a_daemon, 0, ARRAY_SIZE(alone));
	tcase_add_test(tcase, with_a_client);
	tcase_add_test(tcase, a_name_stays_text);
	tcase_add_test(tcase, the_log_level_can_be_changed);
	tcase_add_test(tcase, a_reload_names_every_setting_that_it_ignores);
	tcase_add_test(tcase, a_chip_in_use_is_not_formatted);
	return suite;
}
