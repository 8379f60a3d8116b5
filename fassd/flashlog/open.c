/* Opening and closing a log, and building its parts from its truth. */
#include "common/units.h"
#include "common/util.h"
#include "fassd/flashlog/parts.h"
#include "fassd/flashlog/scan.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>

static int check_geometry(const struct nand_info *info, const struct flashlog_config *config,
			  struct flashlog_limits limits, struct error *error)
{
	if (config->page_bytes < 4 * KIB || config->page_bytes > SLOT_MAX_BYTES ||
	    !powerof2(config->page_bytes))
		return error_set(error, -EINVAL, "memory pages of %u bytes are not supported",
				 config->page_bytes);
	if (info->page_bytes < 256 || !powerof2(info->page_bytes) || info->pages_per_block < 4 ||
	    info->pages_per_block > UINT16_MAX ||
	    nand_block_bytes(info) > UINT32_MAX / BLOCK_GRADES)
		return error_set(error, -EINVAL,
				 "%s has blocks of %u pages of %u bytes, which are not supported",
				 info->device, info->pages_per_block, info->page_bytes);
	if (info->is_mlc && !limits.endurance)
		return error_set(error, -EINVAL,
				 "%s is MLC flash, which wears out early; set endurance to the "
				 "erase cycles in its datasheet",
				 info->device);
	return 0;
}

static int check_size(const struct flashlog *log, struct error *error)
{
	const struct nand_info *info = nand_info(log->flash.nand);
	uint32_t good = blocks_good(&log->flash.blocks);

	/* The reserve, the heads' open blocks, and a little more than the reserve to hold pages. */
	uint32_t least = 2 * log->collector.reserve + HEAD_KINDS + 2;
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

static bool is_slot_used(const void *entry)
{
	return ((const struct slot *)entry)->place != SLOT_UNUSED;
}

int flashlog_assemble(struct flashlog *log)
{
	const struct flashlog_config *config = &log->config;
	struct truth *truth = log->truth;

	log->slots = (struct roster){.entries = &truth->slots,
				     .entry_bytes = sizeof(struct slot),
				     .keeps_memory = config->keeps_memory,
				     .vault = config->vault};

	int status = roster_rebuild(&log->slots, truth->slots_end, is_slot_used);

	if (status == 0)
		status = codec_init(&log->codec, config->compression, &truth->keys.digest,
				    config->page_bytes);
	if (status == 0)
		status = flash_init(&log->flash, log->nand, truth, &log->slots, config);
	if (status == 0)
		status = free_list_init(&log->free_list, &log->flash, &log->hooks);
	if (status == 0)
		status = reader_init(&log->reader, &log->flash, &log->codec);
	if (status == 0)
		status = heads_init(log->heads, &log->flash, config->page_bytes);
	if (status < 0)
		return status;
	log->collector = (struct collector){
		.flash = &log->flash,
		.reader = &log->reader,
		.free_list = &log->free_list,
		.heads = log->heads,
		.hooks = &log->hooks,
		.ignores_age = config->ignores_age,
		.reserve = collector_reserve(log->flash.blocks.data_bytes, config->page_bytes),
		.victim = BLOCK_NONE,
	};
	flashlog_limit(log, log->limits);
	return 0;
}

void flashlog_dismantle(struct flashlog *log)
{
	reader_free(&log->reader);
	free_list_free(&log->free_list);
	flash_free(&log->flash);
	codec_free(&log->codec);
	roster_free(&log->slots);
	memset(&log->codec, 0, sizeof(*log) - offsetof(struct flashlog, codec));
}

void flashlog_limit(struct flashlog *log, struct flashlog_limits limits)
{
	log->limits = limits;
	free_list_limit(&log->free_list, limits);
	log->collector.wear_threshold =
		nand_info(log->nand)->levels_wear ? 0 : limits.wear_threshold;
}

void flashlog_overdraw(struct flashlog *log, uint64_t erases)
{
	log->truth->lifetime.overdraft_erases = erases;
}

/* The truth of an empty log. Without a vault, it takes over the scan's table of blocks. */
static void found(struct flashlog *log, const struct scan *scan)
{
	const uint64_t now_s = hooks_now_s(&log->hooks);
	struct truth *truth = log->truth;

	if (log->config.vault)
		memcpy(truth->blocks.base, scan->blocks.base, truth->blocks.bytes);
	else
		truth->blocks = scan->blocks;
	truth->header = scan->latest;
	truth->header.from_format = false;
	truth->is_chip_new = scan->known_blank;
	truth->lifetime = (struct lifetime){.service_s = scan->latest.service_s,
					    .clock_s = now_s,
					    .spent_erases = (double)scan->latest.spent_erases};
	truth->opened_s = now_s;
	truth->erase_max_at_open = nand_wear(log->nand).erase_max;
	randombytes_buf(&truth->keys, sizeof(truth->keys));
}

/*
 * One header records how many blocks are ours. The next start need not read them in full, and knows
 * which blocks are new if the device grows.
 */
static void claim(struct flashlog *log)
{
	log->free_list.asked = true;
	free_list_prepare(&log->free_list);
	log->free_list.asked = false;
	while (log->flash.busy)
		nand_wait(log->flash.nand);

	/* Its erase is no sign of the rate at which the chip will wear. */
	log->truth->erases_since_open = 0;
}

static int start(struct flashlog *log, struct scan *scan, struct error *error)
{
	const struct nand_info *info = nand_info(log->nand);
	int status = scan_take(scan, log->nand, error);

	if (status < 0)
		return status;
	found(log, scan);
	status = flashlog_assemble(log);
	if (status == -EFBIG)
		return error_set(error, status, "%s is larger than 32 GiB; use a smaller %s",
				 info->device, info->noun);
	if (status < 0)
		return error_set(error, status, "out of memory");
	status = check_size(log, error) ?: scan_check_owner(scan, error);
	if (status == 0 && scan->claimed_blocks != info->blocks && !scan->known_blank &&
	    !log->config.is_read_only)
		claim(log);
	return status;
}

static int start_afresh(struct flashlog *log, struct error *error)
{
	struct scan scan;
	int status = start(log, &scan, error);

	if (log->truth->blocks.base == scan.blocks.base)
		scan.blocks = (struct table){0};
	scan_free(&scan);
	return status;
}

static int take_over(struct flashlog *log, struct error *error)
{
	const bool is_this_chip = log->truth->header.blocks == nand_info(log->nand)->blocks;

	if (is_this_chip && flashlog_assemble(log) < 0)
		return error_set(error, -ENOMEM, "out of memory");

	const char *broken = is_this_chip ? flashlog_check(log) : "it is of this chip";

	return broken ? error_set(error, -EUCLEAN, "the flash log fails the check: %s", broken) : 0;
}

/* Sets the sizes of the tables of a truth that is to lie in a vault. */
static struct truth measure(const struct nand_info *info, uint32_t page_bytes, uint32_t most_slots)
{
	return (struct truth){
		.slots.bytes = roster_table_bytes(most_slots, sizeof(struct slot)),
		.blocks.bytes = info->blocks * sizeof(struct block),
		.parities.bytes = (size_t)FLASH_PARITY_BUFFERS * info->page_bytes,
		.pending.bytes = heads_pending_bytes(info, page_bytes),
	};
}

size_t flashlog_vault_bytes(const struct nand_info *info, uint32_t page_bytes, uint32_t most_slots)
{
	const struct truth sizes = measure(info, page_bytes, most_slots);

	return sizes.slots.bytes + sizes.blocks.bytes + sizes.parities.bytes + sizes.pending.bytes +
	       4 * (size_t)KIB;
}

static struct table take_table(struct vault *vault, size_t bytes)
{
	return (struct table){vault_take(vault, bytes), bytes};
}

static struct truth *place_truth(const struct nand_info *info, const struct flashlog_config *config)
{
	struct vault *vault = config->vault;

	if (!vault)
		return calloc(1, sizeof(struct truth));

	const struct truth sizes = measure(info, config->page_bytes, config->most_slots);
	struct truth *truth = vault_take(vault, sizeof(*truth));

	truth->blocks = take_table(vault, sizes.blocks.bytes);
	truth->parities = take_table(vault, sizes.parities.bytes);
	truth->pending = take_table(vault, sizes.pending.bytes);
	truth->slots = take_table(vault, sizes.slots.bytes);
	return truth;
}

int flashlog_open(struct nand *nand, const struct flashlog_config *config,
		  struct flashlog_limits limits, const struct flashlog_hooks *hooks,
		  struct flashlog **log, struct error *error)
{
	const bool is_inherited = config->vault && config->vault->is_inherited;
	int status = is_inherited ? 0 : check_geometry(nand_info(nand), config, limits, error);

	if (status < 0)
		return status;

	struct flashlog *opened = malloc(sizeof(*opened));
	struct truth *truth = opened ? place_truth(nand_info(nand), config) : NULL;

	if (!truth) {
		free(opened);
		return error_set(error, -ENOMEM, "out of memory");
	}
	memcpy(opened,
	       &(struct flashlog){.config = *config,
				  .hooks = *hooks,
				  .nand = nand,
				  .limits = limits,
				  .truth = truth},
	       sizeof(*opened));
	status = is_inherited ? take_over(opened, error) : start_afresh(opened, error);
	if (status < 0)
		flashlog_close(opened);
	else
		*log = opened;
	return status;
}

void flashlog_close(struct flashlog *log)
{
	if (!log)
		return;

	struct truth *truth = log->truth;

	/* Operations in flight use our buffers, and an erase is owed its header. */
	while (nand_wait(log->nand))
		;
	flashlog_dismantle(log);
	if (!log->config.vault) {
		sodium_memzero(&truth->keys, sizeof(truth->keys));
		table_free(&truth->slots);
		table_free(&truth->blocks);
		table_free(&truth->parities);
		table_free(&truth->pending);
		free(truth);
	}
	free(log);
}
