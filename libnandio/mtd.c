/*
 * Every ioctl on a partition takes a lock that covers the whole chip. Another program can hold that
 * lock while it waits for one of its pages, because MEMREAD and MEMWRITE copy user memory under it.
 * So ioctls are left to threads that neither the caller nor a read has to wait for.
 *
 * libmtd is not used here, because it overwrites errno when it prints a failure.
 */
#include "libnandio/mtd.h"

#include "common/util.h"
#include "libnandio/ecc.h"
#include "libnandio/lock.h"
#include "libnandio/partition.h"

#include <errno.h>
#include <fcntl.h>
#include <mtd/mtd-user.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

struct mtd {
	struct chip chip;
	struct partition partition;
	struct ecc *ecc;
	size_t piece_bytes;

	/* The read or program under way. */
	uint64_t offset;
	uint8_t *data;
	size_t bytes_left;
	struct iovec piece;

	/* The erase or mark under way. */
	uint64_t block_offset;
};

static struct mtd *mtd_of(struct chip *chip)
{
	return CONTAINER_OF(chip, struct mtd, chip);
}

/* These three run on a worker. */
static int erase(void *context)
{
	struct mtd *mtd = context;
	struct erase_info_user64 range = {mtd->block_offset, nand_block_bytes(&mtd->chip.info)};

	return ioctl(mtd->chip.fd, MEMERASE64, &range) < 0 ? -errno : 0;
}

static int mark_bad(void *context)
{
	struct mtd *mtd = context;

	return ioctl(mtd->chip.fd, MEMSETBADBLOCK, &mtd->block_offset) < 0 ? -errno : 0;
}

/* Returns an enum nand_ecc or an error. */
static int read_pieces(void *context)
{
	struct mtd *mtd = context;
	int worst = NAND_ECC_CLEAN;

	for (size_t at = 0; at < mtd->bytes_left; at += mtd->piece_bytes) {
		int result =
			ecc_read(mtd->ecc, mtd->data + at,
				 MIN(mtd->bytes_left - at, mtd->piece_bytes), mtd->offset + at);

		if (result < 0)
			return result;
		worst = MAX(worst, result);
	}
	return worst;
}

/* Each piece is a request of its own: writev() would hide the errno of all parts but the first. */
static void program_piece(struct mtd *mtd, struct io *io)
{
	size_t bytes = MIN(mtd->bytes_left, mtd->piece_bytes);

	mtd->piece = (struct iovec){mtd->data, bytes};
	io_write(io, &mtd->piece, 1, mtd->offset);
	mtd->chip.counts.page_programs += bytes / mtd->chip.info.page_bytes;
	mtd->offset += bytes;
	mtd->data += bytes;
	mtd->bytes_left -= bytes;
}

static void start(struct chip *chip, struct io *io, struct nand_op *op)
{
	struct mtd *mtd = mtd_of(chip);

	if (op->kind == NAND_ERASE || op->kind == NAND_MARK_BAD) {
		mtd->block_offset = chip_offset(chip, op->block, 0);
		io_call(io, op->kind == NAND_ERASE ? erase : mark_bad, mtd);
		chip->counts.block_erases++;
		return;
	}
	mtd->offset = chip_offset(chip, op->block, op->page);
	mtd->data = op->data;
	mtd->bytes_left = (size_t)op->pages * chip->info.page_bytes;
	if (op->kind == NAND_PROGRAM)
		program_piece(mtd, io);
	else
		io_call(io, read_pieces, mtd);
}

static bool finish(struct chip *chip, struct io *io, struct nand_op *op, int result)
{
	struct mtd *mtd = mtd_of(chip);

	if (op->kind == NAND_READ)
		chip->counts.page_reads = ecc_page_reads(mtd->ecc);
	if (result < 0) {
		op->status = result;
	} else if (op->kind == NAND_READ) {
		op->ecc = (enum nand_ecc)result;
	} else if (op->kind == NAND_PROGRAM && mtd->bytes_left > 0) {
		program_piece(mtd, io);
		return false;
	}
	return true;
}

static int is_bad(struct chip *chip, uint32_t block)
{
	uint64_t offset = chip_offset(chip, block, 0);
	int answer = ioctl(chip->fd, MEMGETBADBLOCK, &offset);

	return answer < 0 ? -errno : answer > 0;
}

static void close_mtd(struct chip *chip)
{
	struct mtd *mtd = mtd_of(chip);

	ecc_close(mtd->ecc);
	if (chip->fd >= 0)
		close(chip->fd);
	partition_forget(&mtd->partition);
	free(mtd);
}

static void add_to_papers(struct chip *chip, struct nand_papers *papers, int *fds)
{
	ecc_describe(mtd_of(chip)->ecc, papers, fds);
}

static const struct chip_type mtd_type = {CHIP_MTD,  start, finish,	  is_bad,
					  close_mtd, NULL,  add_to_papers};

static int open_node(struct mtd *mtd, struct error *error)
{
	const char *node = mtd->partition.node;

	mtd->chip.fd = open(node, O_RDWR | O_CLOEXEC);
	if (mtd->chip.fd >= 0)
		return lock_take(mtd->chip.fd, node, error);
	return error_set(error, -errno, "cannot open %s for writing: %s%s", node, strerror(errno),
			 errno == EACCES || errno == EPERM
				 ? "; run as root, or give this user or service access to it"
				 : "");
}

static void describe(struct nand_info *info, const struct partition *partition)
{
	snprintf(info->device, sizeof(info->device), "%s", partition->node);
	snprintf(info->name, sizeof(info->name), "%s", partition->info.name);
	info->noun = "partition";
	info->page_bytes = (uint32_t)partition->info.min_io_size;
	info->pages_per_block = (uint32_t)(partition->info.eb_size / partition->info.min_io_size);
	info->blocks = (uint32_t)partition->info.eb_cnt;
	info->is_mlc = partition->info.type == MTD_MLCNANDFLASH;
}

int mtd_open(const struct device *device, struct chip **chip, struct error *error)
{
	struct mtd *mtd = calloc(1, sizeof(*mtd));

	if (!mtd)
		return error_set(error, -ENOMEM, "no memory to open a partition");

	int status = partition_find(&mtd->partition, device, error);

	if (status < 0) {
		free(mtd);
		return status;
	}
	describe(&mtd->chip.info, &mtd->partition);
	mtd->piece_bytes = chip_piece_bytes(&mtd->chip);
	status = open_node(mtd, error);
	if (status == 0)
		status =
			ecc_open(&mtd->partition, mtd->chip.fd, mtd->piece_bytes, &mtd->ecc, error);
	if (status < 0) {
		close_mtd(&mtd->chip);
		return status;
	}
	mtd->chip.type = &mtd_type;
	mtd->chip.has_shared_lock = true;
	*chip = &mtd->chip;
	return 0;
}

struct chip *mtd_adopt(const struct nand_papers *papers, const int *fds)
{
	struct mtd *mtd = calloc(1, sizeof(*mtd));

	if (!mtd)
		return NULL;
	mtd->chip = (struct chip){&mtd_type, papers->info, papers->counts, fds[0],
				  .has_shared_lock = true};
	mtd->chip.info.noun = "partition";
	mtd->piece_bytes = chip_piece_bytes(&mtd->chip);
	mtd->ecc = ecc_adopt(papers, fds, mtd->piece_bytes);
	if (mtd->ecc)
		return &mtd->chip;
	free(mtd);
	return NULL;
}
