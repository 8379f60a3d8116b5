#include "fassd/swapdev/zram.h"

#include "common/util.h"
#include "fassd/kernel/blockdev.h"
#include "fassd/kernel/textfile.h"
#include "fassd/swapdev/protocol.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#define CONTROL "/sys/class/zram-control"

/* Its files on writeback count in this unit, whatever the size of a page. */
#define UNIT_BYTES 4096

/* udev opens a device for a moment after each change, and an open one cannot be removed. */
#define REMOVAL_TRIES 50
#define REMOVAL_PAUSE_US 20000

struct zram zram_named(const char *name)
{
	struct zram zram;

	snprintf(zram.name, sizeof(zram.name), "%s", name);
	snprintf(zram.path, sizeof(zram.path), "/dev/%s", zram.name);
	return zram;
}

static int set(const struct zram *zram, const char *file, const char *value)
{
	return textfile_write(value, "/sys/block/%s/%s", zram->name, file);
}

static int set_number(const struct zram *zram, const char *file, uint64_t number)
{
	char text[24];

	snprintf(text, sizeof(text), "%" PRIu64, number);
	return set(zram, file, text);
}

/* Others expect to find zram0 unused once the driver is loaded, so it is never taken. */
int zram_add(struct zram *zram, struct error *error)
{
	char number[16];
	char name[sizeof(zram->name)];

	*zram = (struct zram){0};
	if (!blockdev_load_driver("zram", NULL))
		return error_set(error, -ENODEV, "the kernel has no zram (CONFIG_ZRAM)");
	if (!textfile_read(number, sizeof(number), CONTROL "/hot_add"))
		return error_set(error, -errno, "cannot add a zram device: %s", strerror(errno));
	snprintf(name, sizeof(name), "zram%u", (unsigned)strtoul(number, NULL, 10));
	*zram = zram_named(name);

	int fd = blockdev_open(zram->name, O_RDWR);
	int status = 0;

	if (fd >= 0)
		close(fd);
	if (!textfile_read(number, sizeof(number), "/sys/block/%s/backing_dev", zram->name))
		status = error_set(error, -ENOSYS,
				   "this kernel's zram cannot write back (CONFIG_ZRAM_WRITEBACK)");
	else if (fd < 0)
		status = error_set(error, fd, "cannot open %s: %s", zram->path, strerror(-fd));
	if (status < 0)
		zram_remove(zram);
	return status;
}

static int write_swap_header(const struct zram *zram, uint32_t pages)
{
	const size_t page_bytes = (size_t)getpagesize();
	uint8_t *page = calloc(1, page_bytes);
	int fd = page ? blockdev_open(zram->name, O_WRONLY | O_SYNC) : -ENOMEM;
	int status = fd;

	if (fd >= 0) {
		protocol_swap_header(page, (uint32_t)page_bytes, pages);
		status = write(fd, page, page_bytes) < 0 ? -errno : 0;
		close(fd);
	}
	free(page);
	return status;
}

int zram_format(const struct zram *zram, const char *backing_path, uint32_t pages,
		struct error *error)
{
	/* What stays in zram is warm, so speed counts most. Without lz4, the default stays. */
	set(zram, "comp_algorithm", "lz4");

	int status = set(zram, "backing_dev", backing_path)
			     ?: set_number(zram, "disksize", (uint64_t)pages * (unsigned)getpagesize())
			     ?: set(zram, "writeback_limit_enable", "1") ?: write_swap_header(zram, pages);

	return status ? error_set(error, status,
				  "cannot set up %s in front of %s: %s; set zram = off", zram->path,
				  backing_path, strerror(-status))
		      : 0;
}

/* The path has lost its folder, or gained " (deleted)", if its mount namespace has gone. */
static bool is_backed_by(const struct zram *zram, const char *backing_name)
{
	char text[64];

	textfile_read(text, sizeof(text), "/sys/block/%s/backing_dev", zram->name);
	text[strcspn(text, " \n")] = '\0';

	const char *slash = strrchr(text, '/');

	return slash && strcmp(slash + 1, backing_name) == 0;
}

bool zram_is_anothers(const struct zram *zram, const char *backing_name)
{
	char state[4];

	textfile_read(state, sizeof(state), "/sys/block/%s/initstate", zram->name);
	return state[0] == '1' && !is_backed_by(zram, backing_name);
}

struct zram zram_in_front_of(const char *backing_name)
{
	struct zram found = {0};
	glob_t folders = {0};

	glob("/sys/block/zram*", 0, NULL, &folders);
	for (size_t at = 0; at < folders.gl_pathc && !*found.name; at++) {
		struct zram zram = zram_named(strrchr(folders.gl_pathv[at], '/') + 1);

		if (is_backed_by(&zram, backing_name))
			found = zram;
	}
	globfree(&folders);
	return found;
}

void zram_remove(struct zram *zram)
{
	for (unsigned tries = 0; *zram->name && tries < REMOVAL_TRIES; tries++) {
		if (textfile_write(zram->name + strlen("zram"), CONTROL "/hot_remove") != -EBUSY)
			break;
		usleep(REMOVAL_PAUSE_US);
	}
	*zram = (struct zram){0};
}

/* The columns of mm_stat. */
enum {
	STORED_BYTES,
	PACKED_BYTES,
	RAM_BYTES,
	PLAIN_PAGES = 5,
	COLUMNS
};

static void parse_columns(char *text, uint64_t columns[COLUMNS])
{
	for (size_t column = 0; column < COLUMNS; column++)
		columns[column] = strtoull(text, &text, 10);
}

static void read_columns(const struct zram *zram, const char *file, uint64_t columns[COLUMNS])
{
	char text[128];

	textfile_read(text, sizeof(text), "/sys/block/%s/%s", zram->name, file);
	parse_columns(text, columns);
}

int zram_try_lock(const struct zram *zram)
{
	char path[48];

	snprintf(path, sizeof(path), "/sys/block/%s/writeback", zram->name);

	const int fd = open(path, O_WRONLY | O_CLOEXEC);

	if (fd < 0 || flock(fd, LOCK_EX | LOCK_NB) == 0)
		return fd;
	close(fd);
	return -1;
}

int zram_open_gauge(const struct zram *zram)
{
	char path[48];

	snprintf(path, sizeof(path), "/sys/block/%s/mm_stat", zram->name);
	return open(path, O_RDONLY | O_CLOEXEC);
}

uint64_t zram_read_gauge(int gauge)
{
	char text[128] = "";
	uint64_t columns[COLUMNS];

	(void)!pread(gauge, text, sizeof(text) - 1, 0);
	parse_columns(text, columns);
	return columns[STORED_BYTES] + columns[PACKED_BYTES];
}

struct zram_figures zram_figures(const struct zram *zram)
{
	const unsigned units = (unsigned)getpagesize() / UNIT_BYTES;
	uint64_t memory[COLUMNS];
	uint64_t backing[COLUMNS];

	read_columns(zram, "mm_stat", memory);
	read_columns(zram, "bd_stat", backing);
	return (struct zram_figures){
		.pages = memory[STORED_BYTES] / (unsigned)getpagesize(),
		.packed_bytes = memory[PACKED_BYTES],
		.ram_bytes = memory[RAM_BYTES],
		.plain_pages = memory[PLAIN_PAGES],
		.backed_pages = backing[0] / units,
		.reads = backing[1] / units,
		.writes = backing[2] / units,
	};
}

/* An entry is two words, and the time of the last access if the kernel keeps that. */
uint64_t zram_table_bytes(uint32_t pages)
{
	return (uint64_t)pages * (2 * sizeof(long) + sizeof(uint64_t));
}

bool zram_mark(const struct zram *zram, uint64_t age_s)
{
	return (age_s ? set_number(zram, "idle", age_s) : set(zram, "idle", "all")) == 0;
}

/* Reaching the limit is reported as an error, so only the figures tell what has happened. */
void zram_write_back(const struct zram *zram, uint32_t pages)
{
	if (set_number(zram, "writeback_limit",
		       (uint64_t)pages * ((unsigned)getpagesize() / UNIT_BYTES)) == 0)
		set(zram, "writeback", "idle");
}

void zram_compact(const struct zram *zram)
{
	set(zram, "compact", "1");
}
