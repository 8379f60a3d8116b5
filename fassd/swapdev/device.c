#include "fassd/swapdev/device.h"

#include "common/log.h"
#include "common/swap.h"
#include "common/units.h"
#include "common/util.h"
#include "fassd/kernel/blockdev.h"
#include "fassd/kernel/textfile.h"
#include "fassd/swapdev/netlink.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <linux/nbd.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/swap.h>
#include <unistd.h>

/* Marks a device as ours in sysfs. */
#define LABEL "fass"

#define PAGE_CLUSTER "/proc/sys/vm/page-cluster"

/*
 * The driver copies each write into the socket with memory from the kernel's emergency reserve, and
 * drops the connection if there is none. So the socket holds only about this many, and the other
 * writes in the queue wait outside it.
 */
#define SOCKET_PAGES 16

#define RELEASE_TRIES 8

/* The driver's own limits. */
#define USUAL_REQUEST_KIB "128"
#define USUAL_TIMEOUT_MS "30000"

#define WEEK_MS "604800000"

static int set_queue(const struct device *device, const char *name, const char *value)
{
	return textfile_write(value, "/sys/block/%s/queue/%s", device->name, name);
}

/* A daemon and its keeper hold the lock while either lives. udev uses flock(), so we do not. */
static int open_and_lock(struct device *device)
{
	int fd = blockdev_open(device->name, O_RDWR);

	if (fd < 0)
		return fd;
	if (fcntl(fd, F_OFD_SETLK, &(struct flock){.l_type = F_WRLCK}) < 0) {
		close(fd);
		return -EBUSY;
	}
	device->fd = fd;
	return 0;
}

static void set_name(struct device *device, const char *name)
{
	snprintf(device->name, sizeof(device->name), "%s", name);
	snprintf(device->path, sizeof(device->path), "/dev/%s", device->name);
}

struct device_record device_record(const struct device *device)
{
	struct device_record record = {.page_cluster = device->page_cluster};

	memcpy(record.name, device->name, sizeof(record.name));
	memcpy(record.zram, device->zram.name, sizeof(record.zram));
	return record;
}

struct device device_recorded(const struct device_record *record, int fd, int socket)
{
	struct device device = {.fd = fd,
				.socket = socket,
				.kernel_socket = -1,
				.page_cluster = record->page_cluster,
				.zram = zram_named(record->zram)};

	set_name(&device, record->name);
	return device;
}

static bool lock_if_orphaned(struct device *device, const char *folder)
{
	char label[sizeof(LABEL) + 2];

	*device = DEVICE_NONE;
	set_name(device, strrchr(folder, '/') + 1);
	textfile_read(label, sizeof(label), "%s/backend", folder);
	return strcmp(label, LABEL "\n") == 0 && open_and_lock(device) == 0;
}

/* Returns the bytes of swap that were lost. A swapoff may wait for any of the devices. */
static uint64_t clean_up(const glob_t *folders)
{
	struct device *old = calloc(folders->gl_pathc + 1, sizeof(*old));
	uint64_t all_lost_bytes = 0;
	size_t count = 0;

	for (size_t at = 0; old && at < folders->gl_pathc; at++)
		if (lock_if_orphaned(&old[count], folders->gl_pathv[at]))
			device_fail_requests(&old[count++]);
	while (count-- > 0) {
		old[count].zram = zram_in_front_of(old[count].name);

		const uint64_t lost_bytes = device_disconnect(&old[count]);

		device_release(&old[count], lost_bytes);
		device_close(&old[count]);
		all_lost_bytes += lost_bytes;
	}
	free(old);
	return all_lost_bytes;
}

static int make_sockets(struct device *device)
{
	/* The kernel doubles this, to allow for its own bookkeeping. */
	int bytes = SOCKET_PAGES * 2 / 3 * getpagesize();
	int pair[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) < 0)
		return -errno;
	device->socket = pair[0];
	device->kernel_socket = pair[1];
	return setsockopt(pair[1], SOL_SOCKET, SO_SNDBUF, &bytes, sizeof(bytes)) < 0 ? -errno : 0;
}

int device_open(struct device *device, struct error *error)
{
	int status = make_sockets(device);

	return status ? error_set(error, status, "cannot make a socket: %s", strerror(-status)) : 0;
}

int device_prepare_kernel(uint64_t *lost_bytes, struct error *error)
{
	glob_t folders = {0};

	if (access("/proc/swaps", F_OK) < 0)
		return error_set(error, -ENOSYS,
				 "this kernel cannot swap; build it with CONFIG_SWAP=y, or set "
				 "mode = programs");
	if (swap_kernel_is_too_old())
		return error_set(error, -ENOSYS,
				 "mode = system needs Linux " SWAP_OLDEST_KERNEL ": " SWAP_TOO_OLD
				 "; upgrade it, or set mode = programs");
	/* The driver would make 16 devices, and each takes over 100 KiB of RAM even while unused.
	 */
	if (!blockdev_load_driver("nbd", "nbds_max=0"))
		return error_set(error, -ENODEV,
				 "there is no NBD driver; build the kernel with CONFIG_BLK_DEV_NBD "
				 "(kmod-nbd on OpenWrt), and run: modprobe nbd");
	glob("/sys/block/nbd*", 0, NULL, &folders);
	*lost_bytes += clean_up(&folders);
	globfree(&folders);
	return 0;
}

/*
 * A reply has one status, so each request must be one page, or a lost page would take its
 * neighbours with it.
 *
 * A signal can find a process waiting for the socket in the middle of a request. The driver sends
 * the rest later, but an I/O scheduler would have given the request another tag by then. The driver
 * would reject our reply and drop the connection.
 *
 * Reclaim takes 32 pages off its list at a time. If it has to wait for a place in between, their
 * writes end while they are off the list, and they are not moved to its tail to be freed. It then
 * writes more and more, until swap is full of pages that are still in RAM. So the queue is as long
 * as it can be, and writeback throttling, which not every kernel has, is off.
 *
 * The driver only logs a late request. But it holds that request's lock while it waits for the
 * socket, so after a long pause of the daemon, replies and requests could wait for each other.
 */
static int shape_queue(const struct device *device)
{
	char page_kib[16];
	char places[16];

	snprintf(page_kib, sizeof(page_kib), "%d", getpagesize() / 1024);
	snprintf(places, sizeof(places), "%d", DEVICE_QUEUE_PLACES);

	int status = set_queue(device, "max_sectors_kb", page_kib)
			     ?: set_queue(device, "nomerges", "2")
			     ?: set_queue(device, "scheduler", "none")
			     ?: set_queue(device, "io_timeout", WEEK_MS)
			     ?: set_queue(device, "nr_requests", places);

	set_queue(device, "wbt_lat_usec", "0");
	return status;
}

/*
 * Reading ahead gains nothing without seeks. It also lets a few threads fill the queue with reads,
 * and newer kernels make those one request, which a single lost page fails as a whole.
 */
static void stop_readahead(struct device *device)
{
	char text[16];

	textfile_read(text, sizeof(text), PAGE_CLUSTER);
	device->page_cluster = (unsigned)strtoul(text, NULL, 10);

	int status = device->page_cluster ? textfile_write("0", PAGE_CLUSTER) : 0;

	if (status < 0)
		log_warning("cannot turn swap readahead off (%s); set the sysctl vm.page-cluster=0",
			    strerror(-status));
}

int device_connect(struct device *device, uint32_t page_bytes, uint32_t pages, struct error *error)
{
	int number = netlink_connect(device->kernel_socket, LABEL, page_bytes, pages);
	char name[sizeof(device->name)];

	close(device->kernel_socket);
	device->kernel_socket = -1;
	if (number == -ENOENT)
		return error_set(error, number,
				 "cannot reach the NBD driver through netlink; allow AF_NETLINK, "
				 "and run fassd in the machine's own network namespace");
	if (number < 0)
		return error_set(error, number,
				 "cannot set up an NBD device: %s; mode = system needs root, with "
				 "CAP_SYS_ADMIN",
				 strerror(-number));
	snprintf(name, sizeof(name), "nbd%d", number);
	set_name(device, name);

	int shaped = shape_queue(device);
	int status = open_and_lock(device) ?: shaped;

	if (status == 0) {
		stop_readahead(device);
		return 0;
	}
	netlink_disconnect(number);
	return error_set(error, status, "cannot open %s and set its queue in /sys: %s",
			 device->path, strerror(-status));
}

/*
 * With this flag alone the kernel discards the whole area now, and each cluster that falls free.
 * zram is told of each page without it.
 */
int device_swap_on(const struct device *device, int priority)
{
	return blockdev_swap_on(device_area(device),
				(*device->zram.name ? 0 : SWAP_FLAG_DISCARD) |
					(priority < 0 ? 0 : SWAP_FLAG_PREFER | priority));
}

bool device_fits_in_ram(const struct device *device)
{
	return swaps_fit_in_ram(swaps_usage(device_area(device)),
				*device->zram.name ? zram_figures(&device->zram).ram_bytes : 0);
}

void device_announce_end(const struct device *device)
{
	ioctl(device->fd, NBD_DISCONNECT);
}

static void restore_readahead(const struct device *device)
{
	char text[16];

	snprintf(text, sizeof(text), "%u", device->page_cluster);
	if (device->page_cluster)
		textfile_write(text, PAGE_CLUSTER);
}

/* The ioctl needs a lock that is held by whoever waits for room in the socket. */
void device_fail_requests(const struct device *device)
{
	shutdown(device->socket, SHUT_RDWR);
	ioctl(device->fd, NBD_CLEAR_SOCK);
}

uint64_t device_disconnect(const struct device *device)
{
	char merges[4];

	if (device->fd < 0)
		return 0;

	uint64_t used_bytes = swaps_usage(device_area(device)).used_bytes;

	device_fail_requests(device);

	/* A queue with its usual settings has been through this before. */
	textfile_read(merges, sizeof(merges), "/sys/block/%s/queue/nomerges", device->name);
	if (merges[0] == '0')
		return 0;
	restore_readahead(device);
	set_queue(device, "nomerges", "0");
	set_queue(device, "io_timeout", USUAL_TIMEOUT_MS);
	if (!*device->zram.name)
		return used_bytes;
	return MIN(used_bytes, zram_figures(&device->zram).backed_pages * (unsigned)getpagesize());
}

/*
 * While swap stays on at a dead device, the kernel tries to write to it for ever, and never runs
 * out of memory. zram goes on working without one, so it stays for as long as its pages do not fit.
 */
void device_release(struct device *device, uint64_t lost_bytes)
{
	if (zram_is_anothers(&device->zram, device->name))
		device->zram = (struct zram){0};

	const char *area = device_area(device);
	const bool has_zram = *device->zram.name;

	if (device->fd < 0) {
		zram_remove(&device->zram);
		return;
	}
	for (unsigned tries = 0; tries < RELEASE_TRIES && swaps_usage(area).is_on &&
				 (!has_zram || device_fits_in_ram(device));
	     tries++)
		blockdev_swap_off(area);

	const bool is_on = swaps_usage(area).is_on;

	if (is_on && !has_zram) {
		log_error("%s has lost its daemon and cannot be turned off: programs with pages in "
			  "it get SIGBUS; reboot the machine",
			  device->path);
		return;
	}
	if (!is_on) {
		zram_remove(&device->zram);
		set_queue(device, "max_sectors_kb", USUAL_REQUEST_KIB);
	}
	if (lost_bytes)
		log_error("%s had lost its daemon, and %s. Up to %s of pages are lost: programs "
			  "that touch them get SIGBUS, so restart them or reboot",
			  device->path, is_on ? "zram goes on without it" : "is now turned off",
			  units_size(lost_bytes).text);
}

void device_close(struct device *device)
{
	int *const fds[] = {&device->socket, &device->kernel_socket, &device->fd};

	for (size_t at = 0; at < ARRAY_SIZE(fds); at++) {
		if (*fds[at] >= 0)
			close(*fds[at]);
		*fds[at] = -1;
	}
}
