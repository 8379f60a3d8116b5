#include "libnandio/sysfs.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int parse(const char *text)
{
	char *end;
	long number = strtol(text, &end, 10);

	if (end == text || (*end && *end != '\n') || number < 0 || number >= INT_MAX)
		return -1;
	return (int)number;
}

int sysfs_number(const char *path)
{
	FILE *file = fopen(path, "re");
	char text[16];

	if (!file)
		return -1;

	int number = fgets(text, sizeof(text), file) ? parse(text) : -1;

	fclose(file);
	return number;
}

int sysfs_reread(int fd)
{
	char text[16] = "";

	return pread(fd, text, sizeof(text) - 1, 0) > 0 ? parse(text) : -1;
}

int sysfs_mtd_number(const char *path)
{
	const char *name = strrchr(path, '/');

	return name && strncmp(name, "/mtd", 4) == 0 ? parse(name + 4) : -1;
}
