#include "fassctl/program.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

/* The kernel's limits for #! lines. */
#define MAX_INTERPRETERS 4
#define MAX_SCRIPT_LINE 256

struct image {
	bool is_elf;
	ElfW(Ehdr) header;
	char loader[PATH_MAX];		   /* empty if it has none */
	char interpreter[MAX_SCRIPT_LINE]; /* empty unless it is a script */
};

/* musl has only the basename() of POSIX, which may write to its argument. */
static const char *file_name(const char *path)
{
	const char *slash = strrchr(path, '/');

	return slash ? slash + 1 : path;
}

static int check_file(const char *path)
{
	struct stat status;

	if (stat(path, &status) < 0)
		return -errno;
	if (S_ISDIR(status.st_mode))
		return -EISDIR;
	return S_ISREG(status.st_mode) && eaccess(path, X_OK) == 0 ? 0 : -EACCES;
}

static int find(const char *name, char path[PATH_MAX])
{
	const char *directories = getenv("PATH");
	int status = -ENOENT;

	if (!*name || strchr(name, '/')) {
		snprintf(path, PATH_MAX, "%s", name);
		return check_file(name);
	}
	for (const char *at = directories ? directories : "/bin:/usr/bin";; at++) {
		int length = (int)strcspn(at, ":");

		snprintf(path, PATH_MAX, "%.*s%s%s", length, at, length ? "/" : "./", name);
		if (check_file(path) == 0)
			return 0;
		if (access(path, F_OK) == 0)
			status = -EACCES;
		at += length;
		if (!*at)
			return status;
	}
}

static void read_loader(int fd, struct image *image)
{
	for (unsigned i = 0; i < image->header.e_phnum; i++) {
		ElfW(Phdr) segment;
		off_t at = (off_t)(image->header.e_phoff + i * sizeof(segment));

		if (pread(fd, &segment, sizeof(segment), at) != sizeof(segment))
			return;
		if (segment.p_type == PT_INTERP &&
		    pread(fd, image->loader, PATH_MAX - 1, (off_t)segment.p_offset) > 0)
			return;
	}
}

/* Takes "#!/usr/bin/env NAME" to mean NAME. */
static void read_interpreter(char *line, struct image *image)
{
	char *rest;

	line[strcspn(line, "\n")] = '\0';

	const char *word = strtok_r(line, " \t", &rest);

	if (!word)
		return;
	if (strcmp(file_name(word), "env") == 0) {
		do
			word = strtok_r(NULL, " \t", &rest);
		while (word && (*word == '-' || strchr(word, '=')));
	}
	snprintf(image->interpreter, sizeof(image->interpreter), "%s", word ? word : "");
}

static void read_image(const char *path, struct image *image)
{
	char start[MAX_SCRIPT_LINE + 1] = "";
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t got = fd < 0 ? 0 : read(fd, start, MAX_SCRIPT_LINE);

	memset(image, 0, sizeof(*image));
	if (got >= (ssize_t)sizeof(image->header) && memcmp(start, ELFMAG, SELFMAG) == 0) {
		image->is_elf = true;
		memcpy(&image->header, start, sizeof(image->header));
		read_loader(fd, image);
	} else if (strncmp(start, "#!", 2) == 0) {
		read_interpreter(start + 2, image);
	}
	if (fd >= 0)
		close(fd);
}

/* Names what would put the loader into its secure mode, where it ignores the preload; or NULL. */
static const char *privilege_of(const char *path)
{
	struct statvfs mount;
	struct stat status;

	if (stat(path, &status) < 0 || statvfs(path, &mount) < 0 || (mount.f_flag & ST_NOSUID) ||
	    prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1)
		return NULL;
	if ((status.st_mode & S_ISUID) && status.st_uid != getuid())
		return "is set-user-id";
	if ((status.st_mode & S_ISGID) && (status.st_mode & S_IXGRP) && status.st_gid != getgid())
		return "is set-group-id";
	if (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0)
		return "has file capabilities";
	return NULL;
}

static bool uses_musl(const struct image *image)
{
	return strstr(image->loader, "ld-musl") != NULL;
}

/* Names how `image` differs from this program, which was built with the preload; or NULL. */
static const char *difference_of(const struct image *image)
{
	struct image own;

	read_image("/proc/self/exe", &own);
	if (!own.is_elf)
		return NULL;
	if (image->header.e_ident[EI_CLASS] != own.header.e_ident[EI_CLASS])
		return image->header.e_ident[EI_CLASS] == ELFCLASS32 ? "is a 32-bit program"
								     : "is a 64-bit program";
	if (image->header.e_machine != own.header.e_machine)
		return "is for another kind of processor";
	if (*image->loader && *own.loader && uses_musl(image) != uses_musl(&own))
		return "uses another C library";
	return NULL;
}

static enum program_kind judge(const char *path, const struct image *image, struct error *why)
{
	const char *difference = image->is_elf ? difference_of(image) : NULL;
	const char *privilege = privilege_of(path);
	/* A loader that is run as a program has no loader itself, but heeds the preload. */
	bool is_loader =
		strncmp(file_name(path), "ld-", 3) == 0 || !strcmp(file_name(path), "ld.so");

	if (difference) {
		error_set(why, 0,
			  "%s %s, unlike the preload: it runs unmanaged; build libfass for it",
			  path, difference);
		return PROGRAM_FOREIGN;
	}
	if (privilege) {
		error_set(why, 0,
			  "%s %s, so it ignores the preload and runs unmanaged; start fassctl with "
			  "the rights that it would gain",
			  path, privilege);
		return PROGRAM_IMMUNE;
	}
	if (image->is_elf && !*image->loader && !is_loader) {
		error_set(why, 0,
			  "%s is statically linked, so it ignores the preload and runs unmanaged; "
			  "link it dynamically, or use libfass(3)",
			  path);
		return PROGRAM_IMMUNE;
	}
	return PROGRAM_SUITABLE;
}

enum program_kind program_inspect(const char *name, struct error *why)
{
	char path[PATH_MAX];
	struct image image;

	for (int depth = 0; depth <= MAX_INTERPRETERS && find(name, path) == 0; depth++) {
		read_image(path, &image);
		if (!*image.interpreter)
			return judge(path, &image, why);
		name = image.interpreter;
	}
	return PROGRAM_SUITABLE;
}

int program_check(const char *name)
{
	char path[PATH_MAX];

	return find(name, path);
}
