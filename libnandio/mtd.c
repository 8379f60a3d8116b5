#include "libnandio/mtd.h"

#include "common/util.h"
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
	uint32_t flip_threshold;

	/* The operation under way. */
	int block;
	uint64_t offset;
	struct iovec data;
	struct mtd_ecc_stats ecc_before;
};

static struct mtd *mtd_of(struct chip *chip)
{
	return CONTAINER_OF(chip, struct mtd, chip);
}

/* These two run on the worker. libmtd's attempt to print a failure overwrites errno. */
static int erase(void *context)
{
	struct mtd *mtd = context;
	const struct partition *partition = &mtd->partition;

	return mtd_erase(partition->library, &partition->info, mtd->chip.fd, mtd->block) ? -EIO : 0;
}

static int mark_bad(void *context)
{
	struct mtd *mtd = context;

	return mtd_mark_bad(&mtd->partition.info, mtd->chip.fd, mtd->block) ? -EIO : 0;
}

static struct mtd_ecc_stats ecc_stats(const struct mtd *mtd)
{
	struct mtd_ecc_stats stats = {0};

	ioctl(mtd->chip.fd, ECCGETSTATS, &stats);
	return stats;
}

static void start(struct chip *chip, struct io *io, struct nand_op *op)
{
	struct mtd *mtd = mtd_of(chip);

	mtd->block = (int)op->block;
	mtd->offset = chip_offset(chip, op->block, op->page);
	mtd->data = (struct iovec){op->data, (size_t)op->pages * chip->info.page_bytes};
	switch (op->kind) {
	case NAND_READ:
		mtd->ecc_before = ecc_stats(mtd);
		io_read(io, &mtd->data, 1, mtd->offset);
		chip->counts.page_reads += op->pages;
		break;
	case NAND_PROGRAM:
		io_write(io, &mtd->data, 1, mtd->offset);
		chip->counts.page_programs += op->pages;
		break;
	case NAND_ERASE:
	case NAND_MARK_BAD:
		io_call(io, op->kind == NAND_ERASE ? erase : mark_bad, mtd);
		chip->counts.block_erases++;
		break;
	}
}

static enum nand_ecc judge_ecc(const struct mtd *mtd, uint32_t failures, uint32_t flips)
{
	if (failures > 0)
		return NAND_ECC_FAILED;
	if (flips >= mtd->flip_threshold)
		return NAND_ECC_WORN;
	return flips > 0 ? NAND_ECC_CORRECTED : NAND_ECC_CLEAN;
}

/* read() succeeds whatever ECC met, but the partition's counters move. */
static enum nand_ecc ecc_of_read(const struct mtd *mtd)
{
	struct mtd_ecc_stats after = ecc_stats(mtd);

	return judge_ecc(mtd, after.failed - mtd->ecc_before.failed,
			 after.corrected - mtd->ecc_before.corrected);
}

/*
 * The counters sum the flips of a whole read, while the threshold is meant for one ECC step. Going
 * by them alone would rewrite an ageing chip's blocks again and again. MEMREAD gives the worst
 * step, but it blocks, so it is kept for a second look. Runs on the worker, and returns an enum
 * nand_ecc.
 */
static int read_again(void *context)
{
	struct mtd *mtd = context;
	struct mtd_read_req request = {
		.start = mtd->offset,
		.len = mtd->data.iov_len,
		.usr_data = (uintptr_t)mtd->data.iov_base,
		.mode = MTD_OPS_PLACE_OOB,
	};

	if (ioctl(mtd->chip.fd, MEMREAD, &request) < 0 && errno != EUCLEAN && errno != EBADMSG)
		return NAND_ECC_WORN;
	return (int)judge_ecc(mtd, request.ecc_stats.uncorrectable_errors,
			      request.ecc_stats.max_bitflips);
}

static bool finish(struct chip *chip, struct io *io, struct nand_op *op, int result)
{
	struct mtd *mtd = mtd_of(chip);
	bool was_second_look = op->ecc == NAND_ECC_WORN;

	if (result < 0)
		op->status = -EIO;
	if (result < 0 || op->kind != NAND_READ)
		return true;
	if (was_second_look) {
		op->ecc = MAX((enum nand_ecc)result, NAND_ECC_CORRECTED);
		return true;
	}
	op->ecc = ecc_of_read(mtd);
	if (op->ecc != NAND_ECC_WORN || mtd->flip_threshold == 1)
		return true;
	io_call(io, read_again, mtd);
	chip->counts.page_reads += op->pages;
	return false;
}

static int is_bad(struct chip *chip, uint32_t block)
{
	int answer = mtd_is_bad(&mtd_of(chip)->partition.info, chip->fd, (int)block);

	return answer < 0 ? -EIO : answer > 0;
}

static void close_mtd(struct chip *chip)
{
	struct mtd *mtd = mtd_of(chip);

	if (chip->fd >= 0)
		close(chip->fd);
	partition_forget(&mtd->partition);
	free(mtd);
}

static const struct chip_type mtd_type = {start, finish, is_bad, close_mtd};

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
	status = open_node(mtd, error);
	if (status < 0) {
		close_mtd(&mtd->chip);
		return status;
	}
	describe(&mtd->chip.info, &mtd->partition);
	mtd->chip.type = &mtd_type;
	mtd->flip_threshold = partition_flip_threshold(&mtd->partition);
	*chip = &mtd->chip;
	return 0;
}
