#include "fassd/kernel/process.h"

#include "fassd/kernel/textfile.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define TAG_PREFIX "fass-tag-"

/* Looking at a descriptor takes a few microseconds, and is done for every order with remap. */
#define MAX_DESCRIPTORS_SEEN 128

struct process_name process_name(pid_t pid)
{
	struct process_name name = {0};
	char text[sizeof(name.text) + 1];

	if (textfile_read(text, sizeof(text), "/proc/%d/comm", pid))
		memcpy(name.text, text, strlen(text) - 1);
	return name;
}

struct memory_file {
	pid_t pid;
	const char *name;
	bool (*visit)(void *context, const char *line);
	void *context;
	long lines;
};

static bool read_by_thread(void *context, int tid)
{
	struct memory_file *file = context;
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/task/%d/%s", file->pid, tid, file->name);
	file->lines = textfile_each_line(path, file->visit, file->context);
	return file->lines == 0 || file->lines == -ENOENT || file->lines == -ESRCH;
}

/* A first thread that has ended shows no mappings, but the other threads do. */
static int read_memory_file(struct memory_file file)
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/%d/task", file.pid);
	if (read_by_thread(&file, file.pid))
		textfile_each_number(path, read_by_thread, &file);
	if (file.lines > 0)
		return 0;
	return file.lines == 0 || file.lines == -ENOENT ? -ESRCH : (int)file.lines;
}

struct mapping_reader {
	struct mapping mapping;
	void (*visit)(void *context, const struct mapping *mapping);
	void *context;
};

static bool read_mapping_line(void *context, const char *line)
{
	struct mapping_reader *reader = context;
	char *end;

	/* Only a mapping's first line starts with no capital, and its flags come last. */
	if (*line < 'A' || *line > 'Z') {
		reader->mapping.start = strtoull(line, &end, 16);
		reader->mapping.end = *end ? strtoull(end + 1, NULL, 16) : 0;
	} else if (strncmp(line, "VmFlags:", strlen("VmFlags:")) == 0) {
		reader->mapping.flags = strstr(line, " um") ? MAPPING_REGISTERED : 0;
		if (strstr(line, " dc") || strstr(line, " wf"))
			reader->mapping.flags |= MAPPING_NOT_INHERITED;
		reader->visit(reader->context, &reader->mapping);
	}
	return true;
}

int process_each_mapping(pid_t pid, void (*visit)(void *context, const struct mapping *mapping),
			 void *context)
{
	struct mapping_reader reader = {.visit = visit, .context = context};

	return read_memory_file((struct memory_file){pid, "smaps", read_mapping_line, &reader, 0});
}

struct pin_search {
	pid_t pid;
	unsigned seen;
	bool is_found;
};

static bool look_at_descriptor(void *context, int fd)
{
	struct pin_search *search = context;
	char path[48];
	char text[128] = "";

	snprintf(path, sizeof(path), "/proc/%d/fd/%d", search->pid, fd);
	if (readlink(path, text, sizeof(text) - 1) < 0)
		return true;
	if (text[0] != '/') {
		search->is_found = strcmp(text, "anon_inode:[io_uring]") == 0;
	} else if (textfile_read(text, sizeof(text), "/proc/%d/fdinfo/%d", search->pid, fd)) {
		const char *flags = textfile_field(text, "flags:");

		search->is_found = flags && (strtoul(flags, NULL, 8) & O_DIRECT);
	}
	return !search->is_found && ++search->seen < MAX_DESCRIPTORS_SEEN;
}

bool process_may_pin(pid_t pid)
{
	struct pin_search search = {.pid = pid};
	char text[2048];

	textfile_read(text, sizeof(text), "/proc/%d/status", pid);
	if (textfile_number(text, "VmPin:") > 0)
		return true;
	snprintf(text, sizeof(text), "/proc/%d/fd", pid);
	textfile_each_number(text, look_at_descriptor, &search);
	return search.is_found;
}

int process_make_tag(uint64_t tag)
{
	char name[32];

	snprintf(name, sizeof(name), TAG_PREFIX "%016" PRIx64, tag);

	int fd = memfd_create(name, MFD_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

struct census {
	void (*visit)(void *context, pid_t pid, uint64_t tag);
	void *context;
	pid_t pid;
};

static bool read_tag_line(void *context, const char *line)
{
	static const char mark[] = "/memfd:" TAG_PREFIX;
	const struct census *census = context;
	const char *found = strstr(line, mark);

	if (found)
		census->visit(census->context, census->pid,
			      strtoull(found + strlen(mark), NULL, 16));
	return true;
}

static bool visit_tags(void *context, int pid)
{
	struct census *census = context;

	census->pid = pid;
	read_memory_file((struct memory_file){pid, "maps", read_tag_line, census, 0});
	return true;
}

static void cross_off(void *context, pid_t pid, uint64_t tag)
{
	uint64_t *wanted = context;

	(void)pid;
	if (tag == *wanted)
		*wanted = 0;
}

bool process_has_tag(pid_t pid, uint64_t tag)
{
	if (pid <= 0 || tag == 0)
		return false;
	visit_tags(&(struct census){cross_off, &tag, 0}, pid);
	return tag == 0;
}

void process_each_tagged(void (*visit)(void *context, pid_t pid, uint64_t tag), void *context)
{
	textfile_each_number("/proc", visit_tags, &(struct census){visit, context, 0});
}
