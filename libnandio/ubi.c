/*
 * When UBI meets a failure that it cannot hide, it makes all of its volumes read-only, the root
 * file system included. A writer can bring that about in two ways, and this file avoids both:
 *
 *   - After a failed program, UBI copies the block's earlier pages to another block. If it cannot
 *     read one of them, it gives up. So each piece is read back before the next is programmed, and
 *     a block in which any read has failed takes no more programs until it has been erased.
 *   - A block goes bad when there is no spare one left. So writing stops a few blocks before that.
 */
#include "libnandio/ubi.h"

#include "common/log.h"
#include "common/util.h"
#include "libnandio/ubidev.h"
#include "libnandio/volume.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct ubi {
	struct chip chip;
	struct volume volume;
	struct ubidev device;
	bool has_told_of_spares;

	size_t piece_bytes;
	uint8_t *read_back;  /* one piece */
	bool *is_unreadable; /* by block: a read has failed since its last erase */

	/* The read or program under way, and the flash pages that it has moved. */
	const struct nand_op *transfer;
	uint32_t page_reads;
	uint32_t page_programs;

	/* The erase under way. */
	uint32_t erased_block;
};

static struct ubi *ubi_of(struct chip *chip)
{
	return CONTAINER_OF(chip, struct ubi, chip);
}

static bool lacks_spares(const struct ubi *ubi)
{
	struct nand_wear wear = ubidev_wear(&ubi->device);

	return wear.spare_blocks <= ubidev_spare_floor(wear.blocks);
}

/* From here to start(), everything runs on a worker. */
static int check_spares(struct ubi *ubi)
{
	return ubidev_update(&ubi->device) ?: lacks_spares(ubi) ? -EROFS : 0;
}

static int result_of(ssize_t moved, size_t bytes)
{
	if (moved < 0)
		return -errno;
	return (size_t)moved == bytes ? 0 : -EIO;
}

static int read_piece(struct ubi *ubi, void *data, size_t bytes, uint64_t offset)
{
	int status = result_of(pread(ubi->chip.fd, data, bytes, (off_t)offset), bytes);

	ubi->page_reads += (uint32_t)(bytes / ubi->chip.info.page_bytes);
	if (status < 0)
		ubi->is_unreadable[ubi->transfer->block] = true;
	return status;
}

/* Returns an enum nand_ecc or an error. UBI handles corrected flips without reporting them. */
static int read_pieces(void *context)
{
	struct ubi *ubi = context;
	const struct nand_op *op = ubi->transfer;
	uint64_t offset = chip_offset(&ubi->chip, op->block, op->page);
	size_t total = (size_t)op->pages * ubi->chip.info.page_bytes;
	int ecc = NAND_ECC_CLEAN;

	for (size_t at = 0; at < total; at += ubi->piece_bytes) {
		uint8_t *data = (uint8_t *)op->data + at;
		size_t bytes = MIN(total - at, ubi->piece_bytes);
		int status = read_piece(ubi, data, bytes, offset + at);

		if (status == -EBADMSG) {
			memset(data, 0, bytes);
			ecc = NAND_ECC_FAILED;
		} else if (status < 0) {
			return status;
		}
	}
	return ecc;
}

static int program_pieces(void *context)
{
	struct ubi *ubi = context;
	const struct nand_op *op = ubi->transfer;
	uint64_t offset = chip_offset(&ubi->chip, op->block, op->page);
	size_t total = (size_t)op->pages * ubi->chip.info.page_bytes;
	int status = ubi->is_unreadable[op->block] ? -EIO : check_spares(ubi);

	for (size_t at = 0; status == 0 && at < total; at += ubi->piece_bytes) {
		const uint8_t *data = (const uint8_t *)op->data + at;
		size_t bytes = MIN(total - at, ubi->piece_bytes);

		status = result_of(pwrite(ubi->chip.fd, data, bytes, (off_t)(offset + at)), bytes);
		ubi->page_programs += (uint32_t)(bytes / ubi->chip.info.page_bytes);
		if (status == 0)
			status = read_piece(ubi, ubi->read_back, bytes, offset + at);
	}
	return status == -EBADMSG ? -EIO : status;
}

/*
 * Unmapping leaves the erase to UBI's own thread. UBI_IOCEBER would wait for that thread, which
 * allocates memory and may therefore be waiting for swap. Until the block is programmed again, a
 * power cut can bring its old contents back.
 */
static int unmap(void *context)
{
	struct ubi *ubi = context;
	int status = check_spares(ubi);

	if (status < 0)
		return status;
	if (ubi_leb_unmap(ubi->chip.fd, (int)ubi->erased_block) < 0)
		return -errno;
	ubi->is_unreadable[ubi->erased_block] = false;
	return 0;
}

static void start(struct chip *chip, struct io *io, struct nand_op *op)
{
	struct ubi *ubi = ubi_of(chip);

	if (op->kind == NAND_MARK_BAD) {
		io_skip(io, -EINVAL);
	} else if (op->kind == NAND_ERASE) {
		ubi->erased_block = op->block;
		io_call(io, unmap, ubi);
	} else {
		ubi->transfer = op;
		ubi->page_reads = ubi->page_programs = 0;
		io_call(io, op->kind == NAND_READ ? read_pieces : program_pieces, ubi);
	}
}

static int refuse_for_spares(const struct ubi *ubi, struct error *error)
{
	struct nand_wear wear = ubidev_wear(&ubi->device);

	return error_set(error, -EROFS,
			 "%s is not written, because ubi%d is down to %u spare blocks and turns "
			 "read-only without any; to give it at least %u, shrink a volume with "
			 "ubirsvol",
			 ubi->volume.node, ubi->volume.info.dev_num, wear.spare_blocks,
			 ubidev_spare_floor(wear.blocks) + 1);
}

static bool finish(struct chip *chip, struct io *io, struct nand_op *op, int result)
{
	struct ubi *ubi = ubi_of(chip);

	(void)io;
	if (op->kind == NAND_ERASE) {
		chip->counts.block_erases++;
	} else if (op->kind != NAND_MARK_BAD) {
		chip->counts.page_reads += ubi->page_reads;
		chip->counts.page_programs += ubi->page_programs;
	}
	if (result < 0)
		op->status = result;
	else
		op->ecc = (enum nand_ecc)result;
	if (result == -EROFS && lacks_spares(ubi) && !ubi->has_told_of_spares) {
		struct error error;

		refuse_for_spares(ubi, &error);
		log_error("%s", error.text);
		ubi->has_told_of_spares = true;
	}
	return true;
}

static int is_bad(struct chip *chip, uint32_t block)
{
	(void)chip, (void)block;
	return 0;
}

static struct nand_wear wear(struct chip *chip, bool is_fresh)
{
	struct ubidev *device = &ubi_of(chip)->device;

	if (is_fresh)
		ubidev_update(device);
	return ubidev_wear(device);
}

static void close_ubi(struct chip *chip)
{
	struct ubi *ubi = ubi_of(chip);

	/* The property belongs to the volume, and would outlast this descriptor. */
	ubi_set_property(chip->fd, UBI_VOL_PROP_DIRECT_WRITE, 0);
	close(chip->fd);
	ubidev_close(&ubi->device);
	free(ubi->is_unreadable);
	free(ubi->read_back);
	free(ubi);
}

_Static_assert(1 + UBIDEV_FIGURES <= NAND_MAX_FDS, "each figure has a descriptor");

static void add_to_papers(struct chip *chip, struct nand_papers *papers, int *fds)
{
	(void)papers;
	memcpy(fds, ubi_of(chip)->device.fds, sizeof(ubi_of(chip)->device.fds));
}

static const struct chip_type ubi_type = {CHIP_UBI,  start, finish,	  is_bad,
					  close_ubi, wear,  add_to_papers};

static bool make_buffers(struct ubi *ubi)
{
	ubi->piece_bytes = chip_piece_bytes(&ubi->chip);
	ubi->read_back = malloc(ubi->piece_bytes);
	ubi->is_unreadable = calloc(ubi->chip.info.blocks, sizeof(*ubi->is_unreadable));
	return ubi->read_back && ubi->is_unreadable;
}

static void describe(struct nand_info *info, const struct volume *volume)
{
	*info = (struct nand_info){
		.noun = "volume",
		.page_bytes = (uint32_t)volume->device.min_io_size,
		.pages_per_block = (uint32_t)(volume->info.leb_size / volume->device.min_io_size),
		.blocks = (uint32_t)volume->info.rsvd_lebs,
		.levels_wear = true,
		.retires_blocks = true,
		.withholds_damage = true,
	};
	snprintf(info->device, sizeof(info->device), "%s", volume->node);
	snprintf(info->name, sizeof(info->name), "%s", volume->info.name);
}

static int set_up(struct ubi *ubi, struct error *error)
{
	const struct volume *volume = &ubi->volume;
	int status = ubidev_open(&ubi->device, volume->info.dev_num);

	if (status < 0)
		return error_set(error, status, "cannot read the state of ubi%d from /sys: %s",
				 volume->info.dev_num, strerror(-status));
	if (lacks_spares(ubi))
		return refuse_for_spares(ubi, error);
	describe(&ubi->chip.info, volume);
	if (!make_buffers(ubi))
		return error_set(error, -ENOMEM, "no memory to open a volume");
	if (ubi_set_property(ubi->chip.fd, UBI_VOL_PROP_DIRECT_WRITE, 1) < 0)
		return error_set(error, -errno, "cannot allow direct writes to %s: %s",
				 volume->node, strerror(errno));
	return 0;
}

int ubi_open(const struct device *device, struct chip **chip, struct error *error)
{
	struct ubi *ubi = calloc(1, sizeof(*ubi));

	if (!ubi)
		return error_set(error, -ENOMEM, "no memory to open a volume");

	int fd = volume_open(&ubi->volume, device, error);

	if (fd < 0) {
		free(ubi);
		return fd;
	}
	ubi->chip = (struct chip){
		.type = &ubi_type, .fd = fd, .only_calls = true, .has_shared_lock = true};

	int status = set_up(ubi, error);

	if (status < 0)
		close_ubi(&ubi->chip);
	else
		*chip = &ubi->chip;
	return status;
}

/* A successor programs no block that it has not erased, so it need not know which are unreadable.
 */
struct chip *ubi_adopt(const struct nand_papers *papers, const int *fds)
{
	struct ubi *ubi = calloc(1, sizeof(*ubi));

	if (!ubi)
		return NULL;
	ubi->chip = (struct chip){&ubi_type, papers->info,	 papers->counts,
				  fds[0],    .only_calls = true, .has_shared_lock = true};
	ubi->chip.info.noun = "volume";
	snprintf(ubi->volume.node, sizeof(ubi->volume.node), "%.31s", papers->info.device);
	ubi->volume.info.dev_num = (int)strtol(ubi->volume.node + strlen("/dev/ubi"), NULL, 10);
	memcpy(ubi->device.fds, fds + 1, sizeof(ubi->device.fds));
	ubidev_update(&ubi->device);
	if (make_buffers(ubi))
		return &ubi->chip;
	free(ubi->is_unreadable);
	free(ubi->read_back);
	free(ubi);
	return NULL;
}
