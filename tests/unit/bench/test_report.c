/* Tables and plots. */
#include "bench/harness/file.h"
#include "bench/harness/memory.h"
#include "bench/harness/plot.h"
#include "bench/harness/report.h"
#include "common/util.h"
#include "tests/runner.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define assert_contains(text, part) ck_assert_msg(strstr(text, part), "no '%s' in: %s", part, text)

static const struct column columns[] = {
	{"case", "Case", CELL_TEXT},	   {"count", "Count", CELL_COUNT},
	{"number", "Number", CELL_NUMBER}, {"ratio", "Ratio", CELL_RATIO},
	{"change", "Change", CELL_CHANGE}, {0},
};

static const char table[] = "| Case | Count | Number | Ratio | Change |\n"
			    "|---|--:|--:|--:|--:|\n"
			    "| good | 1,234,567 | 12.3 | 0.50× | −41.5% |\n"
			    "| poor | 999 |  |  | +8.0% |\n"
			    "| broken **failed** |  |  |  |  |\n";

static struct report report;
static char path[] = "/tmp/fass-test-report.XXXXXX";

static void set_up(void)
{
	json_t *rows = report_table(&report, "trial", columns);
	json_t *good = json_pack("{ss}", "case", "good"), *poor = json_pack("{ss}", "case", "poor");

	row_set(good, "count", 1234567);
	row_set(good, "number", 12.34);
	row_set(good, "ratio", 0.5);
	row_set(good, "change", -0.415);
	row_set(poor, "count", 999.4);
	row_set(poor, "number", NAN);
	row_set(poor, "ratio", INFINITY);
	row_set(poor, "change", 0.08);
	json_array_append_new(rows, good);
	json_array_append_new(rows, poor);
	json_array_append_new(rows, json_pack("{ss sb}", "case", "broken", "failed", true));
	ck_assert_int_eq(close(mkstemp(path)), 0);
}

static void tear_down(void)
{
	report_free(&report);
	unlink(path);
}

static char *printed(void (*print)(const struct report *report, FILE *out))
{
	char *text;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	print(&report, out);
	fclose(out);
	return text;
}

START_TEST(markdown_rounds_and_marks_failures)
{
	AUTO_FREE char *text = printed(report_print_markdown);

	assert_contains(text, table);
	assert_contains(text, " cores, Linux ");
}

START_TEST(json_keeps_unrounded_values)
{
	AUTO_FREE char *text = printed(report_print_json);
	json_auto_t *root = json_loads(text, 0, NULL);
	json_t *rows = json_object_get(json_object_get(root, "tables"), "trial");

	ck_assert_double_eq(row_get(root, "format"), REPORT_FORMAT);
	ck_assert_double_eq(row_get(json_array_get(rows, 0), "number"), 12.34);
	ck_assert_double_nan(row_get(json_array_get(rows, 1), "ratio"));
}

START_TEST(bars_share_a_scale_within_their_group)
{
	const struct bar bars[] = {
		{"a", "theirs", 4000, false}, {"a", "ours", 1000, true}, {"b", "nothing", 0, true}};

	plot_bars(path, "Title", bars, ARRAY_SIZE(bars));

	AUTO_FREE char *svg = file_read(path);

	assert_contains(svg, "width='420.0'");
	assert_contains(svg, "width='105.0'");
	assert_contains(svg, "width='0.0'");
	assert_contains(svg, ">4,000</text>");
	assert_contains(svg, "</svg>\n");
}

START_TEST(curves_span_the_axes)
{
	const struct curve curves[] = {
		{"steep", {0, 20}, {0, 3000}, 2, false},
		{"flat", {0, 10}, {0, 0}, 2, true},
	};

	plot_curves(path, "Title", "GiB", curves, ARRAY_SIZE(curves));

	AUTO_FREE char *svg = file_read(path);

	assert_contains(svg, "M64.0 348.0L688.0 58.0");
	assert_contains(svg, "M64.0 348.0L376.0 348.0");
	assert_contains(svg, ">2,500</text>");
	assert_contains(svg, ">flat</text>");
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("report");
	TCase *tests = tcase_create("report");

	tcase_add_checked_fixture(tests, set_up, tear_down);
	tcase_add_test(tests, markdown_rounds_and_marks_failures);
	tcase_add_test(tests, json_keeps_unrounded_values);
	tcase_add_test(tests, bars_share_a_scale_within_their_group);
	tcase_add_test(tests, curves_span_the_axes);
	suite_add_tcase(suite, tests);
	return suite;
}
