#include "tests/unit/nandio/contract.h"

#include "common/util.h"
#include "libnandio/io.h"
#include "tests/chip_fd.h"
#include "tests/unit/nandio/fixture.h"

#include <errno.h>
#include <linux/io_uring.h>
#include <poll.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define BLOCKS 8

enum way {
	WITH_RING,
	WITHOUT_SETUP,
	WITHOUT_ENTER,
	WAYS,
};

static const char *tested_device;
static struct nand_op *completed[128];
static unsigned completions;

static void begin(enum way way)
{
	if (way != WITH_RING)
		forbid(way == WITHOUT_SETUP ? SYS_io_uring_setup : SYS_io_uring_enter);
	open_chip("%s", tested_device);
	for (uint32_t block = 0; block < BLOCKS; block++)
		ck_assert_int_eq(erase(block), 0);
}

static void note(struct nand_op *op)
{
	ck_assert_uint_lt(completions, ARRAY_SIZE(completed));
	completed[completions++] = op;
}

static bool is_readable(int timeout_ms)
{
	struct pollfd ready = {.fd = nand_fd(nand), .events = POLLIN};
	int count;

	do
		count = poll(&ready, 1, timeout_ms);
	while (count < 0 && errno == EINTR);
	return count == 1;
}

static bool kernel_allows_rings(void)
{
	int fd = (int)syscall(SYS_io_uring_setup, 1, &(struct io_uring_params){0});

	return fd >= 0 && close(fd) == 0;
}

START_TEST(keeps_what_was_programmed_until_it_is_erased)
{
	begin(_i);

	uint32_t pages = nand_info(nand)->pages_per_block;

	ck_assert(read_pages(1, 0, pages).is_erased);
	ck_assert_int_eq(program(1, 0, 3), 0);
	ck_assert_int_eq(program(2, 0, pages), 0);
	ck_assert(read_pages(1, 1, 2).is_pattern);
	ck_assert(read_pages(1, 3, pages - 3).is_erased);
	ck_assert_int_eq(erase(1), 0);
	ck_assert(read_pages(1, 0, pages).is_erased);

	struct reading neighbour = read_pages(2, 0, pages);

	ck_assert(neighbour.is_pattern);
	ck_assert_int_eq(neighbour.ecc, NAND_ECC_CLEAN);
	ck_assert_uint_eq(nand_counts(nand).page_programs, 3 + pages);

	/* A volume reads back what it programs, and does not use io_uring. */
	bool is_volume = strcmp(nand_info(nand)->noun, "volume") == 0;

	ck_assert_uint_eq(nand_counts(nand).page_reads,
			  4 * pages - 1 + (is_volume ? 3 + pages : 0));
	ck_assert_uint_eq(nand_counts(nand).block_erases, BLOCKS + 1);
	ck_assert(has_ring() ==
		  (_i == WITH_RING && IO_RING_IS_SAFE && kernel_allows_rings() && !is_volume));
}

/* Each read can find its bytes only if it came after its program and before the next erase. */
START_TEST(works_in_the_order_of_submission)
{
	static uint8_t written[40][4096];
	static uint8_t found[40][4096];
	static struct nand_op ops[40][3];

	begin(_i);
	for (uint32_t i = 0; i < ARRAY_SIZE(ops); i++) {
		make_pattern(written[i], i, 0, 1);
		ops[i][0] = (struct nand_op){.kind = NAND_PROGRAM, .pages = 1, .data = written[i]};
		ops[i][1] = (struct nand_op){.kind = NAND_READ, .pages = 1, .data = found[i]};
		ops[i][2] = (struct nand_op){.kind = NAND_ERASE};
		for (int k = 0; k < 3; k++) {
			ops[i][k].done = note;
			nand_submit(nand, &ops[i][k]);
		}
	}
	ck_assert_uint_eq(completions, 0);
	while (completions < 3 * ARRAY_SIZE(ops)) {
		ck_assert(is_readable(-1));
		nand_complete(nand);
	}
	for (unsigned i = 0; i < completions; i++) {
		ck_assert_ptr_eq(completed[i], &ops[i / 3][i % 3]);
		ck_assert_int_eq(completed[i]->status, 0);
	}
	ck_assert_mem_eq(found, written, sizeof(written));
	ck_assert(!is_readable(0));
	ck_assert_uint_eq(nand_complete(nand), 0);
	ck_assert_uint_eq(nand_wait(nand), 0);
}

static void submit_again(struct nand_op *op)
{
	nand_submit(nand, op);
}

START_TEST(returns_although_a_callback_keeps_submitting)
{
	static uint8_t bytes[4096];
	static struct nand_op op = {
		.kind = NAND_READ, .pages = 1, .data = bytes, .done = submit_again};

	begin(_i);
	nand_submit(nand, &op);
	ck_assert_uint_ge(nand_wait(nand), 1);
	ck_assert_int_eq(program(1, 0, 1), 0);
	ck_assert(is_readable(-1));
}

START_TEST(finishes_its_work_silently_when_closed)
{
	static uint8_t bytes[4][4096];
	struct nand_op ops[4];

	begin(_i);
	for (uint32_t page = 0; page < ARRAY_SIZE(ops); page++) {
		make_pattern(bytes[page], 0, page, 1);
		ops[page] = (struct nand_op){.kind = NAND_PROGRAM,
					     .page = page,
					     .pages = 1,
					     .data = bytes[page],
					     .done = note};
		nand_submit(nand, &ops[page]);
	}
	open_chip("%s", tested_device);
	ck_assert_uint_eq(completions, 0);
	ck_assert(read_pages(0, 0, ARRAY_SIZE(ops)).is_pattern);
}

START_TEST(rejects_what_lies_outside_the_chip)
{
	static uint8_t bytes[4096];

	begin(WITH_RING);

	const struct nand_info *info = nand_info(nand);
	struct nand_op ops[] = {
		{.kind = NAND_ERASE, .block = info->blocks},
		{.kind = NAND_MARK_BAD, .block = UINT32_MAX},
		{.kind = NAND_READ, .pages = 0, .data = bytes},
		{.kind = NAND_READ, .pages = 1, .data = NULL},
		{.kind = NAND_READ, .page = UINT32_MAX, .pages = 1, .data = bytes},
		{.kind = NAND_PROGRAM,
		 .page = info->pages_per_block - 1,
		 .pages = 2,
		 .data = bytes},
	};

	for (size_t i = 0; i < ARRAY_SIZE(ops); i++)
		ck_assert_int_eq(nand_run(nand, &ops[i]), -EINVAL);
	ck_assert_int_eq(nand_is_bad(nand, info->blocks), -EINVAL);
	ck_assert_uint_eq(nand_counts(nand).illegal_uses, info->is_simulated ? ARRAY_SIZE(ops) : 0);
	ck_assert_uint_eq(nand_counts(nand).page_reads + nand_counts(nand).page_programs, 0);
}

START_TEST(has_one_user_at_a_time)
{
	begin(WITH_RING);
	assert_refused(tested_device, -EWOULDBLOCK, "in use by another fassd");
}

START_TEST(never_takes_the_place_of_standard_error)
{
	close(STDERR_FILENO);
	begin(WITH_RING);
	ck_assert_int_gt(chip_fd(), STDERR_FILENO);
}

void contract_add(Suite *suite, const char *device)
{
	TCase *tests = fixture_case(suite, "contract");

	tested_device = device;
	tcase_add_loop_test(tests, keeps_what_was_programmed_until_it_is_erased, 0, WAYS);
	tcase_add_loop_test(tests, works_in_the_order_of_submission, 0, WAYS);
	tcase_add_loop_test(tests, returns_although_a_callback_keeps_submitting, 0, WAYS);
	tcase_add_loop_test(tests, finishes_its_work_silently_when_closed, 0, WAYS);
	tcase_add_test(tests, rejects_what_lies_outside_the_chip);
	tcase_add_test(tests, has_one_user_at_a_time);
	tcase_add_test(tests, never_takes_the_place_of_standard_error);
}
