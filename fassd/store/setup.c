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
	return error_set(error, -ENOSPC,
			 "%s is too small: it has %u good blocks, and swap needs %u (%s); use a "
			 "larger partition",
			 info->device, good, least, units_size(least * block_bytes).text);
}

static int assemble(struct store *store, const struct survey *survey,
		    const struct store_config *config)
{
	uint32_t page_bytes = (uint32_t)config->page_bytes;
	int status = flash_init(&store->flash, survey->nand, &store->slots, config);

	if (status == 0)
		status = supply_init(&store->supply, &store->flash, &store->hooks, survey);
	if (status == 0)
		status = codec_init(&store->codec, config->compression, page_bytes);
	if (status == 0 && store->hooks.drafted)
		status = packer_init(&store->packer, &store->codec, &store->hooks);
	if (status == 0)
		status = pool_init(&store->pool, &store->slots, page_bytes);
	if (status == 0)
		status = reader_init(&store->reader, &store->flash, &store->codec);
	for (enum head_kind kind = 0; status == 0 && kind < HEAD_KINDS; kind++)
		status = head_init(&store->heads[kind], &store->flash, kind, page_bytes);
	store->collector = (struct collector){
		.flash = &store->flash,
		.reader = &store->reader,
		.supply = &store->supply,
		.pool = &store->pool,
		.heads = store->heads,
		.reserve = collector_reserve(&store->flash, page_bytes),
		.victim = BLOCK_NONE,
	};
	return status;
}

static void configure(struct store *store, const struct store_config *config)
{
	supply_configure(&store->supply, config);
	store->collector.way = config->gc;
	store->collector.wear_threshold = config->wear_threshold;
}

/* One header spares the next start the reading of the whole chip. */
static void claim(struct store *store)
{
	store->supply.asked = true;
	supply_prepare(&store->supply);
	store->supply.asked = false;
	while (store->flash.busy)
		nand_wait(store->flash.nand);
}

static int start(struct store *store, struct survey *survey, const struct store_config *config,
		 struct error *error)
{
	int status = assemble(store, survey, config);

	if (status == -EFBIG)
		return error_set(error, status, "%s is larger than 32 GiB; use a smaller partition",
				 nand_info(survey->nand)->device);
	if (status < 0)
		return error_set(error, status, "out of memory");
	status = check_size(store, error);
	if (status == 0)
		status = survey_check_owner(survey, error);
	if (status == 0 && config->trace_path)
		status = trace_create(config->trace_path, config->page_bytes, &store->trace, error);
	if (status < 0)
		return status;
	configure(store, config);
	if (!survey->headers && !survey->known_blank)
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
	struct survey survey;

	if (!opened)
		return error_set(error, -ENOMEM, "out of memory");
	if (hooks)
		opened->hooks = *hooks;
	if (!opened->hooks.now_s)
		opened->hooks.now_s = monotonic_s;
	status = survey_take(&survey, nand, error);
	if (status == 0)
		status = start(opened, &survey, config, error);
	survey_free(&survey);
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
	packer_free(&store->packer);
	codec_free(&store->codec);
	supply_free(&store->supply);
	flash_free(&store->flash);
	slots_free(&store->slots);
	free(store);
}
