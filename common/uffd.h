/* userfaultfd's interface, with what older kernel headers lack. */
#pragma once

#include <errno.h>
#include <linux/userfaultfd.h>
#include <stdbool.h>
#include <string.h>
#include <sys/ioctl.h>

/* Before Linux 5.15, the first of two events to be read lets copies go ahead of the second. */
#define UFFD_TOO_OLD                                                                               \
	"this kernel can give wrong data to a program whose threads unmap at the same time"

/* `release` is that of uname(2). */
static inline bool uffd_kernel_is_too_old(const char *release)
{
	return strverscmp(release, "5.15") < 0;
}

#ifndef UFFD_USER_MODE_ONLY /* Linux 5.11 */
#define UFFD_USER_MODE_ONLY 1
#endif

#ifndef UFFDIO_CONTINUE /* Linux 5.13 */
struct uffdio_continue {
	struct uffdio_range range;
	__u64 mode;
	__s64 mapped;
};
#define UFFDIO_CONTINUE _IOWR(UFFDIO, 0x07, struct uffdio_continue)
#endif

/*
 * UFFDIO_CONTINUE does nothing to anonymous memory, but it looks for the mapping before it says so.
 * This turns its result into 0 if the range lies within one registered mapping. The other results
 * are -ENOENT, -ESRCH, and -EAGAIN while an event is on its way.
 */
static inline int uffd_mapping_status(int continue_status)
{
	return continue_status == -EINVAL ? 0 : continue_status;
}

#ifndef USERFAULTFD_IOC_NEW /* Linux 6.1 */
#define USERFAULTFD_IOC_NEW _IO(0xAA, 0x00)
#endif

#ifndef UFFDIO_POISON /* Linux 6.6 */
struct uffdio_poison {
	struct uffdio_range range;
	__u64 mode;
	__s64 updated;
};
#define UFFDIO_POISON _IOWR(UFFDIO, 0x08, struct uffdio_poison)
#endif

#ifndef UFFD_FEATURE_WP_ASYNC /* Linux 6.7 */
#define UFFD_FEATURE_WP_ASYNC (1 << 15)
#endif

#ifndef UFFDIO_MOVE /* Linux 6.8 */
struct uffdio_move {
	__u64 dst;
	__u64 src;
	__u64 len;
	__u64 mode;
	__s64 move;
};
#define UFFDIO_MOVE _IOWR(UFFDIO, 0x05, struct uffdio_move)
#define UFFDIO_MOVE_MODE_DONTWAKE (1 << 0)
#define UFFD_FEATURE_MOVE (1 << 16)
#endif
