/* Range sets and page maps, each against a plain array. The loop index is the seed. */
#include "common/util.h"
#include "fassd/pager/pagemap.h"
#include "tests/runner.h"

#include <stdlib.h>

#define SEEDS 20
#define STEPS 1000
#define SPAN 700

/* Far up, so that page numbers need more than 32 bits. */
#define BASE ((page_no)1 << 40)

static unsigned seed;

static unsigned below(unsigned limit)
{
	return (unsigned)rand_r(&seed) % limit;
}

static struct shelf *new_shelf(size_t entry_bytes)
{
	static _Alignas(64) char memory[MIB];
	static struct vault vault = {memory, .bytes = sizeof(memory)};
	static struct shelf shelf;

	ck_assert(vault_open(&vault, 0));
	ck_assert_int_eq(shelf_open(&shelf, &vault, entry_bytes, 1000), 0);
	return &shelf;
}

static struct range any_range(void)
{
	page_no first = below(SPAN);
	page_no end = first + below(below(4) ? 10 : 200);

	return (struct range){BASE + first, BASE + MIN(end, SPAN)};
}

static bool ranges_agree(const struct ranges *set, const bool *model)
{
	for (page_no page = 0; page < SPAN; page++)
		if (ranges_overlap(set, (struct range){BASE + page, BASE + page + 1}) !=
			    model[page] ||
		    range_has(ranges_around(set, BASE + page), BASE + page) != model[page])
			return false;
	/* Neighbours are merged. */
	for (uint32_t at = 1; at < set->count; at++)
		if (set->range[at - 1].end >= set->range[at].first)
			return false;
	return true;
}

START_TEST(ranges_follow_an_array)
{
	int64_t quota = SPAN;
	struct ranges set = {new_shelf(sizeof(struct filed_range)), &quota, .owner = 1};
	bool model[SPAN] = {0};

	seed = _i;
	for (int step = 0; step < STEPS; step++) {
		struct range range = any_range();
		bool is_added = below(2);

		if (is_added)
			ck_assert(ranges_add(&set, range));
		else
			ranges_remove(&set, range);
		for (page_no page = range.first; page < range.end; page++)
			model[page - BASE] = is_added;
		ck_assert_msg(ranges_agree(&set, model), "seed %d, step %d", _i, step);
		ck_assert_uint_eq(set.shelf->roster.count, set.count);
		ck_assert_int_eq(quota, SPAN - set.count);
	}
	quota = 0;
	ck_assert(!ranges_add(&set, range_of(1)));
	ranges_free(&set);
}

START_TEST(ranges_move_within_a_set)
{
	struct ranges set = {0};

	ranges_add(&set, (struct range){10, 13});
	ranges_add(&set, (struct range){15, 30});
	ck_assert(ranges_add_moved(&set, &set, (struct range){12, 17}, 2));
	ck_assert_uint_eq(set.count, 4);
	ck_assert(set.range[0].first == 2 && set.range[0].end == 3);
	ck_assert(set.range[1].first == 5 && set.range[1].end == 7);
	ranges_free(&set);
}

START_TEST(ranges_are_bounded)
{
	struct ranges set = {0};
	page_no page = 0;

	while (ranges_add(&set, (struct range){page, page + 3}))
		page += 4;
	ck_assert_uint_eq(set.count, RANGES_MAX);
	ranges_remove(&set, (struct range){1, 2});
	ck_assert(ranges_overlap(&set, (struct range){0, 1}));
	ck_assert(!ranges_overlap(&set, (struct range){1, 2}));
	ranges_free(&set);
}

static bool map_agrees(struct pagemap *map, const struct entry *model)
{
	uint64_t pages[PAGE_STATES] = {0};
	struct range range = any_range();
	unsigned states = below(2) ? PAGES(RESIDENT) : 2 * below(1 << (PAGE_STATES - 1));
	page_no next = PAGE_NO_END;

	for (page_no page = SPAN; page-- > 0;) {
		struct entry got = pagemap_get(map, BASE + page);
		struct entry wanted = model[page];

		if (got.state != wanted.state || got.handle != wanted.handle ||
		    got.use != wanted.use || got.was_shared != wanted.was_shared ||
		    got.has_marker != wanted.has_marker || got.idle_rank != wanted.idle_rank)
			return false;
		pages[got.state]++;
		if (range_has(range, BASE + page) && (states & 1U << got.state))
			next = BASE + page;
	}
	for (int state = PAGE_RESIDENT; state < PAGE_STATES; state++)
		if (pages[state] != map->pages[state])
			return false;
	return pagemap_next(map, range, states) == next;
}

static struct entry any_entry(void)
{
	return (struct entry){1 + below(PAGE_STATES - 1),
			      below(1 << HANDLE_BITS),
			      below(2),
			      below(2),
			      below(1 << 16),
			      below(5)};
}

START_TEST(page_maps_follow_an_array)
{
	struct shelf *leaves = new_shelf(sizeof(struct leaf));
	int64_t quota = 100;
	struct pagemap maps[2] = {{.leaves = leaves, .owner = 1, .quota = &quota},
				  {.leaves = leaves, .owner = 1, .quota = &quota}};
	static struct entry models[2][SPAN];

	seed = _i;
	for (int step = 0; step < STEPS; step++) {
		unsigned which = below(2);
		struct range range = any_range();
		bool is_emptied = range.end - range.first > 10 || below(3) == 0;

		for (page_no page = range.first; page < range.end; page++) {
			models[which][page - BASE] = is_emptied ? (struct entry){0} : any_entry();
			if (!pagemap_set(&maps[which], page, models[which][page - BASE]))
				ck_abort_msg("seed %d, step %d: no leaf", _i, step);
		}
		pagemap_prune(&maps[which], range);
		ck_assert_msg(map_agrees(&maps[which], models[which]), "seed %d, step %d", _i,
			      step);
	}
	for (struct pagemap *map = maps; map < maps + 2; map++) {
		PAGEMAP_FOR_EACH(page, map, RANGE_ALL, PAGES_ANY)
			pagemap_set(map, page, (struct entry){0});
		pagemap_prune(map, RANGE_ALL);
	}
	ck_assert_int_eq(quota, 100);
	ck_assert_uint_eq(leaves_bytes(leaves), 0);
}

START_TEST(a_page_map_keeps_to_its_quota)
{
	const struct entry resident = {.state = PAGE_RESIDENT};
	struct shelf *leaves = new_shelf(sizeof(struct leaf));
	int64_t quota = 1;
	struct pagemap map = {.leaves = leaves, .owner = 1, .quota = &quota};

	ck_assert(pagemap_set(&map, 0, resident));
	ck_assert(pagemap_set(&map, PAGEMAP_LEAF_PAGES - 1, resident));
	ck_assert(!pagemap_set(&map, PAGEMAP_LEAF_PAGES, resident));
	ck_assert_int_eq(pagemap_get(&map, PAGEMAP_LEAF_PAGES).state, PAGE_EMPTY);
	pagemap_set(&map, 0, (struct entry){0});
	pagemap_set(&map, PAGEMAP_LEAF_PAGES - 1, (struct entry){0});
	pagemap_prune(&map, RANGE_ALL);
	ck_assert_int_eq(quota, 1);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("maps");
	TCase *tests = tcase_create("maps");

	tcase_set_timeout(tests, 30);
	tcase_add_loop_test(tests, ranges_follow_an_array, 0, SEEDS);
	tcase_add_test(tests, ranges_move_within_a_set);
	tcase_add_test(tests, ranges_are_bounded);
	tcase_add_loop_test(tests, page_maps_follow_an_array, 0, SEEDS);
	tcase_add_test(tests, a_page_map_keeps_to_its_quota);
	suite_add_tcase(suite, tests);
	return suite;
}
