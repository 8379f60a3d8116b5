/* Tables, their place in a document, and plots. */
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
	{"case", "Case", CELL_TEXT},
	{"count", "Count", CELL_COUNT},
	{"number", "Number", CELL_NUMBER},
	{"ratio", "Ratio", CELL_RATIO},
	{"change", "Change", CELL_CHANGE},
	{"met", "Target", CELL_VERDICT},
	{0},
};

static const char table[] = "| Case | Count | Number | Ratio | Change | Target |\n"
			    "|---|--:|--:|--:|--:|---|\n"
			    "| good | 1,234,567 | 12.3 | 0.50× | −41.5% | met |\n"
			    "| poor | 999 |  |  | +8.0% | **missed** |\n"
			    "| broken |  |  |  |  | **failed** |\n";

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
	row_judge(good, true);
	row_set(poor, "count", 999.4);
	row_set(poor, "number", NAN);
	row_set(poor, "ratio", INFINITY);
	row_set(poor, "change", 0.08);
	row_judge(poor, false);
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

START_TEST(markdown_rounds_and_judges)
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
	ck_assert(json_is_false(json_object_get(json_array_get(rows, 1), "met")));
	ck_assert_double_nan(row_get(json_array_get(rows, 1), "ratio"));
}

START_TEST(an_update_replaces_its_own_table_only)
{
	file_replace(path, "<!-- table other -->\nkept\n<!-- end -->\n"
			   "<!-- table trial -->\nstale\n<!-- end -->\nafter\n");
	ck_assert_int_eq(report_update(&report, path), 0);

	AUTO_FREE char *once = file_read(path);

	assert_contains(once, "<!-- table other -->\nkept\n<!-- end -->\n<!-- table trial -->\n");
	assert_contains(once, table);
	assert_contains(once, "\n<!-- end -->\nafter\n");
	ck_assert_ptr_null(strstr(once, "stale"));
	ck_assert_int_eq(report_update(&report, path), 0);

	AUTO_FREE char *twice = file_read(path);

	ck_assert_str_eq(twice, once);
}

static const char *const unfit_documents[] = {
	"",
	"no markers\n",
	"<!-- table trial -->\nprose without an end\n",
	"<!-- table trial -->\nprose\n<!-- table other -->\n<!-- end -->\n",
};

START_TEST(a_document_without_markers_is_left_alone)
{
	file_replace(path, unfit_documents[_i]);
	ck_assert_int_eq(report_update(&report, path), -1);

	AUTO_FREE char *text = file_read(path);

	ck_assert_str_eq(text, unfit_documents[_i]);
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
	tcase_add_test(tests, markdown_rounds_and_judges);
	tcase_add_test(tests, json_keeps_unrounded_values);
	tcase_add_test(tests, an_update_replaces_its_own_table_only);
	tcase_add_loop_test(tests, a_document_without_markers_is_left_alone, 0,
			    ARRAY_SIZE(unfit_documents));
	tcase_add_test(tests, bars_share_a_scale_within_their_group);
	tcase_add_test(tests, curves_span_the_axes);
	suite_add_tcase(suite, tests);
	return suite;
}
