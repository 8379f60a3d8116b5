#include "fassd/swapdev/recall.h"

#include "common/util.h"
#include "fassd/kernel/textfile.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define RAM_SHARE_OF_ALL 4
#define RAM_SHARE_OF_ONE 16

/* Without pagemap, which small kernels lack, every page is read. A huge range would take long. */
#define MOST_PAGES 8192

struct range {
	uint64_t start;
	uint64_t end;
};

struct walk {
	int memory;
	struct range read_only; /* the mapping before this one, if it is of a file */
};

static void touch(int memory, struct range range)
{
	const uint64_t page_bytes = (unsigned)getpagesize();
	char byte;

	if (range.end - range.start <= MOST_PAGES * page_bytes)
		for (uint64_t at = range.start; at < range.end; at += page_bytes)
			(void)!pread(memory, &byte, 1, (off_t)at);
}

/*
 * Only private mappings that have been written can have pages in swap. Of a file's read-only ones,
 * that is the one right before its data, where the loader has made its relocations.
 */
static bool visit_mapping(void *context, const char *line)
{
	struct walk *walk = context;
	char *rest;
	struct range range = {.start = strtoull(line, &rest, 16)};

	range.end = strtoull(rest + 1, &rest, 16);
	if (strlen(rest) < sizeof(" rwxp") - 1 || rest[1] != 'r' || rest[4] != 'p')
		return true;
	if (rest[2] != 'w' && strchr(rest, '/')) {
		walk->read_only = rest[3] == 'x' ? (struct range){0} : range;
		return true;
	}
	if (walk->read_only.end == range.start)
		touch(walk->memory, walk->read_only);
	touch(walk->memory, range);
	return true;
}

/* Returns the process's anonymous memory, or 0 if it has more than `most_bytes` and is left. */
static uint64_t recall(int pid, uint64_t most_bytes)
{
	char text[4096];
	char path[32];

	textfile_read(text, sizeof(text), "/proc/%d/status", pid);

	uint64_t swapped_bytes = textfile_number(text, "VmSwap:") * KIB;
	uint64_t bytes = swapped_bytes + textfile_number(text, "RssAnon:") * KIB;

	if (bytes > most_bytes)
		return 0;
	snprintf(path, sizeof(path), "/proc/%d/mem", pid);

	struct walk walk = {.memory = swapped_bytes ? open(path, O_RDONLY | O_CLOEXEC) : -1};

	if (walk.memory >= 0) {
		snprintf(path, sizeof(path), "/proc/%d/maps", pid);
		textfile_each_line(path, visit_mapping, &walk);
		close(walk.memory);
	}
	return bytes;
}

static uint64_t ram_bytes(void)
{
	return (uint64_t)sysconf(_SC_PHYS_PAGES) * (unsigned)getpagesize();
}

/* An init that is the board's whole application may not fit at all. */
void recall_init(void)
{
	recall(1, ram_bytes() / RAM_SHARE_OF_ALL);
}

static bool visit_process(void *context, int pid)
{
	uint64_t *left_bytes = context;
	uint64_t most_bytes = ram_bytes() / RAM_SHARE_OF_ONE;

	*left_bytes -= recall(pid, MIN(*left_bytes, most_bytes));
	return true;
}

void recall_small_processes(void)
{
	uint64_t left_bytes = ram_bytes() / RAM_SHARE_OF_ALL;

	textfile_each_number("/proc", visit_process, &left_bytes);
}
