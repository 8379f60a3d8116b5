#include "libfass/preload/listing.h"

#include "common/sys.h"
#include "libfass/preload/bare.h"
#include "libfass/preload/next.h"

#include <dirent.h>
#include <fcntl.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

/* The kernel allows no more than seven. */
#define MAX_TID_DIGITS 8

/* What libc gives a program that was built without 64-bit offsets. */
struct plain_dirent {
	unsigned long inode;
	long offset;
	unsigned short bytes;
	unsigned char type;
	char name[];
};

static bool names_our_thread(const char *name)
{
	size_t digits = 0;
	pid_t tid = 0;

	for (; digits < MAX_TID_DIGITS && name[digits] >= '0' && name[digits] <= '9'; digits++)
		tid = 10 * tid + (name[digits] - '0');
	return tid && !name[digits] && bare_is_running(tid);
}

/* Any directory may have an entry of that name. This one is `path`, as seen from `folder`. */
static bool is_hidden(int folder, const char *path, const char *name)
{
	if (!names_our_thread(name))
		return false;

	char probe[256];
	int saved_errno = errno;
	bool is_thread = strlen(path) < sizeof(probe) / 2;

	if (is_thread) {
		stpcpy(stpcpy(stpcpy(stpcpy(probe, path), "/../task/"), name), "/oom_score");
		is_thread = sys_exists(folder, probe);
	}
	errno = saved_errno;
	return is_thread;
}

/* Returns how many bytes are left. */
static long drop_records(int folder, char *records, long bytes)
{
	for (long at = 0; at < bytes;) {
		unsigned short length;

		memcpy(&length, records + at + offsetof(struct dirent64, d_reclen), sizeof(length));
		if (is_hidden(folder, ".", records + at + offsetof(struct dirent64, d_name))) {
			bytes -= length;
			memmove(records + at, records + at + length, (size_t)(bytes - at));
		} else {
			at += length;
		}
	}
	return bytes;
}

long listing_getdents64(const struct call *call)
{
	long got, left;

	/* An empty result would mean the end of the directory. */
	do {
		got = call_pass_on(call);
		left = drop_records((int)call->argument[0], (char *)call->argument[1], got);
	} while (got > 0 && left == 0);
	return left;
}

static long pass_to_getdents64(const struct call *call)
{
	const long *argument = call->argument;

	return NEXT(getdents64)((int)argument[0], (void *)argument[1], (size_t)argument[2]);
}

WRAPPER(ssize_t, getdents64, int folder, void *records, size_t bytes)
{
	return listing_getdents64(&(struct call){
		pass_to_getdents64, SYS_getdents64, {folder, (long)records, (long)bytes}});
}

static int drop_entries(int folder, const char *path, void **entries, int count, size_t name_at)
{
	int kept = 0;

	for (int at = 0; at < count; at++) {
		if (is_hidden(folder, path, (char *)entries[at] + name_at))
			free(entries[at]);
		else
			entries[kept++] = entries[at];
	}
	return kept;
}

/* libc has each of these again for 64-bit offsets. */
#define DIRECTORY_WRAPPERS(read, scan, scan_at, name_at)                                           \
	WRAPPER(void *, read, void *stream)                                                        \
	{                                                                                          \
		char *entry;                                                                       \
		do                                                                                 \
			entry = NEXT(read)(stream);                                                \
		while (entry && is_hidden(dirfd(stream), ".", entry + (name_at)));                 \
		return entry;                                                                      \
	}                                                                                          \
	WRAPPER(int, scan, const char *path, void ***entries, void *choose, void *compare)         \
	{                                                                                          \
		int count = NEXT(scan)(path, entries, choose, compare);                            \
		return count > 0 ? drop_entries(AT_FDCWD, path, *entries, count, name_at) : count; \
	}                                                                                          \
	WRAPPER(int, scan_at, int folder, const char *path, void ***entries, void *choose,         \
		void *compare)                                                                     \
	{                                                                                          \
		int count = NEXT(scan_at)(folder, path, entries, choose, compare);                 \
		return count > 0 ? drop_entries(folder, path, *entries, count, name_at) : count;   \
	}

DIRECTORY_WRAPPERS(readdir, scandir, scandirat, offsetof(struct plain_dirent, name))
DIRECTORY_WRAPPERS(readdir64, scandir64, scandirat64, offsetof(struct dirent64, d_name))
