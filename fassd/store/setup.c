/* Opening, configuring and closing a store. */
#include "common/units.h"
#include "common/util.h"
#include "fassd/store/parts.h"

#include <errno.h>
#include <stdlib.h>
#include <time.h>

static uint64_t monotonic_s(void *context)
{
	struct timespec now;

	(void)context;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec;
}

static int check_geometry(const struct nand_info *info, const struct store_config *config,
			  struct error *error)
{
	if (config->page_bytes < 4 * KIB || config->page_bytes > SLOT_MAX_BYTES ||
	    !powerof2(config->page_bytes))
		return error_set(error, -EINVAL, "memory pages of %zu bytes are not supported",
				 config->page_bytes);
	if (info->page_bytes < 256 || !powerof2(info->page_bytes) || info->pages_per_block < 4 ||
	    info->pages_per_block > UINT16_MAX ||
	    nand_block_bytes(info) > UINT32_MAX / BLOCK_GRADES)
		return error_set(error, -EINVAL,
				 "%s has blocks of %u pages of %u bytes, which are not supported",
				 info->device, info->pages_per_block, info->page_bytes);
	if (info->is_mlc && !config->endurance)
		return error_set(error, -EINVAL,
				 "%s is MLC flash, which wears out early; set endurance to the "
				 "erase cycles in its datasheet",
				 info->device);
	return 0;
}

static int check_size(const struct store *store, struct error *error)
{
	const struct nand_info *info = nand_info(store->flash.nand);
	uint32_t good = blocks_good(&store->flash.blocks);

	/* The reserve, the heads' open blocks, and a little more than the reserve to hold pages. */
	uint32_t least = 2 * store->collector.reserve + HEAD_KINDS + 2;
	uint64_t block_bytes = nand_block_bytes(info);

	if (good >= least)
		return 0;
	/* The kernel takes a block for bad if it cannot read the marker, as when no read works. */
	if (good < info->blocks / 2)
		return error_set(
			error, -ENOSPC,
			"%s has %u good blocks of %u, which points to a driver that cannot read "
			"this chip; see dmesg, and check the chip's geometry and ECC settings",
			info->device, good, info->blocks);
	return error_set(error, -ENOSPC,
			 "%s is too small: it has %u good blocks, and swap needs %u (%s); use a "
			 "larger %s",
			 info->device, good, least, units_size(least * block_bytes).text,
			 info->noun);
}

static int assemble(struct store *store, const struct scan *scan, const struct store_config *config)
{
	uint32_t page_bytes = (uint32_t)config->page_bytes;
	int status = flash_init(&store->flash, scan->nand, &store->slots, config);

	if (status == 0)
		status = free_list_init(&store->free_list, &store->flash, &store->hooks, scan);
	if (status == 0)
		status = codec_init(&store->codec, config->compression, page_bytes);
	/* A trace has one length for each page, by which a replay fills both pool and flash. */
	if (status == 0 && config->keeps_fresh && !config->trace_path)
		status = codec_allow_fresh(&store->codec);
	if (status == 0)
		status = pool_init(&store->pool, &store->slots, page_bytes);
	if (status == 0)
		status = reader_init(&store->reader, &store->flash, &store->codec);
	for (enum head_kind kind = 0; status == 0 && kind < HEAD_KINDS; kind++)
		status = head_init(&store->heads[kind], &store->flash, kind, page_bytes);
	store->collector = (struct collector){
		.flash = &store->flash,
		.reader = &store->reader,
		.free_list = &store->free_list,
		.pool = &store->pool,
		.heads = store->heads,
		.reserve = collector_reserve(store->flash.blocks.data_bytes, page_bytes),
		.victim = BLOCK_NONE,
	};
	return status;
}

static void configure(struct store *store, const struct store_config *config)
{
	free_list_configure(&store->free_list, config);
	store->collector.way = config->gc;
	store->collector.wear_threshold =
		nand_info(store->flash.nand)->levels_wear ? 0 : config->wear_threshold;
}

/*
 * One header records how many blocks are ours. The next start need not read them in full, and knows
 * which blocks are new if the device grows.
 */
static void claim(struct store *store)
{
	store->free_list.asked = true;
	free_list_prepare(&store->free_list);
	store->free_list.asked = false;
	while (store->flash.busy)
		nand_wait(store->flash.nand);

	/* Its erase is no sign of the rate at which the chip will wear. */
	store->free_list.erases_since_open = 0;
}

static int start(struct store *store, struct scan *scan, const struct store_config *config,
		 struct error *error)
{
	int status = assemble(store, scan, config);

	if (status == -EFBIG)
		return error_set(error, status, "%s is larger than 32 GiB; use a smaller %s",
				 nand_info(scan->nand)->device, nand_info(scan->nand)->noun);
	if (status < 0)
		return error_set(error, status, "out of memory");
	status = check_size(store, error);
	if (status == 0)
		status = scan_check_owner(scan, error);
	if (status == 0 && config->trace_path)
		status = trace_create(config->trace_path, config->page_bytes, &store->trace, error);
	if (status < 0)
		return status;
	configure(store, config);
	if (scan->claimed_blocks != scan->latest.blocks && !scan->known_blank &&
	    !config->is_read_only)
		claim(store);
	return 0;
}

int store_open(struct nand *nand, const struct store_config *config,
	       const struct store_hooks *hooks, struct store **store, struct error *error)
{
	int status = check_geometry(nand_info(nand), config, error);

	if (status < 0)
		return status;

	struct store *opened = calloc(1, sizeof(*opened));
	struct scan scan;

	if (!opened)
		return error_set(error, -ENOMEM, "out of memory");
	if (hooks)
		opened->hooks = *hooks;
	if (!opened->hooks.now_s)
		opened->hooks.now_s = monotonic_s;
	status = scan_take(&scan, nand, error);
	if (status == 0)
		status = start(opened, &scan, config, error);
	scan_free(&scan);
	if (status < 0)
		store_close(opened);
	else
		*store = opened;
	return status;
}

void store_reconfigure(struct store *store, const struct store_config *config)
{
	configure(store, config);
	schedule(store);
}

void store_close(struct store *store)
{
	if (!store)
		return;

	/* Operations in flight use our buffers, and an erase is owed its header. */
	while (store->flash.nand && nand_wait(store->flash.nand))
		;
	trace_close(store->trace);
	for (size_t kind = 0; kind < HEAD_KINDS; kind++)
		head_free(&store->heads[kind]);
	reader_free(&store->reader);
	pool_free(&store->pool);
	codec_free(&store->codec);
	free_list_free(&store->free_list);
	flash_free(&store->flash);
	slots_free(&store->slots);
	free(store);
}
