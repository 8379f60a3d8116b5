/*
 * read() succeeds whatever ECC met, but the partition's counters move. They are taken from sysfs,
 * because ECCGETSTATS needs the chip's lock.
 *
 * The counters can clear a read, but they cannot condemn it. They add up all its ECC steps, while
 * the threshold is meant for one. And the kernel charges a partition with all that the chip met
 * during a read, which includes a neighbouring partition's reads. Going by them alone would rewrite
 * sound blocks again and again, so a read that looks poor is repeated in a more exact way.
 */
#include "libnandio/ecc.h"

#include "common/util.h"
#include "libnandio/memread.h"
#include "libnandio/nandio.h"
#include "libnandio/sysfs.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct ecc {
	int fd;
	int failures_fd;
	int flips_fd;
	uint32_t page_bytes;
	uint32_t flip_threshold;
	struct memread *memread;
	uint64_t page_reads;
};

struct counters {
	uint32_t failures;
	uint32_t flips;
};

static int open_counter(const struct partition *partition, const char *name, int *fd,
			struct error *error)
{
	char path[64];

	snprintf(path, sizeof(path), SYSFS_MTD "%d/%s", partition->info.mtd_num, name);
	*fd = open(path, O_RDONLY | O_CLOEXEC);
	if (*fd >= 0)
		return 0;
	return error_set(error, -errno, "cannot open %s: %s; mount sysfs on /sys", path,
			 strerror(errno));
}

int ecc_open(const struct partition *partition, int fd, size_t most_bytes, struct ecc **ecc,
	     struct error *error)
{
	struct ecc *fresh = malloc(sizeof(*fresh));

	if (!fresh)
		return error_set(error, -ENOMEM, "no memory to open a partition");
	*fresh = (struct ecc){
		.fd = fd,
		.failures_fd = -1,
		.flips_fd = -1,
		.page_bytes = (uint32_t)partition->info.min_io_size,
		.flip_threshold = partition_flip_threshold(partition),
	};

	int status = memread_open(fd, most_bytes, &fresh->memread);

	if (status < 0)
		error_set(error, status, "cannot set up I/O for %s: %s", partition->node,
			  strerror(-status));
	if (status == 0)
		status = open_counter(partition, "ecc_failures", &fresh->failures_fd, error);
	if (status == 0)
		status = open_counter(partition, "corrected_bits", &fresh->flips_fd, error);
	if (status < 0)
		ecc_close(fresh);
	else
		*ecc = fresh;
	return status;
}

void ecc_describe(const struct ecc *ecc, struct nand_papers *papers, int *fds)
{
	papers->flip_threshold = ecc->flip_threshold;
	fds[0] = ecc->failures_fd;
	fds[1] = ecc->flips_fd;
}

struct ecc *ecc_adopt(const struct nand_papers *papers, const int *fds, size_t most_bytes)
{
	struct ecc *ecc = malloc(sizeof(*ecc));

	if (!ecc)
		return NULL;
	*ecc = (struct ecc){fds[0],
			    fds[1],
			    fds[2],
			    papers->info.page_bytes,
			    papers->flip_threshold,
			    .page_reads = papers->counts.page_reads};
	if (memread_open(ecc->fd, most_bytes, &ecc->memread) == 0)
		return ecc;
	free(ecc);
	return NULL;
}

void ecc_close(struct ecc *ecc)
{
	if (!ecc)
		return;
	memread_close(ecc->memread);
	if (ecc->failures_fd >= 0)
		close(ecc->failures_fd);
	if (ecc->flips_fd >= 0)
		close(ecc->flips_fd);
	free(ecc);
}

/* sysfs makes an attribute's text afresh for each read from its start. */
static int read_counter(int fd, uint32_t *count)
{
	char text[16] = "";

	if (pread(fd, text, sizeof(text) - 1, 0) < 0)
		return -errno;
	*count = (uint32_t)strtoul(text, NULL, 10);
	return 0;
}

static int read_counters(const struct ecc *ecc, struct counters *counters)
{
	return read_counter(ecc->failures_fd, &counters->failures)
		       ?: read_counter(ecc->flips_fd, &counters->flips);
}

static int judge(const struct ecc *ecc, uint32_t failures, uint32_t flips)
{
	if (failures > 0)
		return NAND_ECC_FAILED;
	if (flips >= ecc->flip_threshold)
		return NAND_ECC_WORN;
	return flips > 0 ? NAND_ECC_CORRECTED : NAND_ECC_CLEAN;
}

static int read_counted(struct ecc *ecc, uint8_t *data, size_t bytes, uint64_t offset)
{
	struct counters before = {0};
	struct counters after = {0};
	int status = read_counters(ecc, &before);

	if (status < 0)
		return status;
	ecc->page_reads += bytes / ecc->page_bytes;

	ssize_t moved = pread(ecc->fd, data, bytes, (off_t)offset);

	if (moved != (ssize_t)bytes)
		return moved < 0 ? -errno : -EIO;
	return read_counters(ecc, &after)
		       ?: judge(ecc, after.failures - before.failures, after.flips - before.flips);
}

/* Without MEMREAD, the nearest thing to one ECC step is one flash page. */
static int read_page_by_page(struct ecc *ecc, uint8_t *data, size_t bytes, uint64_t offset)
{
	int worst = NAND_ECC_CLEAN;

	for (size_t at = 0; at < bytes; at += ecc->page_bytes) {
		int result = read_counted(ecc, data + at, ecc->page_bytes, offset + at);

		if (result < 0)
			return result;
		worst = MAX(worst, result);
	}
	return worst;
}

int ecc_read(struct ecc *ecc, uint8_t *data, size_t bytes, uint64_t offset)
{
	struct memread_stats stats;
	int first = read_counted(ecc, data, bytes, offset);

	if (first < NAND_ECC_WORN)
		return first;

	int second;

	if (memread_read(ecc->memread, data, bytes, offset, &stats) == 0) {
		ecc->page_reads += bytes / ecc->page_bytes;
		second = judge(ecc, stats.failures, stats.most_flips);
	} else {
		second = read_page_by_page(ecc, data, bytes, offset);
	}

	/* Flips come and go, so a clean second read does not prove that the first had none. */
	return second == NAND_ECC_CLEAN ? NAND_ECC_CORRECTED : second;
}

uint64_t ecc_page_reads(const struct ecc *ecc)
{
	return ecc->page_reads;
}
