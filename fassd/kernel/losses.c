#include "fassd/kernel/losses.h"

#include "fassd/kernel/textfile.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define PATH_FORMAT "%s.losses"

/* The socket's folder may outlast a reboot, and what the file says must not. */
static void make_heading(char *text, size_t bytes)
{
	char boot[48];

	textfile_read(boot, sizeof(boot), "/proc/sys/kernel/random/boot_id");
	snprintf(text, bytes, "version 1\nboot %.36s\n", boot);
}

struct losses losses_read(const char *socket_path)
{
	char heading[64];
	char text[160];

	make_heading(heading, sizeof(heading));
	textfile_read(text, sizeof(text), PATH_FORMAT, socket_path);
	if (strncmp(text, heading, strlen(heading)) != 0)
		return (struct losses){0};
	return (struct losses){textfile_number(text, "pages "), textfile_number(text, "kills ")};
}

void losses_add(const char *socket_path, struct losses more)
{
	if (!more.pages && !more.kills)
		return;

	const struct losses before = losses_read(socket_path);
	char path[PATH_MAX];
	char heading[64];
	char text[160];

	make_heading(heading, sizeof(heading));
	snprintf(path, sizeof(path), PATH_FORMAT, socket_path);
	snprintf(text, sizeof(text), "%spages %llu\nkills %llu\n", heading,
		 (unsigned long long)before.pages + more.pages,
		 (unsigned long long)before.kills + more.kills);
	/* In a folder that others can write, the name may have been given to a link. */
	unlink(path);

	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

	if (fd >= 0) {
		(void)!write(fd, text, strlen(text));
		close(fd);
	}
}
