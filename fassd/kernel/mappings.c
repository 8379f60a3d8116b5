#include "fassd/kernel/mappings.h"

#include "common/util.h"
#include "fassd/kernel/process.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* By their names in proc_pid_smaps(5). Any other flag is special. */
static const struct {
	char name[3];
	unsigned flags;
} known_flags[] = {
	{"rd", MAPPING_READABLE},
	{"wr", MAPPING_WRITABLE},
	{"nr", MAPPING_NO_RESERVE},
	{"um", MAPPING_REGISTERED},
	{"dc", MAPPING_NOT_INHERITED},
	{"wf", MAPPING_NOT_INHERITED},
	{"gd", MAPPING_GROWS_DOWN | MAPPING_SPECIAL},
	{"lo", MAPPING_LOCKED | MAPPING_SPECIAL},
	{"ex", MAPPING_EXECUTABLE},
	{"nh", MAPPING_NO_HUGE_PAGES},
	{"rr", MAPPING_RANDOM},
	{"gu", MAPPING_HAS_GUARDS},
	{"uw", 0},
	{"sl", 0},
	{"mr", 0},
	{"mw", 0},
	{"me", 0},
	{"ac", 0},
	{"sd", 0},
	{"hg", 0},
	{"dd", 0},
	{"sr", 0},
	{"mg", 0},
};

struct reader {
	struct mapping mapping;
	void (*visit)(void *context, const struct mapping *mapping);
	void *context;
};

static bool starts_with(const char *text, const char *start)
{
	return strncmp(text, start, strlen(start)) == 0;
}

/* The line has the range, the permissions, an offset, a device, an inode and perhaps a name. */
static struct mapping parse_heading(const char *line)
{
	struct mapping mapping = {0};
	char *rest;

	mapping.start = strtoull(line, &rest, 16);
	mapping.end = *rest ? strtoull(rest + 1, &rest, 16) : 0;
	for (int field = 0; field < 4; field++) {
		rest += strspn(rest, " ");
		rest += strcspn(rest, " ");
	}
	rest += strspn(rest, " ");
	if (strcmp(rest, "[heap]") == 0)
		mapping.flags = MAPPING_ANONYMOUS | MAPPING_HEAP;
	else if (!*rest || starts_with(rest, "[anon:") || strcmp(rest, "[stack]") == 0)
		mapping.flags = MAPPING_ANONYMOUS;
	mapping.tag = process_tag_in(rest);
	return mapping;
}

static unsigned parse_flag(const char *name)
{
	for (size_t at = 0; at < ARRAY_SIZE(known_flags); at++)
		if (starts_with(name, known_flags[at].name))
			return known_flags[at].flags;
	return MAPPING_SPECIAL;
}

static bool read_line(void *context, const char *line)
{
	struct reader *reader = context;

	/* Only a mapping's first line starts with no capital, and its flags come last. */
	if (*line < 'A' || *line > 'Z') {
		reader->mapping = parse_heading(line);
	} else if (starts_with(line, "Anonymous:")) {
		reader->mapping.anonymous_bytes = strtoull(strchr(line, ':') + 1, NULL, 10) * KIB;
	} else if (starts_with(line, "VmFlags:")) {
		for (const char *gap = strchr(line, ' '); gap && gap[1]; gap = strchr(gap + 1, ' '))
			reader->mapping.flags |= parse_flag(gap + 1);
		reader->visit(reader->context, &reader->mapping);
	}
	return true;
}

int mappings_each(pid_t pid, void (*visit)(void *context, const struct mapping *mapping),
		  void *context)
{
	struct reader reader = {.visit = visit, .context = context};

	return process_each_line(pid, "smaps", read_line, &reader);
}

int mappings_check(pid_t pid, struct error *error)
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/%d/smaps", pid);

	int fd = open(path, O_RDONLY | O_CLOEXEC);

	if (fd >= 0) {
		close(fd);
		return 0;
	}
	if (errno == EACCES || errno == EPERM)
		return error_set(error, -errno, "the daemon cannot read %s: %s", path,
				 strerror(errno));
	return error_set(error, -errno,
			 "cannot read %s, without which no fork can be followed; mount /proc, and "
			 "build the kernel with CONFIG_PROC_PAGE_MONITOR=y",
			 path);
}
