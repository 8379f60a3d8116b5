#include "fassd/swapdev/device.h"

#include "common/log.h"
#include "common/units.h"
#include "common/util.h"
#include "fassd/kernel/textfile.h"
#include "fassd/swapdev/swaps.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <linux/nbd.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/swap.h>
#include <sys/sysmacros.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

/*
 * The driver sends a request from whichever process is reclaiming memory. If that has to wait for
 * room in the socket and gets a signal, the driver sends the rest later under another tag. It then
 * rejects our reply and drops the connection, and all of swap is lost. So the socket must never
 * fill: it is made as large as it may be, and the queue no longer than it can hold.
 *
 * The queue is short anyway. The kernel fills the socket from the emergency reserve, from which our
 * replies must come too, and a read should not wait behind many writes.
 */
#define MOST_REQUESTS 16
#define LEAST_REQUESTS 4 /* the block layer's limit */
#define REQUEST_OVERHEAD_BYTES 8192

#define START_TRIES 3000
#define START_PAUSE_US 10000
#define ABANDON_TRIES 8

/* The driver's own limits. */
#define USUAL_REQUEST_KIB 128
#define USUAL_REQUESTS 128

static uint64_t attribute(const struct device *device, const char *name)
{
	char text[32];

	textfile_read(text, sizeof(text), "/sys/block/%s/%s", device->name, name);
	return strtoull(text, NULL, 10);
}

static int set_attribute(const struct device *device, const char *name, unsigned value)
{
	char path[64];

	snprintf(path, sizeof(path), "/sys/block/%s/%s", device->name, name);

	int fd = open(path, O_WRONLY | O_CLOEXEC);
	int status = fd < 0 || dprintf(fd, "%u", value) < 0 ? -errno : 0;

	if (fd >= 0)
		close(fd);
	return status;
}

static unsigned page_kib(void)
{
	return (unsigned)sysconf(_SC_PAGESIZE) / 1024;
}

static int wait_for(pid_t child)
{
	int status = 0;

	while (waitpid(child, &status, 0) < 0 && errno == EINTR)
		continue;
	return WIFEXITED(status) ? -WEXITSTATUS(status) : -EINTR;
}

/* The driver would make 16 devices, and each takes over 100 KiB of RAM even while it is unused. */
static void load_driver(void)
{
	char *const arguments[] = {"modprobe", "-q", "nbd", "nbds_max=2", NULL};
	pid_t child;

	if (access("/sys/module/nbd", F_OK) < 0 &&
	    (posix_spawn(&child, "/sbin/modprobe", NULL, NULL, arguments, environ) == 0 ||
	     posix_spawnp(&child, "modprobe", NULL, NULL, arguments, environ) == 0))
		wait_for(child);
}

/* Without devtmpfs, nobody may have made the node. */
static int open_node(const struct device *device)
{
	char number[32];
	char *minor;

	if (access(device->path, F_OK) < 0 &&
	    textfile_read(number, sizeof(number), "/sys/block/%s/dev", device->name)) {
		unsigned major = (unsigned)strtoul(number, &minor, 10);

		mknod(device->path, S_IFBLK | 0600,
		      makedev(major, (unsigned)strtoul(minor + 1, NULL, 10)));
	}
	return open(device->path, O_RDWR | O_CLOEXEC);
}

/* A daemon and its helper hold this for as long as either lives. udev uses flock(), so we do not.
 */
static bool lock(const struct device *device)
{
	return fcntl(device->fd, F_OFD_SETLK, &(struct flock){.l_type = F_WRLCK}) == 0;
}

static bool has_our_queue(const struct device *device)
{
	return attribute(device, "queue/nomerges") == 2 &&
	       attribute(device, "queue/max_sectors_kb") == page_kib();
}

static void clean_up(struct device *device)
{
	if (!swaps_usage(device->name).is_on || !has_our_queue(device))
		return;
	device->fd = open_node(device);
	if (device->fd >= 0 && lock(device)) {
		ioctl(device->fd, NBD_CLEAR_SOCK);
		device_abandon(device);
	}
	device_close(device);
}

/* Returns the number of writes that it holds. The second call needs CAP_NET_ADMIN, and may fail. */
static unsigned enlarge_socket(int socket)
{
	const unsigned request_bytes = page_kib() * 1024 + REQUEST_OVERHEAD_BYTES;
	int bytes = (int)(USUAL_REQUESTS * request_bytes);

	setsockopt(socket, SOL_SOCKET, SO_SNDBUF, &bytes, sizeof(bytes));
	setsockopt(socket, SOL_SOCKET, SO_SNDBUFFORCE, &bytes, sizeof(bytes));
	if (getsockopt(socket, SOL_SOCKET, SO_SNDBUF, &bytes, &(socklen_t){sizeof(bytes)}) < 0)
		return 0;
	return (unsigned)bytes / request_bytes;
}

static int join(struct device *device)
{
	int pair[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) < 0)
		return -errno;

	unsigned room = enlarge_socket(pair[1]);
	int status = room < LEAST_REQUESTS ? -ENOBUFS : 0;

	device->requests = MIN(room, MOST_REQUESTS);
	/* The driver refuses this while another process is setting the device up. */
	if (status == 0 && ioctl(device->fd, NBD_SET_SOCK, pair[1]) < 0)
		status = -errno;
	close(pair[1]);
	device->socket = pair[0];
	return status;
}

static int try_to_claim(struct device *device)
{
	if (attribute(device, "pid") || attribute(device, "size") ||
	    swaps_usage(device->name).is_on)
		return -EBUSY;
	device->fd = open_node(device);

	int status = device->fd < 0 ? -errno : lock(device) ? join(device) : -EBUSY;

	if (status < 0)
		device_close(device);
	return status;
}

static struct device *name_after(struct device *device, const char *folder)
{
	snprintf(device->name, sizeof(device->name), "%s", strrchr(folder, '/') + 1);
	snprintf(device->path, sizeof(device->path), "/dev/%s", device->name);
	return device;
}

int device_claim(struct device *device, struct error *error)
{
	glob_t folders = {0};
	int status = -EBUSY;

	*device = (struct device){.fd = -1, .socket = -1};
	if (access("/proc/swaps", F_OK) < 0)
		return error_set(error, -ENOSYS,
				 "this kernel cannot swap; build it with CONFIG_SWAP=y, or set "
				 "mode = programs");
	load_driver();
	if (glob("/sys/block/nbd*", 0, NULL, &folders) != 0)
		return error_set(error, -ENODEV,
				 "there is no NBD device; build the kernel with CONFIG_BLK_DEV_NBD "
				 "(kmod-nbd on OpenWrt), and run: modprobe nbd");
	for (size_t at = 0; at < folders.gl_pathc; at++)
		clean_up(name_after(device, folders.gl_pathv[at]));
	for (size_t at = 0; status == -EBUSY && at < folders.gl_pathc; at++)
		status = try_to_claim(name_after(device, folders.gl_pathv[at]));
	globfree(&folders);
	if (status == -EBUSY)
		return error_set(error, status,
				 "every NBD device is in use; load nbd with a larger nbds_max");
	if (status == -ENOBUFS)
		return error_set(error, status,
				 "a socket may not be large enough for swap; raise the sysctl "
				 "net.core.wmem_max");
	if (status < 0)
		return error_set(error, status,
				 "cannot set up %s: %s; mode = system needs root, with "
				 "CAP_SYS_ADMIN",
				 device->path, strerror(-status));
	return 0;
}

void device_close(struct device *device)
{
	if (device->socket >= 0)
		close(device->socket);
	if (device->fd >= 0)
		close(device->fd);
	device->fd = device->socket = -1;
}

/* No timeout is set, because the driver's answer to one is to drop the connection for good. */
int device_set_size(const struct device *device, uint32_t page_bytes, uint32_t pages)
{
	const unsigned long flags = NBD_FLAG_HAS_FLAGS | NBD_FLAG_SEND_TRIM;

	if (ioctl(device->fd, NBD_SET_BLKSIZE, (unsigned long)page_bytes) < 0 ||
	    ioctl(device->fd, NBD_SET_SIZE_BLOCKS, (unsigned long)pages) < 0 ||
	    ioctl(device->fd, NBD_SET_FLAGS, flags) < 0)
		return -errno;
	return 0;
}

int device_run(const struct device *device)
{
	int status = ioctl(device->fd, NBD_DO_IT) < 0 ? -errno : 0;

	/* The driver leaves the requests that it had sent waiting for ever, until it is told this.
	 */
	ioctl(device->fd, NBD_CLEAR_SOCK);
	return status;
}

void device_disconnect(const struct device *device)
{
	ioctl(device->fd, NBD_DISCONNECT);
}

/*
 * The kernel merges the reads of its readahead, and a reply has one status. Each page of a failed
 * read would then be lost to its program, and not just the one that the flash has lost.
 */
int device_prepare_queue(const struct device *device)
{
	for (unsigned tries = 0; attribute(device, "size") == 0; tries++) {
		if (tries == START_TRIES)
			return -ETIMEDOUT;
		usleep(START_PAUSE_US);
	}
	return set_attribute(device, "queue/nr_requests", device->requests)
		       ?: set_attribute(device, "queue/nomerges", 2)
		       ?: set_attribute(device, "queue/max_sectors_kb", page_kib());
}

void device_restore_queue(const struct device *device)
{
	set_attribute(device, "queue/nr_requests", USUAL_REQUESTS);
	set_attribute(device, "queue/nomerges", 0);
	set_attribute(device, "queue/max_sectors_kb", USUAL_REQUEST_KIB);
}

/* With this flag alone the kernel discards the whole area now, and each cluster that falls free. */
int device_swap_on(const struct device *device, int priority)
{
	int flags = SWAP_FLAG_DISCARD | (priority < 0 ? 0 : SWAP_FLAG_PREFER | priority);

	return swapon(device->path, flags) < 0 ? -errno : 0;
}

int device_swap_off(const struct device *device)
{
	pid_t child = fork();

	if (child == 0)
		_exit(swapoff(device->path) < 0 ? errno : 0);
	return child < 0 ? -errno : wait_for(child);
}

/* Before Linux 5.19, swapoff() maps a page that it could not read as if it had read it. */
static bool marks_unreadable_pages(void)
{
	struct utsname system = {0};

	uname(&system);
	return strverscmp(system.release, "5.19") >= 0;
}

/* While swap stays on, the kernel tries to write to it for ever, and never runs out of memory. */
void device_abandon(const struct device *device)
{
	struct swaps_usage usage = swaps_usage(device->name);
	bool is_safe = usage.used_bytes == 0 || marks_unreadable_pages();
	bool was_on = usage.is_on;

	for (unsigned tries = 0; is_safe && tries < ABANDON_TRIES; tries++)
		if (!swaps_usage(device->name).is_on || device_swap_off(device) == 0)
			break;
	if (swaps_usage(device->name).is_on) {
		log_error("%s has lost its daemon and cannot be turned off safely: programs with "
			  "pages in it get SIGBUS; reboot the machine",
			  device->path);
		return;
	}
	device_restore_queue(device);
	if (was_on)
		log_error("%s had lost its daemon, and is now turned off. Up to %s of pages are "
			  "lost: programs that touch them get SIGBUS, so restart them or reboot",
			  device->path, units_size(usage.used_bytes).text);
}
