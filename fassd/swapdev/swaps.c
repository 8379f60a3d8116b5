#include "fassd/swapdev/swaps.h"

#include "common/util.h"
#include "fassd/kernel/headroom.h"
#include "fassd/kernel/textfile.h"

#include <stdlib.h>

/* Pages are taken to shrink to half in zram. Most do better. */
#define ZRAM_SHARE 2

struct search {
	const char *name;
	struct swaps_usage usage;
};

static const char *next_field(const char *text)
{
	text += strcspn(text, " \t");
	return text + strspn(text, " \t");
}

/*
 * The columns are path, type, size, used and priority. The folder is ignored, because the kernel
 * leaves it out once the mount namespace in which swap was turned on has gone.
 */
void swaps_count_line(struct swaps_usage *usage, const char *name, const char *line)
{
	size_t path_length = strcspn(line, " \t\\");
	const char *slash = memrchr(line, '/', path_length);
	const char *type = next_field(line);
	uint64_t size_bytes = strtoull(next_field(type), NULL, 10) * KIB;
	uint64_t used_bytes = strtoull(next_field(next_field(type)), NULL, 10) * KIB;

	if (slash && slash + 1 + strlen(name) == line + path_length &&
	    strncmp(slash + 1, name, strlen(name)) == 0 && *type == 'p') {
		usage->is_on = true;
		usage->used_bytes = used_bytes;
	} else {
		bool is_in_ram = slash && strncmp(slash, "/zram", strlen("/zram")) == 0;

		usage->others_used_bytes += used_bytes;
		usage->others_room_bytes +=
			(size_bytes - MIN(size_bytes, used_bytes)) / (is_in_ram ? ZRAM_SHARE : 1);
	}
}

static bool visit(void *context, const char *line)
{
	struct search *search = context;

	swaps_count_line(&search->usage, search->name, line);
	return true;
}

struct swaps_usage swaps_usage(const char *name)
{
	struct search search = {.name = name};

	/* To take swap for off when it is on would end the daemon with pages out. */
	if (textfile_each_line("/proc/swaps", visit, &search) < 0)
		search.usage.is_on = true;
	return search.usage;
}

uint64_t swaps_absent_bytes(struct swaps_usage usage, uint64_t cached_bytes)
{
	uint64_t surely_ours = cached_bytes - MIN(cached_bytes, usage.others_used_bytes);

	return usage.used_bytes - MIN(usage.used_bytes, surely_ours);
}

bool swaps_fit_in_ram(struct swaps_usage usage, uint64_t freed_bytes)
{
	char text[512];

	textfile_read(text, sizeof(text), "/proc/meminfo");

	uint64_t bytes = swaps_absent_bytes(usage, textfile_number(text, "SwapCached:") * KIB);

	return bytes == 0 ||
	       (int64_t)bytes <= headroom_of_machine().bytes +
					 (int64_t)(usage.others_room_bytes + freed_bytes);
}
