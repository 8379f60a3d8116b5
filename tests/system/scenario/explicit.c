/* A program that uses fass.h, and no preload. */
#include "libfass/fass.h"
#include "tests/system/scenario/region.h"

#include <dirent.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

static struct region managed(size_t bytes)
{
	void *base = fass_map(bytes);

	if (!base)
		scenario_fail("fass_map: %s", fass_error());
	return region_at(base, bytes);
}

static struct region paged_out(size_t bytes)
{
	struct region region = region_fill(managed(bytes));

	EXPECT(fass_page_out(region.base, region.bytes) == 0);
	EXPECT(region_resident_bytes(region) == 0);
	return region;
}

static struct fass_stats figures(void)
{
	struct fass_stats stats;

	EXPECT(fass_stats(&stats, sizeof(stats)) == 0);
	return stats;
}

SCENARIO(only_chosen_regions_are_paged, FASS_ONLY)
{
	struct region plain = region_fill(region_map(REGION_BYTES));
	struct region region = managed(2 * REGION_BYTES);

	region_check(region);
	region = region_fill(region);
	EXPECT(region_resident_bytes(region) < region.bytes / 2);
	EXPECT(region_resident_bytes(plain) == plain.bytes);
	region_check(region);
	region_check(plain);
}

SCENARIO(page_out_prefetch_and_unmap, FASS_ONLY)
{
	struct region region = paged_out(REGION_BYTES);
	struct region part = region_slice(region, 0, region.bytes / 16);

	EXPECT(figures().budget_bytes == SCENARIO_BUDGET_BYTES);
	EXPECT(figures().swapped_bytes == region.bytes && figures().resident_bytes == 0);
	EXPECT(figures().pages_out >= region.bytes / PAGE && figures().faults > 0);

	EXPECT(fass_prefetch(part.base, part.bytes) == 0);
	EXPECT(region_resident_bytes(part) == part.bytes);
	EXPECT(figures().pages_in >= part.bytes / PAGE);
	EXPECT(fass_prefetch(region.base, region.bytes) == 0);
	EXPECT(region_resident_bytes(region) <= SCENARIO_BUDGET_BYTES);
	region_check(region);

	EXPECT(fass_unmap(part.base, part.bytes) == 0);
	region_check(region_slice(region, part.bytes, region.bytes - part.bytes));
	EXPECT(fass_unmap(region.base, region.bytes) == 0);
	EXPECT(figures().swapped_bytes == 0 && figures().resident_bytes == 0);
}

SCENARIO(child_inherits_regions, FASS_ONLY)
{
	struct region region = paged_out(REGION_BYTES);
	pid_t child = child_fork();

	region_check(region);
	region = region_fill(region);
	EXPECT(fass_page_out(region.base, region.bytes) == 0 && region_is_out(region));
	region_check(region);
	if (child == 0)
		_exit(0);
	child_await(child);
}

SCENARIO(wrong_arguments_are_explained, FASS_ONLY)
{
	struct region region = paged_out(REGION_BYTES);
	struct fass_stats older = {.resident_bytes = 1};

	EXPECT_ERROR(!fass_map(0), EINVAL);
	EXPECT(strlen(fass_error()) > 0);
	EXPECT(!fass_map(SIZE_MAX));
	EXPECT_ERROR(fass_unmap(region.base + 1, PAGE) < 0, EINVAL);
	EXPECT_ERROR(fass_page_out(region.base + 1, PAGE) < 0, EINVAL);
	EXPECT_ERROR(fass_prefetch(region.base + 1, PAGE) < 0, EINVAL);
	EXPECT(fass_stats(&older, sizeof(older.budget_bytes)) == 0 && older.resident_bytes == 1);
	region_check(region);
}

SCENARIO(only_regions_can_be_paged_out, FASS_ONLY)
{
	struct region plain = region_fill(region_map(REGION_BYTES));

	EXPECT_ERROR(fass_page_out(plain.base, plain.bytes) < 0, EINVAL);

	struct region region = paged_out(REGION_BYTES), hole = region_quarter(region, 1);

	EXPECT_ERROR(fass_page_out(plain.base, plain.bytes) < 0, EINVAL);
	EXPECT_ERROR(fass_prefetch(plain.base, plain.bytes) < 0, EINVAL);
	EXPECT(strstr(fass_error(), "not in a region"));
	EXPECT_ERROR(fass_page_out(NULL, PAGE) < 0, ENOMEM);
	/* A region that the kernel has split is still one. */
	EXPECT(mprotect(hole.base, hole.bytes, PROT_READ) == 0);
	EXPECT(fass_page_out(region.base, region.bytes) == 0);
	EXPECT(fass_unmap(hole.base, hole.bytes) == 0);
	EXPECT_ERROR(fass_page_out(region.base, region.bytes) < 0, ENOMEM);
	EXPECT(strstr(fass_error(), "not mapped"));
	region_check(region_quarter(region, 3));
}

static atomic_int answers;

static void answer(int signal)
{
	answers += signal == SIGUSR1;
}

/* Without the preload, nothing hides the agent. */
SCENARIO(every_thread_answers_a_signal, FASS_ONLY)
{
	struct region region = paged_out(REGION_BYTES);
	DIR *threads = opendir("/proc/self/task");
	int asked = 0;

	EXPECT(threads && sigaction(SIGUSR1, &(struct sigaction){.sa_handler = answer}, NULL) == 0);
	for (const struct dirent *entry; (entry = readdir(threads));)
		asked += tgkill(getpid(), (pid_t)strtol(entry->d_name, NULL, 10), SIGUSR1) == 0;
	closedir(threads);
	EXPECT(asked == 2);
	while (answers < asked)
		usleep(1000);
	region_check(region);
	EXPECT(fass_page_out(region.base, region.bytes) == 0 && region_is_out(region));
	region_check(region);
}

SCENARIO(missing_daemon_is_explained, DRIVEN)
{
	const char *socket = getenv("FASS_SOCKET");

	EXPECT_ERROR(!fass_map(PAGE), ENOENT);
	EXPECT(socket && strstr(fass_error(), socket));
}
