/* What libnandio's tests share. Each test runs in a process and a directory of its own. */
#pragma once

#include "libnandio/nandio.h"
#include "tests/runner.h"

#include <stddef.h>

#define MAX_BLOCK_BYTES (256 * 1024)

/* The chip that the calls below work on. */
extern struct nand *nand;

/* Adds a test case whose tests start in an empty directory. */
TCase *fixture_case(Suite *suite, const char *name);

/* Closes the present chip, if there is one, and opens another. */
__attribute__((format(printf, 1, 2))) void open_chip(const char *format, ...);
void close_chip(void);

/* Opening `device` must fail with `status`, in words that hold `words`. */
void assert_refused(const char *device, int status, const char *words);

/* A flash page's bytes depend on its place, and are never all 0xFF or all 0. */
void make_pattern(uint8_t *bytes, uint32_t block, uint32_t page, uint32_t pages);

/* These return the operation's status. */
int program(uint32_t block, uint32_t page, uint32_t pages);
int erase(uint32_t block);
int mark_bad(uint32_t block);

struct reading {
	enum nand_ecc ecc;
	bool is_pattern;
	bool is_erased;
	const uint8_t *bytes; /* until the next read */
};

struct reading read_pages(uint32_t block, uint32_t page, uint32_t pages);

/* Makes a system call fail with EPERM from now on, as a container's seccomp filter would. */
void forbid(long call);

/* Likewise with another errno. Threads that have been started already are not affected. */
void make_fail(long call, int error);

/* Whether this process has an io_uring open. */
bool has_ring(void);
