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

static void start_store(struct rig *rig, const struct store_config *config)
{
	const struct store_hooks hooks = {0};
	struct error error;

	if (store_open(rig->nand, config, &hooks, &rig->store, &error) < 0)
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

		slot_id slot = rig_put(rig, page, SLOT_NONE, false);

		rig_drain(rig);
		store_release(rig->store, slot, STORE_NEED);
	}
	rig_drain(rig);
}

struct rig rig_open(const char *device, const struct store_config *config)
{
	struct rig rig = {.nand = rig_open_chip(device)};

	start_store(&rig, config);
	fill_chip(&rig, config->page_bytes);
	store_close(rig.store);
	start_store(&rig, config);
	return rig;
}

void rig_close(struct rig *rig)
{
	rig_drain(rig);
	store_close(rig->store);
	nand_close(rig->nand);
}

void rig_drain(const struct rig *rig)
{
	do
		store_run(rig->store);
	while (nand_wait(rig->nand));
	if (store_state(rig->store) != STORE_WRITING)
		fatal("the store has stopped writing: the pages do not fit the chip");
}

void rig_get(const struct rig *rig, slot_id slot, void *page)
{
	int status;

	while ((status = store_get(rig->store, slot, page)) == -EINPROGRESS || status == -EBUSY)
		rig_drain(rig);
	if (status < 0)
		fatal("the store lost a page: %s", strerror(-status));
}

slot_id rig_put(const struct rig *rig, const void *page, slot_id kept, bool warm)
{
	if (store_reserve(rig->store, 1) < 0)
		fatal("out of memory");
	return store_put(rig->store, page, kept, (struct store_hint){GROUP_DEFAULT, warm});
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
