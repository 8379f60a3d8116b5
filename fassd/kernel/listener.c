#include "fassd/kernel/listener.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

/* The keeper of a daemon that was just killed closes its socket within this. */
#define DYING_DAEMON_MS 1000

static struct sockaddr_un address_of(const char *path)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};

	snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
	return address;
}

int listener_check(const char *path, struct error *error)
{
	struct sockaddr_un address = address_of(path);
	struct stat status;

	if (lstat(path, &status) < 0)
		return 0;
	if (!S_ISSOCK(status.st_mode))
		return error_set(error, -EEXIST, "%s is not a socket; name another with --socket",
				 path);

	struct pollfd peer = {.fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0)};
	int is_taken = connect(peer.fd, (struct sockaddr *)&address, sizeof(address)) == 0
			       ? poll(&peer, 1, DYING_DAEMON_MS) == 0
			       : errno == EAGAIN || errno == EPROTOTYPE;

	close(peer.fd);
	if (is_taken)
		return error_set(error, -EADDRINUSE,
				 "another fassd serves %s; stop it, or name another with --socket",
				 path);
	return 0;
}

static void make_folder(const char *path)
{
	char copy[PATH_MAX];

	snprintf(copy, sizeof(copy), "%s", path);

	const char *folder = dirname(copy);

	if (mkdir(folder, 0755) == 0)
		chmod(folder, 0755);
}

/* Binds under another name first, if the length allows, so that nobody meets it half made. */
static int publish(int fd, const char *path, gid_t group, ino_t *inode)
{
	struct sockaddr_un temporary = address_of(path);
	size_t length = strlen(temporary.sun_path);
	struct stat status;

	if (length + 1 < sizeof(temporary.sun_path))
		temporary.sun_path[length] = '~';
	if (lstat(temporary.sun_path, &status) == 0 && S_ISSOCK(status.st_mode))
		unlink(temporary.sun_path);

	mode_t old_mask = umask(0117);
	int result = bind(fd, (struct sockaddr *)&temporary, sizeof(temporary));

	umask(old_mask);
	if (result < 0)
		return -errno;
	if ((group != (gid_t)-1 && lchown(temporary.sun_path, (uid_t)-1, group) < 0) ||
	    lstat(temporary.sun_path, &status) < 0 || listen(fd, SOMAXCONN) < 0 ||
	    rename(temporary.sun_path, path) < 0) {
		result = -errno;
		unlink(temporary.sun_path);
		return result;
	}
	*inode = status.st_ino;
	return 0;
}

int listener_open(const char *path, gid_t group, ino_t *inode, struct error *error)
{
	const int on = 1;
	int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	int status = fd < 0 ? -errno : 0;

	if (fd >= 0) {
		/* Connections inherit this, and so every message names its sender. */
		setsockopt(fd, SOL_SOCKET, SO_PASSCRED, &on, sizeof(on));
		make_folder(path);
		status = publish(fd, path, group, inode);
		if (status == 0)
			return fd;
		close(fd);
	}
	return error_set(error, status, "cannot make the socket %s: %s", path, strerror(-status));
}

void listener_remove(const char *path, ino_t inode)
{
	struct stat status;

	if (lstat(path, &status) == 0 && status.st_ino == inode)
		unlink(path);
}
