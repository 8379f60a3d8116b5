#include "tests/unit/nandio/fixture.h"

#include "common/util.h"
#include "tests/scratch.h"

#include <errno.h>
#include <glob.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

struct nand *nand;

TCase *fixture_case(Suite *suite, const char *name)
{
	TCase *tests = tcase_create(name);

	scratch_provide(tests);
	tcase_add_checked_fixture(tests, NULL, close_chip);
	tcase_set_timeout(tests, 30);
	suite_add_tcase(suite, tests);
	return tests;
}

void open_chip(const char *format, ...)
{
	struct error error = {""};
	char device[256];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(device, sizeof(device), format, arguments);
	va_end(arguments);
	close_chip();
	ck_assert_msg(nand_open(device, &nand, &error) == 0, "%s", error.text);
}

void close_chip(void)
{
	nand_close(nand);
	nand = NULL;
}

void assert_refused(const char *device, int status, const char *words)
{
	struct error error = {""};
	struct nand *other;
	int actual = nand_open(device, &other, &error);

	ck_assert_msg(actual == status && strstr(error.text, words), "%s gave %d: %s", device,
		      actual, error.text);
}

void make_pattern(uint8_t *bytes, uint32_t block, uint32_t page, uint32_t pages)
{
	uint32_t page_bytes = nand_info(nand)->page_bytes;

	for (uint32_t i = 0; i < pages * page_bytes; i++)
		bytes[i] = block * 67 + page + i / page_bytes + i % page_bytes * 3;
}

int program(uint32_t block, uint32_t page, uint32_t pages)
{
	static uint8_t bytes[MAX_BLOCK_BYTES];

	make_pattern(bytes, block, page, pages);
	return nand_run(nand, &(struct nand_op){.kind = NAND_PROGRAM,
						.block = block,
						.page = page,
						.pages = pages,
						.data = bytes});
}

int erase(uint32_t block)
{
	return nand_run(nand, &(struct nand_op){.kind = NAND_ERASE, .block = block});
}

int mark_bad(uint32_t block)
{
	return nand_run(nand, &(struct nand_op){.kind = NAND_MARK_BAD, .block = block});
}

struct reading read_pages(uint32_t block, uint32_t page, uint32_t pages)
{
	static uint8_t bytes[MAX_BLOCK_BYTES];
	static uint8_t pattern[MAX_BLOCK_BYTES];
	size_t count = (size_t)pages * nand_info(nand)->page_bytes;
	struct nand_op op = {
		.kind = NAND_READ, .block = block, .page = page, .pages = pages, .data = bytes};

	memset(bytes, 0x5a, count);
	ck_assert_int_eq(nand_run(nand, &op), 0);
	make_pattern(pattern, block, page, pages);
	return (struct reading){
		.ecc = op.ecc,
		.is_pattern = memcmp(bytes, pattern, count) == 0,
		.is_erased = bytes[0] == 0xff && memcmp(bytes, bytes + 1, count - 1) == 0,
		.bytes = bytes,
	};
}

void forbid(long call)
{
	make_fail(call, EPERM);
}

void make_fail(long call, int error)
{
	struct sock_filter rules[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	struct sock_fprog filter = {ARRAY_SIZE(rules), rules};

	/* This fails under qemu-user, which has no io_uring to forbid either. */
	if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0)
		prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter);
}

bool has_ring(void)
{
	bool found = false;
	glob_t fds;

	ck_assert_int_eq(glob("/proc/self/fd/*", 0, NULL, &fds), 0);
	for (size_t i = 0; i < fds.gl_pathc; i++) {
		char target[32] = "";

		found |= readlink(fds.gl_pathv[i], target, sizeof(target) - 1) > 0 &&
			 strcmp(target, "anon_inode:[io_uring]") == 0;
	}
	globfree(&fds);
	return found;
}
