#include "bench/replay/rig.h"

#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"
#include "bench/replay/content.h"

#include <errno.h>
#include <string.h>

struct nand *rig_open_chip(const char *device)
{
	struct error error;
	struct nand *nand;

	if (nand_open(device, &nand, &error) < 0)
		fatal("%s", error.text);
	return nand;
}

static void start_pool(struct rig *rig, const struct pool_config *config)
{
	const struct pool_hooks hooks = {0};
	struct error error;

	if (pool_open(rig->nand, config, &hooks, &rig->pool, &error) < 0)
		fatal("%s", error.text);
	rig->start = nand_counts(rig->nand);
}

static void fill_chip(const struct rig *rig, size_t page_bytes)
{
	const struct nand_info *info = nand_info(rig->nand);
	uint64_t pages = info->blocks * nand_block_bytes(info);
	AUTO_FREE void *page = allocate(1, page_bytes);

	for (pages /= page_bytes; pages > 0; pages--) {
		content_fill((struct content){pages, page_bytes}, page, page_bytes);

		handle_id handle = rig_put(rig, page, HANDLE_NONE, false);

		rig_drain(rig);
		pool_release(rig->pool, handle, POOL_NEED);
	}
	rig_drain(rig);
}

struct rig rig_open(const char *device, const struct pool_config *config)
{
	struct rig rig = {.nand = rig_open_chip(device)};

	start_pool(&rig, config);
	fill_chip(&rig, config->flash.page_bytes);
	pool_close(rig.pool);
	start_pool(&rig, config);
	return rig;
}

void rig_close(struct rig *rig)
{
	rig_drain(rig);
	pool_close(rig->pool);
	nand_close(rig->nand);
}

void rig_drain(const struct rig *rig)
{
	do
		flashlog_run(pool_log(rig->pool));
	while (nand_wait(rig->nand));
	if (!pool_can_drain(rig->pool))
		fatal("the pool has stopped writing: the pages do not fit the chip");
}

void rig_get(const struct rig *rig, handle_id handle, void *page)
{
	int status;

	while ((status = pool_get(rig->pool, handle, page)) == -EINPROGRESS || status == -EBUSY)
		rig_drain(rig);
	if (status < 0)
		fatal("the pool lost a page: %s", strerror(-status));
}

handle_id rig_put(const struct rig *rig, const void *page, handle_id kept, bool warm)
{
	if (pool_reserve(rig->pool, 1) < 0)
		fatal("out of memory");
	return pool_put(rig->pool, page, kept, (struct pool_hint){GROUP_DEFAULT, warm});
}

uint64_t rig_puts(const struct rig *rig)
{
	struct page_counts counts = pool_stats(rig->pool).counts;

	return counts.unchanged + counts.repeated + counts.packed;
}

struct nand_counts rig_counts(const struct rig *rig)
{
	struct nand_counts counts = nand_counts(rig->nand);

	counts.page_reads -= rig->start.page_reads;
	counts.page_programs -= rig->start.page_programs;
	counts.block_erases -= rig->start.block_erases;
	counts.busy_us -= rig->start.busy_us;
	return counts;
}
