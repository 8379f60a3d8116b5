/*
 * Bare system calls, which return negative errno values.
 *
 * libfass runs inside other people's allocators and beside other preloaded libraries. One of those
 * may wrap fstat() or connect() and allocate in the wrapper, which would deadlock an allocator that
 * is our caller. So everything that goes into libfass reaches the kernel through sys() alone. These
 * calls are no cancellation points either, so the agent can make them.
 */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* syscall(). The preload points this at libc's own, past every library that wraps it. */
extern long (*sys_entry)(long number, ...);

static inline long sys_result(long result)
{
	return result == -1 ? -errno : result;
}

#define sys_number(...) sys_result(sys_entry(__VA_ARGS__))
#define sys(name, ...) sys_number(SYS_##name, ##__VA_ARGS__)

/* Calls that have another name on 32-bit processors. */
#ifdef SYS_mmap2
#define SYS_MMAP SYS_mmap2
#define SYS_FCNTL SYS_fcntl64
#else
#define SYS_MMAP SYS_mmap
#define SYS_FCNTL SYS_fcntl
#endif

#ifndef SYS_mseal /* Linux 6.10. New calls are numbered alike everywhere, but for an offset. */
#define SYS_mseal (SYS_pidfd_open + 28)
#endif

/* On some 32-bit processors, the calls with the plain names take 16-bit ids. */
#ifdef SYS_setresuid32
#define SYS_IDS(name) SYS_##name##32
#else
#define SYS_IDS(name) SYS_##name
#endif

/* On 64-bit processors but MIPS, libc's struct stat is the kernel's. The others need statx(). */
#if defined(SYS_newfstatat) && !defined(__mips__)
#define SYS_STAT SYS_newfstatat
#else
#define SYS_STAT SYS_statx
#endif

/* Returns NULL, with errno set, on failure. */
void *sys_mmap(void *address, size_t bytes, int protection, int flags, int fd);

/* The same for readable and writable anonymous memory. */
void *sys_map_private(size_t bytes);

/* The inode of a socket, which names it as long as it is open; 0 for anything else. */
uint64_t sys_socket_inode(int fd);

bool sys_exists(int folder, const char *path);

/* Whether the descriptor is open on /dev/zero. */
bool sys_is_zero_device(int fd);

/* Reads the start of a file as a string. Returns its length, which is 0 on failure. */
size_t sys_read_text(const char *path, char *text, size_t bytes);
