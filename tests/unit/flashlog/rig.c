#include "tests/unit/flashlog/rig.h"

#include "common/log.h"
#include "tests/scratch.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct rig rig;

__attribute__((format(printf, 2, 3))) void keep_log_line(enum log_level level, const char *format,
							 ...) __asm__("__wrap_log_line");

static void set_up(void)
{
	tap = (struct tap){0};
	rig = (struct rig){
		.config = {.flash = {.page_bytes = 4096, .parity = true, .encryption = true},
			   .limits.wear_threshold = FLASHLOG_DEFAULT_WEAR_THRESHOLD},
		.clock_s = 1000,
		.random = 1,
	};
}

TCase *rig_case(Suite *suite, const char *name)
{
	TCase *tests = tcase_create(name);

	scratch_provide(tests);
	tcase_add_checked_fixture(tests, set_up, rig_close);
	tcase_set_timeout(tests, 60);
	suite_add_tcase(suite, tests);
	return tests;
}

void rig_close(void)
{
	pool_close(rig.pool);
	if (rig.nand) {
		REQUIRE(nand_counts(rig.nand).illegal_uses == 0);
		nand_close(rig.nand);
	}
	rig.pool = NULL;
	rig.nand = NULL;
}

void rig_open_chip(const char *device)
{
	struct error error;

	rig_close();
	ck_assert_msg(nand_open(device, &rig.nand, &error) == 0, "%s", error.text);
}

static void on_progress(void *context)
{
	(void)context;
	if (rig.progress)
		rig.progress();
}

static uint64_t now_s(void)
{
	return rig.clock_s;
}

int rig_try(struct error *error)
{
	struct pool_hooks hooks = {.progress = on_progress, .now_s = now_s};

	return pool_open(rig.nand, &rig.config, &hooks, &rig.pool, error);
}

void rig_open(const char *device)
{
	struct error error;

	rig_open_chip(device);
	ck_assert_msg(rig_try(&error) == 0, "%s", error.text);
}

bool rig_is_busy(void)
{
	return tap.waiting_count > 0 || flashlog_has_work(pool_log(rig.pool));
}

void rig_step(void)
{
	tap.permits = 1;
	flashlog_run(pool_log(rig.pool));
	tap.permits = 0;
}

void rig_rest(void)
{
	for (unsigned steps = 0; rig_is_busy(); steps++) {
		REQUIRE(steps < 100000);
		rig_step();
	}
}

void keep_log_line(enum log_level level, const char *format, ...)
{
	size_t length = strlen(rig.log);
	va_list arguments;

	(void)level;
	va_start(arguments, format);
	vsnprintf(rig.log + length, sizeof(rig.log) - length, format, arguments);
	va_end(arguments);
}

unsigned rig_logged(const char *words)
{
	unsigned count = 0;

	for (const char *at = strstr(rig.log, words); at; at = strstr(at + 1, words))
		count++;
	return count;
}

/* SplitMix64. */
static uint64_t next_random(uint64_t *state)
{
	uint64_t value = *state += 0x9e3779b97f4a7c15;

	value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
	value = (value ^ value >> 27) * 0x94d049bb133111eb;
	return value ^ value >> 31;
}

uint32_t rig_below(uint32_t limit)
{
	return (uint32_t)(next_random(&rig.random) % limit);
}

const void *rig_page(struct content content)
{
	static uint64_t words[MAX_PAGE_BYTES / sizeof(uint64_t)];
	uint64_t state = (uint64_t)content.seed << 32;

	for (size_t i = 0; i < rig.config.flash.page_bytes / sizeof(uint64_t); i++)
		words[i] = i * sizeof(uint64_t) < content.noise_bytes ? next_random(&state)
								      : content.seed;
	return words;
}

bool rig_matches(const void *page, struct content content)
{
	return memcmp(page, rig_page(content), rig.config.flash.page_bytes) == 0;
}

handle_id rig_put_hinted(struct content content, handle_id kept, struct pool_hint hint)
{
	REQUIRE(pool_reserve(rig.pool, 1) == 0);

	handle_id handle = pool_put(rig.pool, rig_page(content), kept, hint);

	REQUIRE(handle != HANDLE_NONE);
	return handle;
}

handle_id rig_put(struct content content)
{
	handle_id handle = rig_put_hinted(content, HANDLE_NONE, (struct pool_hint){0});

	rig_rest();
	return handle;
}

static struct {
	handle_id handle;
	int status;
	uint8_t page[MAX_PAGE_BYTES];
} wanted;

static void try_get(void)
{
	if (wanted.status == -EINPROGRESS || wanted.status == -EBUSY)
		wanted.status = pool_get(rig.pool, wanted.handle, wanted.page);
}

int rig_get(handle_id handle, struct content content)
{
	void (*progress)(void) = rig.progress;

	wanted.handle = handle;
	wanted.status = pool_get(rig.pool, handle, wanted.page);
	rig.progress = try_get;
	while (wanted.status == -EINPROGRESS || wanted.status == -EBUSY) {
		REQUIRE(tap.waiting_count > 0);
		rig_step();
	}
	rig.progress = progress;
	REQUIRE(wanted.status == -EIO || (wanted.status == 0 && rig_matches(wanted.page, content)));
	return wanted.status;
}

enum pool_place rig_place(handle_id handle)
{
	size_t bytes;

	return pool_locate(rig.pool, handle, &bytes);
}
