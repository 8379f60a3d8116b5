#include "common/util.h"
#include "fassd/settings/settings.h"
#include "tests/runner.h"
#include "tests/scratch.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define ARGS(...) ((char *[]){"fassd", __VA_ARGS__, NULL})
#define CONFIG "--config", "fassd.conf"
#define ASSERT_HAS(text, part) assert_has(text, part, __LINE__)

static struct settings settings;

static void assert_has(const char *text, const char *part, int line)
{
	ck_assert_msg(strstr(text, part), "line %d: no \"%s\" in: %s", line, part, text);
}

static void save_bytes(const char *path, const void *data, size_t bytes)
{
	FILE *file = fopen(path, "we");

	ck_assert_ptr_nonnull(file);
	ck_assert_uint_eq(fwrite(data, 1, bytes, file), bytes);
	ck_assert_int_eq(fclose(file), 0);
}

static void save(const char *path, const char *text)
{
	save_bytes(path, text, strlen(text));
}

/* Returns what --check would print, or "error: " and the message, until the next call. */
static const char *load(char **argv)
{
	static char text[4 * PATH_MAX];
	struct arguments arguments;
	struct error error;
	int argc = 0;

	while (argv[argc])
		argc++;

	FILE *out = fmemopen(text, sizeof(text), "w");
	int status = arguments_parse(argc, argv, &arguments, &error);

	if (status == 0) {
		status = settings_load(&arguments, &settings, &error);
		arguments_free(&arguments);
	}
	if (status == 0)
		settings_print(&settings, out);
	else
		fprintf(out, "error: %s", error.text);
	fclose(out);
	return text;
}

static const char *load_text(const char *text)
{
	save("fassd.conf", text);
	return load(ARGS(CONFIG));
}

START_TEST(defaults)
{
	load_text("");
	ck_assert_str_eq(settings.device, "");
	ck_assert_str_eq(settings.socket, "/run/fass/fassd.sock");
	ck_assert_str_eq(settings.socket_group, "fass");
	ck_assert(settings.budget_bytes == SETTINGS_BUDGET_AUTO);
	ck_assert_int_eq(settings.pool_percent, SETTINGS_POOL_AUTO);
	ck_assert_int_eq(settings.evict, WIRE_EVICT_MOVE);
	ck_assert_int_eq(settings.flash.compression, COMPRESSION_ZSTD);
	ck_assert_int_eq(settings.gc, SETTINGS_RELOCATE);
	ck_assert(settings.readahead && settings.flash.parity && settings.flash.encryption);
	ck_assert_uint_eq(settings.limits.min_lifetime_s, 315576000);
	ck_assert_uint_eq(settings.limits.endurance, 0);
	ck_assert_str_eq(settings.trace, "");
}

START_TEST(version_1_keeps_its_meaning)
{
	load(ARGS("--config", SAMPLE));
	ck_assert_str_eq(settings.device, "mtd:swap #2");
	ck_assert_str_eq(settings.socket, "/run/Other.sock");
	ck_assert_str_eq(settings.socket_group, "video");
	ck_assert_uint_eq(settings.budget_bytes, 48 * MIB);
	ck_assert_int_eq(settings.pool_percent, 40);
	ck_assert_int_eq(settings.evict, WIRE_EVICT_REMAP);
	ck_assert_int_eq(settings.flash.compression, COMPRESSION_LZ4);
	ck_assert_int_eq(settings.gc, SETTINGS_SWAP_IN);
	ck_assert(!settings.readahead && !settings.flash.parity && !settings.flash.encryption);
	ck_assert_uint_eq(settings.limits.min_lifetime_s, 7776000);
	ck_assert_uint_eq(settings.limits.endurance, 60000);
	ck_assert_uint_eq(settings.limits.wear_threshold, 100);
	ck_assert_str_eq(settings.trace, "/var/lib/fass/trace");
}

START_TEST(printed_settings_are_sorted_and_read_back)
{
	char *printed = strdup(load(ARGS("--config", SAMPLE, "--set", "trace=it's; here")));
	const char *before = "";

	ASSERT_HAS(printed, "budget = 48M\n");
	ck_assert_str_eq(load_text(printed), printed);
	ck_assert_str_eq(settings.trace, "it's; here");
	for (char *line = strtok(printed, "\n"); line; before = line, line = strtok(NULL, "\n"))
		ck_assert_str_lt(before, line);
	free(printed);
}

START_TEST(the_system_mode_has_a_size_and_a_priority)
{
	ASSERT_HAS(load_text(""), "mode = programs\n");
	ASSERT_HAS(load_text("swap-priority = -1"), "swap-priority = auto\nswap-size = auto\n");
	ASSERT_HAS(load_text("mode = system\nswap_size = 32 MiB\nswap-priority = 0"),
		   "swap-priority = 0\nswap-size = 32M\n");
	ck_assert_int_eq(settings.mode, SETTINGS_SYSTEM);
	ASSERT_HAS(load(ARGS(CONFIG, "--private", "1")), "error: a private daemon");
	ASSERT_HAS(load_text("swap-size = 0"), "from 1M up");
	ASSERT_HAS(load_text("swap-priority = 32768"), "from 0 to 32767");
	ASSERT_HAS(load_text("mode = all"), "expected programs or system");
}

START_TEST(later_sources_override)
{
	ck_assert_int_eq(mkdir("fassd.conf.d", 0700), 0);
	save("fassd.conf", "budget = 1M\npool = 10%\nendurance = 1\nparity = off\n");
	save("fassd.conf.d/20-b.conf", "budget = 3M\npool = 30%\n");
	save("fassd.conf.d/10-a.conf", "budget = 2M\npool = 20%\nendurance = 2\n");
	save("fassd.conf.d/30-c.conf~", "pool = 90%\n");
	save("fassd.conf.d/._10-a.conf", "rubbish");
	load(ARGS("--budget", "9M", "--set", "budget=4M", CONFIG));
	ck_assert_uint_eq(settings.budget_bytes, 4 * MIB);
	ck_assert_int_eq(settings.pool_percent, 30);
	ck_assert_uint_eq(settings.limits.endurance, 2);
	ck_assert(!settings.flash.parity);

	save("fassd.conf.d/15.conf", "\npool = lots\n");
	ASSERT_HAS(load(ARGS(CONFIG)), "error: fassd.conf.d/15.conf:2: pool = lots");
}

START_TEST(a_key_beats_the_profile_wherever_it_stands)
{
	save("fassd.conf", "compression = lz4\n");
	load(ARGS(CONFIG, "--set", "profile=paper"));
	ck_assert_int_eq(settings.flash.compression, COMPRESSION_LZ4);
	ck_assert_int_eq(settings.gc, SETTINGS_SWAP_IN);
	ck_assert_int_eq(settings.pool_percent, 0);
	ck_assert(!settings.readahead && !settings.flash.parity && settings.flash.encryption);
	ck_assert_uint_eq(settings.limits.min_lifetime_s, 0);
	ASSERT_HAS(load_text("profile = paper"), "compression = none\n");
}

static const char clean[] = "device = mtd:Swap\nbudget = 64M\nmin-lifetime = 5y\n";
static const char *const as_saved[] = {
	"\ufeff[fassd]\r\ndevice = mtd:Swap\r\nbudget = 64M\r\nmin-lifetime = 5y\r\n",
	"device = mtd:Swap\rbudget = 64M\rmin-lifetime = 5y",
	"\tdevice\t=\tmtd:Swap\t\n  budget=64M  \n\n\n    min-lifetime =5y",
	"[ FASSD ] ; ours\nDevice = mtd:Swap\nBUDGET = 64m\nMin_Lifetime = 5Y\n",
	"device = \"mtd:Swap\" # a\nbudget = '64 MiB';b\nmin-lifetime = \u201c5y\u201d\n",
	"device = mtd:Swap ; a = b\nbudget = 64M# c\nmin-lifetime = 5y #\n",
	"device: mtd:Swap\nbudget\u00a0=\u00a064M\nmin-lifetime = 5y\nbudget = 64M\n",
	"# caf\xe9, in Latin-1\ndevice = mtd:Swap\nbudget = 0.0625G\nmin-lifetime = 5y\n",
};

static void assert_reads_as_clean(void)
{
	char *got = strdup(load(ARGS(CONFIG)));

	ck_assert_str_eq(got, load_text(clean));
	ck_assert_uint_eq(settings.budget_bytes, 64 * MIB);
	free(got);
}

START_TEST(a_file_as_people_save_it)
{
	save("fassd.conf", as_saved[_i]);
	assert_reads_as_clean();
}

/* The message's own command is the migration. For the others, the changelog says what to name. */
START_TEST(a_wide_encoding_is_refused_until_iconv_has_converted_it)
{
	static const char *const encodings[] = {"UTF-16", "UTF-16LE", "UTF-16BE", "UTF-32"};
	char command[256];

	save("clean", clean);
	snprintf(command, sizeof(command), "iconv -f UTF-8 -t %s clean >fassd.conf", encodings[_i]);
	ck_assert_int_eq(system(command), 0); /* NOLINT(cert-env33-c) */

	const char *message = load(ARGS(CONFIG));

	ASSERT_HAS(message, "error: fassd.conf is not UTF-8");
	if (_i == 0)
		snprintf(command, sizeof(command), "%s >new && mv new fassd.conf",
			 strstr(message, "iconv"));
	else
		snprintf(command, sizeof(command),
			 "iconv -f %s -t UTF-8 fassd.conf >new && mv new fassd.conf",
			 encodings[_i]);
	ck_assert_int_eq(system(command), 0); /* NOLINT(cert-env33-c) */
	assert_reads_as_clean();
}

START_TEST(long_lines)
{
	char *text;

	ck_assert_int_gt(asprintf(&text,
				  "#%*s budget = 1M\ndevice%*s= mtd:Swap\nbudget =%*s64M #%*sx\n"
				  "min-lifetime = 5y\n",
				  70000, "", 300, "", 300, "", 9000, ""),
			 0);
	save("fassd.conf", text);
	free(text);
	assert_reads_as_clean();

	ck_assert_int_gt(asprintf(&text, "trace = /%01000d#1\n", 7), 0);
	load_text(text);
	free(text);
	ck_assert_uint_eq(strlen(settings.trace), 1003);
}

static const char *const wrong_files[][2] = {
	{"\nbugdet = 1M", "fassd.conf:2: unknown key 'bugdet'; did you mean 'budget'?"},
	{"verbosity = 1", "unknown key 'verbosity'; fassd.conf(5) lists them"},
	{"lifetime = 1y", "did you mean 'min-lifetime'?"},
	{"#\r\n\r\nbudget 64M", "fassd.conf:3: expected 'key = value'"},
	{"budget = 1M\nbudget = 2M", ":2: budget has another value on line 1"},
	{"[other]\nbudget = 1M", ":1: '[other]': the only section is [fassd]"},
	{"[fassd] budget = 1M", ":1: '[fassd] budget = 1M'"},
	{"device = \"mtd:swap", ":1: the closing quotation mark is missing"},
	{"device = \"mtd:a\" b", ":1: only a comment may follow"},
	{"device = nand0", ":1: device = nand0"},
	{"device = sim,chip=huge", ":1: device = "},
	{"budget = 64", "give a unit"},
	{"budget = 1,5G", ":1: budget = 1,5G: expected a size"},
	{"budget = -1M", ":1: budget = -1M"},
	{"budget =", ":1: budget = \"\""},
	{"budget = 99999999999999999999G", "too large"},
	{"pool = 40", ":1: pool = 40: expected auto, 0, or"},
	{"pool = 91%", "up to 90%"},
	{"endurance = 100,000", "in digits only"},
	{"endurance = 4294967296", ":1: endurance"},
	{"min-lifetime = 10", "a duration such as"},
	{"compression = gzip", "expected zstd, lz4 or none"},
	{"socket = \033[2J", "control character"},
};

START_TEST(a_mistake_gets_file_line_and_cause)
{
	const char *result = load_text(wrong_files[_i][0]);

	ASSERT_HAS(result, "error: fassd.conf:");
	ASSERT_HAS(result, wrong_files[_i][1]);
}

START_TEST(what_is_no_settings_file)
{
	static const char binary[] = "budget = 1M\n\177ELF\0\0\0";

	ASSERT_HAS(load(ARGS(CONFIG)), "error: fassd.conf: No such file");
	ASSERT_HAS(load(ARGS("--config", ".")), "error: .: Is a directory");
	ASSERT_HAS(load(ARGS("--config", "/dev/zero")), "larger than 1 MiB");
	save_bytes("fassd.conf", binary, sizeof(binary));
	ASSERT_HAS(load(ARGS(CONFIG)), "error: fassd.conf is not UTF-8");
	ck_assert_int_eq(truncate("fassd.conf", MIB + 1), 0);
	ASSERT_HAS(load(ARGS(CONFIG)), "larger than 1 MiB");
}

START_TEST(wrong_command_lines)
{
	save("fassd.conf", "");
	ASSERT_HAS(load(ARGS(CONFIG, "--nope")), "error: unknown option '--nope'");
	ASSERT_HAS(load(ARGS(CONFIG, "--budget")), "error: --budget needs a value");
	ASSERT_HAS(load(ARGS(CONFIG, "sim")), "error: unexpected argument 'sim'");
	ASSERT_HAS(load(ARGS(CONFIG, "--set", "parity")), "expected KEY=VALUE");
	ASSERT_HAS(load(ARGS(CONFIG, "--set", "party=on")), "did you mean 'parity'?");
	ASSERT_HAS(load(ARGS(CONFIG, "--private", "x")), "expected a process id");
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("settings");
	TCase *tcase = tcase_create("settings");

	scratch_provide(tcase);
	tcase_add_test(tcase, defaults);
	tcase_add_test(tcase, version_1_keeps_its_meaning);
	tcase_add_test(tcase, printed_settings_are_sorted_and_read_back);
	tcase_add_test(tcase, the_system_mode_has_a_size_and_a_priority);
	tcase_add_test(tcase, later_sources_override);
	tcase_add_test(tcase, a_key_beats_the_profile_wherever_it_stands);
	tcase_add_loop_test(tcase, a_file_as_people_save_it, 0, ARRAY_SIZE(as_saved));
	tcase_add_loop_test(tcase, a_wide_encoding_is_refused_until_iconv_has_converted_it, 0, 4);
	tcase_add_test(tcase, long_lines);
	tcase_add_loop_test(tcase, a_mistake_gets_file_line_and_cause, 0, ARRAY_SIZE(wrong_files));
	tcase_add_test(tcase, what_is_no_settings_file);
	tcase_add_test(tcase, wrong_command_lines);
	suite_add_tcase(suite, tcase);
	return suite;
}
