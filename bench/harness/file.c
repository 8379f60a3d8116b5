#include "bench/harness/file.h"

#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

char *file_read(const char *path)
{
	FILE *file = fopen(path, "re");
	char *text = NULL;
	size_t size = 0;

	if (!file)
		return NULL;
	if (getdelim(&text, &size, '\0', file) < 0) {
		free(text);
		text = ferror(file) ? NULL : allocate(1, 1);
	}
	fclose(file);
	return text;
}

int file_replace(const char *path, const char *text)
{
	AUTO_FREE char *draft = text_new("%s.new", path);
	FILE *file = fopen(draft, "we");

	if (file) {
		int written = fputs(text, file);

		if (fclose(file) == 0 && written >= 0 && rename(draft, path) == 0)
			return 0;
	}
	progress("cannot write %s: %m", draft);
	unlink(draft);
	return -1;
}
