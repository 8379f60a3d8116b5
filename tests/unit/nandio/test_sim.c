/* The simulated chip's rules and timing. */
#include "common/util.h"
#include "libnandio/io.h"
#include "tests/unit/nandio/contract.h"
#include "tests/unit/nandio/fixture.h"

#include <errno.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#define NOBODY 65534

static const struct {
	const char *name;
	uint32_t page_bytes;
	uint32_t pages_per_block;
	uint32_t endurance;
	uint64_t busy_us; /* for ten page programs, ten page reads and an erase */
} types[] = {
	{"large", 2048, 64, 100000, 3012 + 762 + 2000},
	{"small", 512, 32, 100000, 2256 + 376 + 2000},
	{"spi", 2048, 64, 60000, 3379 + 1379 + 2500},
	{"large4k", 4096, 64, 100000, 4024 + 1274 + 2000},
};

/* The first is filled with 0xFF, the second sparse. */
static const char *const layouts[] = {"sim:chip,size=1M", "sim,size=1M"};

START_TEST(has_four_types)
{
	open_chip("sim,chip=%s", types[_i].name);

	const struct nand_info *info = nand_info(nand);

	ck_assert_str_eq(info->name, types[_i].name);
	ck_assert_uint_eq(info->page_bytes, types[_i].page_bytes);
	ck_assert_uint_eq(info->pages_per_block, types[_i].pages_per_block);
	ck_assert_uint_eq(info->blocks, 256 * MIB / info->page_bytes / info->pages_per_block);
	ck_assert_uint_eq(info->endurance, types[_i].endurance);
	ck_assert(info->is_simulated && !info->is_mlc);
	ck_assert_int_eq(program(info->blocks - 1, 0, 10), 0);
	ck_assert(read_pages(info->blocks - 1, 0, 10).is_pattern);
	ck_assert_int_eq(erase(info->blocks - 1), 0);
	ck_assert_uint_eq(nand_counts(nand).busy_us, types[_i].busy_us);
	ck_assert(read_pages(info->blocks - 1, 0, info->pages_per_block).is_erased);
}

START_TEST(rejects_programming_twice_or_backwards)
{
	open_chip("%s", layouts[_i]);
	ck_assert_int_eq(program(0, 4, 2), 0);
	ck_assert_int_eq(program(0, 5, 2), -EINVAL);
	ck_assert_int_eq(program(0, 3, 1), -EINVAL);
	ck_assert(read_pages(0, 0, 4).is_erased);
	ck_assert(read_pages(0, 4, 2).is_pattern);
	ck_assert(read_pages(0, 6, 1).is_erased);
	ck_assert_uint_eq(nand_counts(nand).illegal_uses, 2);
	ck_assert_uint_eq(nand_counts(nand).page_programs, 2);
	ck_assert_int_eq(erase(0), 0);
	ck_assert_int_eq(program(0, 0, 64), 0);
}

START_TEST(keeps_a_page_of_zeros)
{
	static uint8_t zeros[2048];
	struct nand_op op = {.kind = NAND_PROGRAM, .pages = 1, .data = zeros};

	open_chip("%s", layouts[_i]);
	ck_assert_int_eq(nand_run(nand, &op), 0);

	struct reading both = read_pages(0, 0, 2);

	ck_assert_mem_eq(both.bytes, zeros, sizeof(zeros));
	ck_assert_uint_eq(both.bytes[sizeof(zeros)], 0xff);
}

START_TEST(rejects_writing_to_a_bad_block)
{
	open_chip("%s", layouts[_i]);
	ck_assert_int_eq(program(3, 0, 1), 0);
	ck_assert_int_eq(nand_is_bad(nand, 3), 0);
	ck_assert_int_eq(mark_bad(3), 0);
	ck_assert_int_eq(mark_bad(3), 0);
	ck_assert_int_eq(nand_is_bad(nand, 3), 1);
	ck_assert(!read_pages(3, 0, 1).is_pattern);
	ck_assert_int_eq(program(3, 1, 1), -EINVAL);
	ck_assert_int_eq(erase(3), -EINVAL);
	ck_assert_uint_eq(nand_counts(nand).illegal_uses, 2);
}

/* io_uring gives up on a write for which it cannot start a thread. That is not the chip's fault. */
START_TEST(works_on_at_the_limit_of_threads)
{
	bool is_root = getuid() == 0;
	struct rlimit before;

	open_chip("%s", layouts[0]);
	ck_assert_int_eq(getrlimit(RLIMIT_NPROC, &before), 0);
	ck_assert_int_eq(setrlimit(RLIMIT_NPROC, &(struct rlimit){0, before.rlim_max}), 0);
	ck_assert(!is_root || setresuid(NOBODY, NOBODY, 0) == 0);

	int status = program(0, 0, 2);

	/* LeakSanitizer needs a thread that may trace us. */
	ck_assert(!is_root || setresuid(0, 0, 0) == 0);
	setrlimit(RLIMIT_NPROC, &before);
	prctl(PR_SET_DUMPABLE, 1);
	ck_assert_int_eq(status, 0);
	ck_assert(read_pages(0, 0, 2).is_pattern);
}

START_TEST(takes_its_datasheet_time_one_operation_at_a_time)
{
	struct nand_op ops[8];

	open_chip("sim,size=1M,timing=on");

	uint64_t began_ns = io_now_ns();

	for (uint32_t block = 0; block < ARRAY_SIZE(ops); block++) {
		ops[block] = (struct nand_op){.kind = NAND_ERASE, .block = block};
		nand_submit(nand, &ops[block]);
	}
	ck_assert_int_eq(program(0, 0, 64), 0);
	ck_assert(read_pages(0, 0, 64).is_pattern);
	ck_assert_uint_ge((io_now_ns() - began_ns) / 1000, nand_counts(nand).busy_us);
}

START_TEST(works_on_while_nobody_looks_but_saves_no_idle_time)
{
	struct nand_op ops[8];

	open_chip("sim,size=1M,timing=on");
	for (uint32_t block = 0; block < ARRAY_SIZE(ops); block++) {
		ops[block] = (struct nand_op){.kind = NAND_ERASE, .block = block};
		nand_submit(nand, &ops[block]);
	}
	usleep(30000);
	ck_assert_uint_eq(nand_complete(nand), ARRAY_SIZE(ops));

	uint64_t began_ns = io_now_ns();

	ck_assert_int_eq(erase(0), 0);
	ck_assert_uint_ge(io_now_ns() - began_ns, 2000000);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("sim");
	TCase *tests = fixture_case(suite, "rules");

	tcase_add_loop_test(tests, has_four_types, 0, ARRAY_SIZE(types));
	tcase_add_loop_test(tests, rejects_programming_twice_or_backwards, 0, ARRAY_SIZE(layouts));
	tcase_add_loop_test(tests, keeps_a_page_of_zeros, 0, ARRAY_SIZE(layouts));
	tcase_add_loop_test(tests, rejects_writing_to_a_bad_block, 0, ARRAY_SIZE(layouts));
	tcase_add_test(tests, works_on_at_the_limit_of_threads);
	tcase_add_test(tests, takes_its_datasheet_time_one_operation_at_a_time);
	tcase_add_test(tests, works_on_while_nobody_looks_but_saves_no_idle_time);
	contract_add(suite, "sim:chip,size=1M");
	return suite;
}
