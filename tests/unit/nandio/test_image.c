/* The simulated chip's file, as other programs and later runs see it. */
#include "common/util.h"
#include "tests/chip_fd.h"
#include "tests/unit/nandio/fixture.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAGE_BYTES 2048
#define BLOCK_BYTES (64 * PAGE_BYTES)

/* The first is filled with 0xFF, the second sparse. */
static const char *const sizes[] = {"1M", "4G"};

static struct stat examine(const char *path)
{
	struct stat status;

	ck_assert_int_eq(stat(path, &status), 0);
	return status;
}

static void peek(const char *path, off_t offset, void *bytes, size_t count)
{
	int fd = open(path, O_RDONLY);

	ck_assert_int_eq(pread(fd, bytes, count, offset), count);
	close(fd);
}

static void poke(const char *path, off_t offset, const void *bytes, size_t count)
{
	int fd = open(path, O_WRONLY | O_CREAT, 0600);

	ck_assert_int_eq(pwrite(fd, bytes, count, offset), count);
	close(fd);
}

START_TEST(starts_with_the_main_area)
{
	uint8_t pattern[PAGE_BYTES];
	uint8_t found[2 * PAGE_BYTES];

	open_chip("sim:chip,size=1M");
	ck_assert_str_eq(nand_info(nand)->device, "sim:chip");
	ck_assert_int_eq(program(2, 5, 1), 0);
	make_pattern(pattern, 2, 5, 1);
	peek("chip", 2 * BLOCK_BYTES + 5 * PAGE_BYTES, found, sizeof(found));
	ck_assert_mem_eq(found, pattern, PAGE_BYTES);
	memset(pattern, 0xff, sizeof(pattern));
	ck_assert_mem_eq(found + PAGE_BYTES, pattern, PAGE_BYTES);
	ck_assert_uint_eq(examine("chip").st_mode & 077, 0);
}

START_TEST(reads_deliver_what_others_wrote_to_the_file)
{
	open_chip("sim:chip,size=%s", sizes[_i]);
	ck_assert_int_eq(program(0, 0, 1), 0);
	for (uint32_t block = 0; block < 2; block++) {
		poke("chip", block * BLOCK_BYTES + 8, "UBI#", 4);

		struct reading reading = read_pages(block, 0, 1);

		ck_assert_mem_eq(reading.bytes + 8, "UBI#", 4);
		ck_assert_int_eq(reading.ecc, NAND_ECC_CLEAN);
		ck_assert_int_eq(erase(block), 0);
		ck_assert(read_pages(block, 0, 64).is_erased);
	}
}

START_TEST(a_large_blank_chip_takes_no_disk_space)
{
	open_chip("sim:chip,size=8G");

	uint32_t last = nand_info(nand)->blocks - 1;

	for (uint32_t block = 0; block < 64; block++)
		ck_assert_int_eq(erase(block), 0);
	ck_assert_int_eq(program(last, 0, 1), 0);
	ck_assert(nand_info(nand)->is_new);
	open_chip("sim:chip");
	ck_assert(!nand_info(nand)->is_new);
	ck_assert(read_pages(last, 0, 1).is_pattern);
	ck_assert(read_pages(last - 32768, 0, 64).is_erased);
	ck_assert_int_lt(examine("chip").st_blocks * 512, MIB);
}

START_TEST(an_unnamed_chip_leaves_nothing_behind)
{
	struct stat status;

	open_chip("sim");
	ck_assert_int_eq(fstat(chip_fd(), &status), 0);
	ck_assert_uint_eq(status.st_nlink, 0);
}

START_TEST(refuses_other_files_and_leaves_them_alone)
{
	char found[5];

	poke("notes", 4096, "mine", 5);
	assert_refused("sim:notes", -EMEDIUMTYPE, "not a simulated chip");
	peek("notes", 4096, found, sizeof(found));
	ck_assert_str_eq(found, "mine");
	ck_assert_int_eq(examine("notes").st_size, 4096 + 5);

	poke("empty", 0, "", 0);
	assert_refused("sim:empty", -EMEDIUMTYPE, "not a simulated chip");
	ck_assert_int_eq(mkfifo("pipe", 0600), 0);
	assert_refused("sim:pipe", -EMEDIUMTYPE, "not a simulated chip");
	assert_refused("sim:.", -EISDIR, "cannot open .");
	assert_refused("sim:nowhere/chip", -ENOENT, "cannot create nowhere/chip");
}

START_TEST(refuses_another_geometry_a_newer_version_and_damage)
{
	open_chip("sim:chip,size=1M");
	close_chip();

	off_t end = examine("chip").st_size;

	assert_refused("sim:chip,size=2M", -EMEDIUMTYPE, "1.0 MiB");
	assert_refused("sim:chip,chip=spi", -EMEDIUMTYPE, "chip=large");
	poke("chip", end - 24, "\x09", 1);
	assert_refused("sim:chip", -EMEDIUMTYPE, "damaged");
	poke("chip", end - 12, "\x02", 1);
	assert_refused("sim:chip", -EMEDIUMTYPE, "version 2");
}

START_TEST(removes_a_chip_that_it_could_not_make)
{
	assert_refused("sim:chip,size=100K", -EINVAL, "size=128K");
	ck_assert_int_ne(access("chip", F_OK), 0);

	signal(SIGXFSZ, SIG_IGN);
	ck_assert_int_eq(setrlimit(RLIMIT_FSIZE, &(struct rlimit){MIB, MIB}), 0);
	assert_refused("sim:chip,size=2M", -EFBIG, "cannot make a chip");
	ck_assert_int_ne(access("chip", F_OK), 0);
}

START_TEST(a_failing_file_is_a_failing_chip)
{
	open_chip("sim:chip,size=1M");
	ck_assert_int_eq(truncate("chip", 0), 0);
	ck_assert_int_eq(program(0, 0, 1), -EIO);
	ck_assert_int_eq(erase(0), -EIO);
	ck_assert_int_eq(nand_is_bad(nand, 0), -EIO);
}

/* The sample: blocks with two erases and three pages, a rotten page, a bad mark, and a failure. */
START_TEST(opens_a_file_of_version_1)
{
	static uint8_t sample[4 * 16384 + 4 * 8 + 48];

	peek(SAMPLE_V1, 0, sample, sizeof(sample));
	poke("chip", 0, sample, sizeof(sample));
	open_chip("sim:chip");
	ck_assert_str_eq(nand_info(nand)->name, "small");
	ck_assert_uint_eq(nand_info(nand)->blocks, 4);
	ck_assert_uint_eq(nand_info(nand)->endurance, 3);
	ck_assert(read_pages(0, 0, 3).is_pattern);
	ck_assert_int_eq(program(0, 2, 1), -EINVAL);
	ck_assert_int_eq(program(0, 3, 1), 0);
	ck_assert_int_eq(erase(0), 0);
	ck_assert_int_eq(erase(0), -EIO);
	ck_assert_int_eq(read_pages(1, 4, 1).ecc, NAND_ECC_CLEAN);
	ck_assert_int_eq(read_pages(1, 5, 1).ecc, NAND_ECC_FAILED);
	ck_assert_int_eq(nand_is_bad(nand, 2), 1);
	ck_assert_int_eq(nand_is_bad(nand, 3), 0);
	ck_assert_int_eq(erase(3), -EIO);
}

static void write_for_ever(int ready_fd)
{
	open_chip("sim:chip,size=%s", sizes[0]);
	close(ready_fd);
	for (;;) {
		erase(0);
		for (uint32_t page = 0; page < 64; page += 16)
			program(0, page, 16);
	}
}

START_TEST(after_a_kill_nothing_lands_late_and_erased_pages_take_a_program)
{
	static uint8_t before[BLOCK_BYTES];
	int ready[2];

	ck_assert_int_eq(pipe(ready), 0);

	pid_t writer = fork();

	if (writer == 0)
		write_for_ever(ready[1]);
	close(ready[1]);
	ck_assert_int_eq(read(ready[0], before, 1), 0);
	usleep(1000 + 37 * _i);
	ck_assert_int_eq(kill(writer, SIGKILL), 0);

	open_chip("sim:chip");
	peek("chip", 0, before, sizeof(before));
	ck_assert_int_eq(waitpid(writer, NULL, 0), writer);
	ck_assert_mem_eq(read_pages(0, 0, 64).bytes, before, sizeof(before));
	for (uint32_t page = 0; page < 64; page++) {
		if (read_pages(0, page, 1).is_erased)
			ck_assert_int_eq(program(0, page, 1), 0);
	}
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("image");
	TCase *tests = fixture_case(suite, "image");

	tcase_add_test(tests, starts_with_the_main_area);
	tcase_add_loop_test(tests, reads_deliver_what_others_wrote_to_the_file, 0,
			    ARRAY_SIZE(sizes));
	tcase_add_test(tests, a_large_blank_chip_takes_no_disk_space);
	tcase_add_test(tests, an_unnamed_chip_leaves_nothing_behind);
	tcase_add_test(tests, refuses_other_files_and_leaves_them_alone);
	tcase_add_test(tests, refuses_another_geometry_a_newer_version_and_damage);
	tcase_add_test(tests, removes_a_chip_that_it_could_not_make);
	tcase_add_test(tests, a_failing_file_is_a_failing_chip);
	tcase_add_test(tests, opens_a_file_of_version_1);
	tcase_add_loop_test(tests, after_a_kill_nothing_lands_late_and_erased_pages_take_a_program,
			    0, 10);
	return suite;
}
