/* The MTD back end. tests/guest/partitions runs this on a nandsim with these faults. */
#include "tests/chip_fd.h"
#include "tests/unit/nandio/contract.h"
#include "tests/unit/nandio/fixture.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <mtd/mtd-user.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The name keeps this program off a real chip. */
#define DEVICE "mtd:NAND simulator partition 0"
#define PAGE_BYTES 2048

enum {
	FACTORY_BAD_BLOCK = 10, /* badblocks=10 */
	WEAK_BLOCK,		/* weakblocks=11:1 */
	WEAK_PAGE_BLOCK,	/* weakpages=769:1, its second page */
	FLIPPED_BLOCK,
	MARKED_BLOCK,
	SOUND_BLOCK,
	SPARE_BLOCK,
};

START_TEST(describes_the_partition)
{
	open_chip(DEVICE);

	const struct nand_info *info = nand_info(nand);

	ck_assert_str_eq(info->device, "/dev/mtd0");
	ck_assert_str_eq(info->name, "NAND simulator partition 0");
	ck_assert_uint_eq(info->page_bytes, PAGE_BYTES);
	ck_assert_uint_eq(info->pages_per_block, 64);
	ck_assert_uint_eq(info->blocks, 1024);
	ck_assert(!info->is_simulated && !info->is_mlc && info->endurance == 0);
}

START_TEST(knows_and_marks_bad_blocks)
{
	open_chip(DEVICE);
	ck_assert_int_eq(nand_is_bad(nand, FACTORY_BAD_BLOCK), 1);
	ck_assert_int_eq(nand_is_bad(nand, MARKED_BLOCK), 0);
	ck_assert_int_eq(mark_bad(MARKED_BLOCK), 0);
	open_chip(DEVICE);
	ck_assert_int_eq(nand_is_bad(nand, MARKED_BLOCK), 1);
}

START_TEST(reports_failures_without_printing)
{
	int output = open("output", O_WRONLY | O_CREAT, 0600);
	struct stat printed;

	dup2(output, STDOUT_FILENO);
	dup2(output, STDERR_FILENO);
	open_chip(DEVICE);
	ck_assert_int_eq(erase(WEAK_BLOCK), 0);
	ck_assert_int_eq(erase(WEAK_BLOCK), -EIO);
	ck_assert_int_eq(program(WEAK_PAGE_BLOCK, 0, 2), 0);
	ck_assert_int_eq(erase(WEAK_PAGE_BLOCK), 0);
	ck_assert_int_eq(program(WEAK_PAGE_BLOCK, 0, 2), -EIO);
	fflush(NULL);
	ck_assert_int_eq(fstat(output, &printed), 0);
	ck_assert_int_eq(printed.st_size, 0);
}

/* Clears bits of a programmed page behind the back of its ECC. */
static void clear_bits(uint32_t page, uint8_t bits)
{
	uint8_t bytes[PAGE_BYTES];
	uint8_t spare[64];
	struct mtd_write_req request = {
		.start = (FLIPPED_BLOCK * 64 + page) * PAGE_BYTES,
		.len = sizeof(bytes),
		.usr_data = (uintptr_t)bytes,
		.ooblen = sizeof(spare),
		.usr_oob = (uintptr_t)spare,
		.mode = MTD_OPS_RAW,
	};

	memset(spare, 0xff, sizeof(spare));
	make_pattern(bytes, FLIPPED_BLOCK, page, 1);
	*(uint8_t *)memchr(bytes, 0xff, sizeof(bytes)) &= ~bits;
	ck_assert_int_eq(ioctl(chip_fd(), MEMWRITE, &request), 0);
}

/* With bch=4, ECC corrects four flips in a step, and the threshold is three. */
START_TEST(reports_what_ecc_met)
{
	static const uint8_t flips[] = {0x00, 0x03, 0x03, 0x07, 0xff};

	open_chip(DEVICE);
	ck_assert_int_eq(program(FLIPPED_BLOCK, 0, sizeof(flips)), 0);
	for (uint32_t page = 0; page < sizeof(flips); page++)
		clear_bits(page, flips[page]);

	/* The first three flash pages have four flips between them, but no step has three. */
	static const enum nand_ecc expected[] = {NAND_ECC_CLEAN, NAND_ECC_CORRECTED,
						 NAND_ECC_CORRECTED, NAND_ECC_WORN,
						 NAND_ECC_FAILED};

	for (uint32_t last = 0; last < sizeof(flips); last++) {
		struct reading reading = read_pages(FLIPPED_BLOCK, 0, last + 1);

		ck_assert_int_eq(reading.ecc, expected[last]);
		ck_assert(reading.is_pattern == (reading.ecc != NAND_ECC_FAILED));
	}
	ck_assert_int_eq(read_pages(FLIPPED_BLOCK, 0, 1).ecc, NAND_ECC_CLEAN);
}

START_TEST(keeps_the_drivers_errno)
{
	static const int errors[] = {ETIMEDOUT, ENOMEM, EROFS};
	int error = errors[_i];
	uint8_t bytes[PAGE_BYTES];
	struct nand_op read = {.kind = NAND_READ, .pages = 1, .data = bytes};

	forbid(SYS_io_uring_setup);
	make_fail(SYS_ioctl, error);
	make_fail(SYS_pwritev, error);
	make_fail(SYS_pread64, error);
	open_chip(DEVICE);
	ck_assert_int_eq(erase(SPARE_BLOCK), -error);
	ck_assert_int_eq(program(SPARE_BLOCK, 0, 8), -error);
	ck_assert_int_eq(nand_run(nand, &read), -error);
	ck_assert_int_eq(mark_bad(SPARE_BLOCK), -error);
	ck_assert_int_eq(nand_is_bad(nand, SPARE_BLOCK), -error);
}

/* A page of memory at which the kernel waits until we let it go on, as at one that is paged out. */
static struct {
	int uffd;
	struct uffdio_range range;
	void *page;
} snare;

static void set_snare(void)
{
	snare.uffd = (int)syscall(SYS_userfaultfd, O_CLOEXEC);
	snare.page = mmap(NULL, getpagesize(), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
			  -1, 0);
	snare.range = (struct uffdio_range){(uintptr_t)snare.page, getpagesize()};

	struct uffdio_register missing = {snare.range, UFFDIO_REGISTER_MODE_MISSING, 0};

	ck_assert_int_eq(ioctl(snare.uffd, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API}), 0);
	ck_assert_int_eq(ioctl(snare.uffd, UFFDIO_REGISTER, &missing), 0);
}

static void await_snared(void)
{
	struct uffd_msg fault;
	ssize_t bytes;

	/* A finished io_uring request interrupts this thread as a signal would. */
	do
		bytes = read(snare.uffd, &fault, sizeof(fault));
	while (bytes < 0 && errno == EINTR);
	ck_assert_int_eq(bytes, sizeof(fault));
}

static void open_snare(void)
{
	struct uffdio_zeropage zeros = {.range = snare.range};

	ck_assert_int_eq(ioctl(snare.uffd, UFFDIO_ZEROPAGE, &zeros), 0);
}

/* The first flash page of SOUND_BLOCK reads well, and that of FLIPPED_BLOCK fails ECC. */
static void open_with_a_good_and_a_bad_page(void)
{
	open_chip(DEVICE);
	ck_assert_int_eq(erase(SOUND_BLOCK) | erase(FLIPPED_BLOCK), 0);
	ck_assert_int_eq(program(SOUND_BLOCK, 0, 1) | program(FLIPPED_BLOCK, 0, 1), 0);
	clear_bits(0, 0xff);
}

/* The kernel copies the answer while it holds the chip's lock. */
static void *hold_the_lock(void *fd)
{
	ioctl(*(int *)fd, ECCGETSTATS, snare.page);
	return NULL;
}

START_TEST(reads_go_on_while_another_program_holds_the_chips_lock)
{
	struct nand_op held_up = {.kind = NAND_ERASE, .block = SPARE_BLOCK};
	int fd = open("/dev/mtd0", O_RDONLY);
	pthread_t holder;

	open_with_a_good_and_a_bad_page();
	set_snare();
	ck_assert_int_eq(pthread_create(&holder, NULL, hold_the_lock, &fd), 0);
	await_snared();

	ck_assert_int_eq(program(SOUND_BLOCK, 1, 7), 0);
	nand_submit(nand, &held_up);
	for (int round = 0; round < 2; round++) {
		ck_assert(read_pages(SOUND_BLOCK, 0, 8).is_pattern);
		ck_assert_int_eq(read_pages(FLIPPED_BLOCK, 0, 1).ecc, NAND_ECC_FAILED);
	}
	ck_assert_uint_eq(nand_complete(nand), 0);

	open_snare();
	pthread_join(holder, NULL);
	ck_assert_uint_eq(nand_wait(nand), 1);
	ck_assert_int_eq(held_up.status, 0);
	ck_assert_int_eq(read_pages(FLIPPED_BLOCK, 0, 1).ecc, NAND_ECC_FAILED);
}

START_TEST(is_not_misled_by_what_ecc_meets_for_somebody_else)
{
	uint8_t bytes[PAGE_BYTES];
	int fd = open("/dev/mtd0", O_RDONLY);

	open_with_a_good_and_a_bad_page();
	set_snare();

	struct nand_op op = {
		.kind = NAND_READ, .block = SOUND_BLOCK, .pages = 1, .data = snare.page};

	nand_submit(nand, &op);
	await_snared();
	ck_assert_int_eq(pread(fd, bytes, PAGE_BYTES, FLIPPED_BLOCK * 64 * PAGE_BYTES), PAGE_BYTES);
	open_snare();
	ck_assert_uint_eq(nand_wait(nand), 1);
	ck_assert_int_eq(op.status, 0);
	ck_assert_int_lt(op.ecc, NAND_ECC_WORN);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("mtd");
	TCase *tests = fixture_case(suite, "mtd");

	tcase_add_test(tests, describes_the_partition);
	tcase_add_test(tests, knows_and_marks_bad_blocks);
	tcase_add_test(tests, reports_failures_without_printing);
	tcase_add_test(tests, reports_what_ecc_met);
	tcase_add_loop_test(tests, keeps_the_drivers_errno, 0, 3);
	tcase_add_test(tests, reads_go_on_while_another_program_holds_the_chips_lock);
	tcase_add_test(tests, is_not_misled_by_what_ecc_meets_for_somebody_else);
	contract_add(suite, DEVICE);
	return suite;
}
