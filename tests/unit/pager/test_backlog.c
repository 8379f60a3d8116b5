/* Events in the orders in which the kernel can send them, applied to a row of letters. */
#include "fassd/pager/backlog.h"
#include "tests/runner.h"

#include <string.h>

/* One character for each page: '.' is unmapped, '0' is mapped and empty. */
static char pages[16];
static struct backlog backlog;

static bool is_mapped(void *context, struct range range)
{
	(void)context;
	return strspn(pages + range.first, ".") < range.end - range.first;
}

static void remap(page_no from, page_no count, page_no to)
{
	ck_assert(backlog_reserve(&backlog, 1));
	backlog_add(&backlog,
		    (struct event){.kind = EVENT_MREMAP, .range = {from, from + count}, .to = to});
}

static void unmap(page_no first, page_no count)
{
	ck_assert(backlog_reserve(&backlog, 1));
	backlog_add(&backlog, (struct event){.kind = EVENT_UNMAP, .range = {first, first + count}});
}

static void expect(bool is_complete, enum backlog_result wanted, const char *layout)
{
	const struct backlog_view view = {is_mapped, NULL, is_complete};
	enum backlog_result result;
	struct event event;

	while ((result = backlog_take(&backlog, &view, &event)) == BACKLOG_EVENT) {
		size_t count = event.range.end - event.range.first;

		if (event.kind == EVENT_MREMAP)
			memmove(pages + event.to, pages + event.range.first, count);
		memset(pages + event.range.first, event.kind == EVENT_MREMAP ? '0' : '.', count);
	}
	ck_assert_int_eq(result, wanted);
	ck_assert_str_eq(pages, layout);
}

static void begin(const char *layout)
{
	memcpy(pages, layout, strlen(layout) + 1);
}

static void tear_down(void)
{
	backlog_free(&backlog);
}

START_TEST(a_remap_waits_for_its_own_unmap)
{
	begin("ab....");
	remap(0, 2, 4);
	expect(false, BACKLOG_PARTIAL, "ab....");
	unmap(0, 2);
	expect(false, BACKLOG_EMPTY, "....ab");
}

START_TEST(a_remap_that_keeps_its_source_ends_when_nothing_is_on_its_way)
{
	begin("ab....");
	remap(0, 2, 4);
	expect(true, BACKLOG_EMPTY, "00..ab");
}

START_TEST(a_late_unmap_spares_what_has_moved_in)
{
	begin("abxyz.");
	remap(0, 2, 3);
	unmap(0, 2);
	expect(false, BACKLOG_OVERTAKEN, "abxyz.");
	unmap(2, 3);
	expect(false, BACKLOG_EMPTY, "...ab.");
}

START_TEST(a_late_remap_carries_off_its_own_pages)
{
	begin("abxy..");
	remap(0, 2, 2);
	remap(2, 2, 4);
	unmap(0, 2);
	expect(false, BACKLOG_PARTIAL, "abxy..");
	unmap(2, 2);
	expect(false, BACKLOG_EMPTY, "..abxy");
}

START_TEST(a_second_remap_does_not_pass_the_first)
{
	begin("abxy....");
	remap(2, 2, 4);
	remap(0, 2, 2);
	unmap(0, 2);
	remap(2, 2, 6);
	unmap(2, 2);
	unmap(2, 2);
	expect(false, BACKLOG_EMPTY, "....xyab");
}

START_TEST(a_shrinking_remap_spares_the_neighbour)
{
	begin("abcd..xy");
	remap(0, 4, 4);
	unmap(2, 2);
	expect(false, BACKLOG_OVERTAKEN, "abcd..xy");
	unmap(0, 2);
	expect(false, BACKLOG_EMPTY, "....abxy");
}

START_TEST(unmapping_the_tail_of_a_kept_source_is_no_shrinking)
{
	begin("abcd....");
	remap(0, 4, 4);
	unmap(2, 2);
	expect(true, BACKLOG_EMPTY, "00..abcd");
}

START_TEST(remaps_that_wait_for_each_other_come_to_an_end)
{
	begin("abxy");
	remap(0, 2, 2);
	remap(2, 2, 0);
	expect(true, BACKLOG_EMPTY, "ab00");
}

START_TEST(it_is_bounded)
{
	ck_assert(backlog_reserve(&backlog, BACKLOG_MAX));
	unmap(0, 1);
	ck_assert(!backlog_reserve(&backlog, BACKLOG_MAX));
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("backlog");
	TCase *tests = tcase_create("backlog");

	tcase_set_timeout(tests, 10);
	tcase_add_checked_fixture(tests, NULL, tear_down);
	tcase_add_test(tests, a_remap_waits_for_its_own_unmap);
	tcase_add_test(tests, a_remap_that_keeps_its_source_ends_when_nothing_is_on_its_way);
	tcase_add_test(tests, a_late_unmap_spares_what_has_moved_in);
	tcase_add_test(tests, a_late_remap_carries_off_its_own_pages);
	tcase_add_test(tests, a_second_remap_does_not_pass_the_first);
	tcase_add_test(tests, a_shrinking_remap_spares_the_neighbour);
	tcase_add_test(tests, unmapping_the_tail_of_a_kept_source_is_no_shrinking);
	tcase_add_test(tests, remaps_that_wait_for_each_other_come_to_an_end);
	tcase_add_test(tests, it_is_bounded);
	suite_add_tcase(suite, tests);
	return suite;
}
