#include "fassd/kernel/blockdev.h"

#include "fassd/kernel/textfile.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/swap.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

struct path {
	char text[48];
};

static struct path path_in(const char *folder, const char *name)
{
	struct path path;

	snprintf(path.text, sizeof(path.text), "%s/%s", folder, name);
	return path;
}

static int wait_for(pid_t child)
{
	int status = 0;

	while (waitpid(child, &status, 0) < 0 && errno == EINTR)
		continue;
	return WIFEXITED(status) ? -WEXITSTATUS(status) : -EINTR;
}

bool blockdev_load_driver(const char *module, const char *option)
{
	char *const arguments[] = {"modprobe", "-q", (char *)module, (char *)option, NULL};
	const struct path folder = path_in("/sys/module", module);
	pid_t child;

	if (access(folder.text, F_OK) < 0 &&
	    (posix_spawn(&child, "/sbin/modprobe", NULL, NULL, arguments, environ) == 0 ||
	     posix_spawnp(&child, "modprobe", NULL, NULL, arguments, environ) == 0))
		wait_for(child);
	return access(folder.text, F_OK) == 0;
}

/* Without devtmpfs, nobody may have made it, or it may be from a boot with other numbers. */
static struct path node_of(const char *name)
{
	const struct path node = path_in("/dev", name);
	char number[32];
	char *minor;

	if (!textfile_read(number, sizeof(number), "/sys/block/%s/dev", name))
		return node;

	const unsigned major = (unsigned)strtoul(number, &minor, 10);
	const dev_t device = makedev(major, (unsigned)strtoul(minor + 1, NULL, 10));
	struct stat found;

	if (stat(node.text, &found) < 0 || !S_ISBLK(found.st_mode) || found.st_rdev != device) {
		unlink(node.text);
		mknod(node.text, S_IFBLK | 0600, device);
	}
	return node;
}

int blockdev_open(const char *name, int flags)
{
	int fd = open(node_of(name).text, flags | O_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

int blockdev_swap_on(const char *name, int flags)
{
	return swapon(node_of(name).text, flags) < 0 ? -errno : 0;
}

int blockdev_swap_off_here(const char *name)
{
	return swapoff(node_of(name).text) < 0 ? -errno : 0;
}

int blockdev_swap_off(const char *name)
{
	pid_t child = fork();

	if (child == 0)
		_exit(-blockdev_swap_off_here(name));
	return child < 0 ? -errno : wait_for(child);
}

void blockdev_remove_node(const char *name)
{
	unlink(path_in("/dev", name).text);
}
