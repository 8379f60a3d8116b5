#include "fassd/kernel/process.h"

#include "common/util.h"
#include "fassd/kernel/textfile.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define TAG_PREFIX "fass-tag-"

/* Looking at a descriptor takes a few microseconds, and is done for every batch with remap. */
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

/* Asks the first thread, which may have ended, and then the others, until `ask` returns false. */
static void try_threads(pid_t pid, bool (*ask)(void *context, int tid), void *context)
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/%d/task", pid);
	if (ask(context, pid))
		textfile_each_number(path, ask, context);
}

int process_each_line(pid_t pid, const char *name, bool (*visit)(void *context, const char *line),
		      void *context)
{
	struct memory_file file = {pid, name, visit, context, 0};

	try_threads(pid, read_by_thread, &file);
	if (file.lines > 0)
		return 0;
	return file.lines == 0 || file.lines == -ENOENT ? -ESRCH : (int)file.lines;
}

/* A thread that still has the address space, and the size of that. */
struct witness {
	pid_t pid;
	pid_t tid; /* 0 if there is none */
	uint64_t anonymous_pages;
};

static bool ask_thread(void *context, int tid)
{
	struct witness *witness = context;
	char text[128];
	char *field = text;

	textfile_read(text, sizeof(text), "/proc/%d/task/%d/statm", witness->pid, tid);
	if (strtoull(field, &field, 10) == 0)
		return true;

	uint64_t resident = strtoull(field, &field, 10);
	uint64_t of_files = strtoull(field, &field, 10);

	witness->tid = tid;
	witness->anonymous_pages = resident - MIN(resident, of_files);
	return false;
}

static struct witness find_witness(pid_t pid)
{
	struct witness witness = {.pid = pid};

	try_threads(pid, ask_thread, &witness);
	return witness;
}

int process_open(pid_t pid, const char *name)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/task/%d/%s", pid, find_witness(pid).tid, name);

	int fd = open(path, O_RDONLY | O_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

uint64_t process_anonymous_bytes(pid_t pid)
{
	return find_witness(pid).anonymous_pages * (unsigned)getpagesize();
}

uint64_t process_shared_bytes(pid_t pid)
{
	char text[2048];

	textfile_read(text, sizeof(text), "/proc/%d/status", pid);
	return (textfile_number(text, "RssShmem:") + textfile_number(text, "HugetlbPages:")) * KIB;
}

/* `index` counts the fields after the name, which may hold anything. */
static uint64_t stat_field(pid_t pid, int index)
{
	char text[1024];

	textfile_read(text, sizeof(text), "/proc/%d/stat", pid);

	const char *field = strrchr(text, ')');

	for (int count = 0; field && count < index; count++)
		field = strchr(field + 1, ' ');
	return field ? strtoull(field, NULL, 10) : 0;
}

uint64_t process_data_end(pid_t pid)
{
	return stat_field(pid, 44);
}

uint64_t process_heap_start(pid_t pid)
{
	return stat_field(pid, 45);
}

uint64_t process_minor_faults(pid_t pid)
{
	return stat_field(pid, 8);
}

uint64_t process_processor_ns(pid_t pid)
{
	struct timespec time;
	clockid_t clock;

	if (pid == 0 || clock_getcpuclockid(pid, &clock) != 0 || clock_gettime(clock, &time) < 0)
		return 0;
	return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

uint64_t process_major_faults(pid_t pid)
{
	return stat_field(pid, 10);
}

bool process_is_traced(pid_t pid)
{
	char text[512];

	textfile_read(text, sizeof(text), "/proc/%d/status", pid);
	return textfile_number(text, "TracerPid:") != 0;
}

uint64_t process_pending_signals(pid_t pid, pid_t tid)
{
	char text[2048];

	textfile_read(text, sizeof(text), "/proc/%d/task/%d/status", pid, tid);

	const char *mask = textfile_field(text, "SigPnd:");

	return mask ? strtoull(mask, NULL, 16) : 0;
}

struct robust_search {
	pid_t pid;
	void (*visit)(void *context, bool is_first_thread, uint64_t address);
	void *context;
};

static bool find_robust_list(void *context, int tid)
{
	const struct robust_search *search = context;
	void *head = NULL;
	size_t bytes;

	if (syscall(SYS_get_robust_list, tid, &head, &bytes) == 0 && head)
		search->visit(search->context, tid == search->pid, (uintptr_t)head);
	return true;
}

void process_each_robust_list(pid_t pid,
			      void (*visit)(void *context, bool is_first_thread, uint64_t address),
			      void *context)
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/%d/task", pid);
	textfile_each_number(path, find_robust_list, &(struct robust_search){pid, visit, context});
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

uint64_t process_tag_in(const char *name)
{
	static const char mark[] = "/memfd:" TAG_PREFIX;
	const char *found = strstr(name, mark);

	return found ? strtoull(found + strlen(mark), NULL, 16) : 0;
}

static bool read_tag_line(void *context, const char *line)
{
	const struct census *census = context;
	uint64_t tag = process_tag_in(line);

	if (tag)
		census->visit(census->context, census->pid, tag);
	return true;
}

static bool visit_tags(void *context, int pid)
{
	struct census *census = context;

	census->pid = pid;
	process_each_line(pid, "maps", read_tag_line, census);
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
