#include "fassd/kernel/lockdown.h"

#include "common/util.h"
#include "fassd/kernel/textfile.h"

#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <linux/capability.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef PR_SET_IO_FLUSHER
#define PR_SET_IO_FLUSHER 57
#endif

/* Under a limit, MCL_FUTURE would make allocations fail once the pool has grown. */
static bool may_lock_without_limit(void)
{
	struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
	struct __user_cap_data_struct held[_LINUX_CAPABILITY_U32S_3] = {0};

	syscall(SYS_capget, &header, held);
	return (held[0].effective & 1U << CAP_IPC_LOCK) ||
	       setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){RLIM_INFINITY, RLIM_INFINITY}) == 0;
}

/* The loader has then written to its code, and that must stay. */
static bool has_text_relocations(const struct dl_phdr_info *object)
{
	for (size_t at = 0; at < object->dlpi_phnum; at++) {
		const ElfW(Dyn) *entry =
			(const void *)(object->dlpi_addr + object->dlpi_phdr[at].p_vaddr);

		for (; object->dlpi_phdr[at].p_type == PT_DYNAMIC && entry->d_tag != DT_NULL;
		     entry++)
			if (entry->d_tag == DT_TEXTREL ||
			    (entry->d_tag == DT_FLAGS && (entry->d_un.d_val & DF_TEXTREL)))
				return true;
	}
	return false;
}

struct unmapping {
	void (*prepare)(void *context, uintptr_t start, size_t bytes);
	void *context;
};

static int unmap_pages(struct dl_phdr_info *object, size_t size, void *context)
{
	const uintptr_t page_bytes = (unsigned)getpagesize();
	const struct unmapping *unmapping = context;

	(void)size;
	if (has_text_relocations(object))
		return 0;
	for (size_t at = 0; at < object->dlpi_phnum; at++) {
		const ElfW(Phdr) *segment = &object->dlpi_phdr[at];
		const uintptr_t first = object->dlpi_addr + segment->p_vaddr;
		const uintptr_t start = ROUND_UP(first, page_bytes);
		const uintptr_t end = ROUND_DOWN(first + segment->p_filesz, page_bytes);

		if (segment->p_type != PT_LOAD || (segment->p_flags & PF_W) || start >= end)
			continue;
		if (unmapping->prepare)
			unmapping->prepare(unmapping->context, ROUND_DOWN(first, page_bytes),
					   ROUND_UP(first + segment->p_filesz, page_bytes) -
						   ROUND_DOWN(first, page_bytes));
		madvise((void *)start, end - start, MADV_DONTNEED);
	}
	return 0;
}

void lockdown_unmap_code(void (*prepare)(void *context, uintptr_t start, size_t bytes),
			 void *context)
{
	dl_iterate_phdr(unmap_pages, &(struct unmapping){prepare, context});
}

static int drop_cache(struct dl_phdr_info *object, size_t size, void *context)
{
	const int fd = open(*object->dlpi_name ? object->dlpi_name : "/proc/self/exe",
			    O_RDONLY | O_CLOEXEC);

	(void)size, (void)context;
	if (fd >= 0) {
		posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
		close(fd);
	}
	return 0;
}

void lockdown_drop_unused_code(void)
{
	dl_iterate_phdr(drop_cache, NULL);
}

bool lockdown_memory(void)
{
	return may_lock_without_limit() && mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) == 0;
}

struct choice {
	const char *const *libraries;
	const char *program;
	bool is_whole;
	int status;
};

static bool is_chosen(const struct choice *choice, const char *path)
{
	if (!path)
		return choice->is_whole;
	if (strstr(path, choice->program) == path)
		return true;
	for (const char *const *name = choice->libraries; *name; name++)
		if (strncmp(strrchr(path, '/') + 1, *name, strlen(*name)) == 0)
			return true;
	return false;
}

static bool lock_mapping(void *context, const char *line)
{
	struct choice *choice = context;
	char *rest;
	const uintptr_t start = (uintptr_t)strtoull(line, &rest, 16);
	const uintptr_t end = (uintptr_t)strtoull(rest + 1, &rest, 16);

	/* The kernel's own mappings, such as [vdso], are always there. */
	if (rest[1] == 'r' && !strstr(rest, "[v") && is_chosen(choice, strchr(rest, '/')) &&
	    mlock((void *)start, end - start) < 0)
		choice->status = -errno;
	return true;
}

int lockdown_for_swap(const char *const *libraries, bool is_whole)
{
	/* A line of the maps is cut too, but later. */
	char program[128] = "";
	struct choice choice = {libraries, program, is_whole, 0};

	if (!lockdown_memory())
		return -EPERM;
	/* Collapsing pages into a huge one would unmap them for a while. */
	prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
	if (is_whole && mlockall(MCL_FUTURE) < 0)
		return -errno;
	(void)!readlink("/proc/self/exe", program, sizeof(program) - 1);

	const long lines = textfile_each_line("/proc/self/maps", lock_mapping, &choice);

	return lines < 0 ? (int)lines : choice.status;
}

int lockdown_io_flusher(bool is_flusher)
{
	return prctl(PR_SET_IO_FLUSHER, (unsigned long)is_flusher, 0UL, 0UL, 0UL) < 0 ? -errno : 0;
}

void lockdown_drop_swap_capabilities(void)
{
	const uint32_t unused = 1U << CAP_SYS_ADMIN | 1U << CAP_SYS_NICE | 1U << CAP_SYS_RESOURCE;
	struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
	struct __user_cap_data_struct held[_LINUX_CAPABILITY_U32S_3] = {0};

	if (syscall(SYS_capget, &header, held) < 0)
		return;
	held[0].effective &= ~unused;
	held[0].permitted &= ~unused;
	held[0].inheritable &= ~unused;
	syscall(SYS_capset, &header, held);
}

void lockdown_process(void)
{
	textfile_write("-1000", "/proc/self/oom_score_adj");
	setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
	prctl(PR_SET_DUMPABLE, 0);
}
