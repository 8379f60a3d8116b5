/*
 * An operation's fate is decided when it starts, and the file then catches up. If the program is
 * killed in between, a record may allow more than the main area suggests, but never less: a
 * program is recorded after its bytes, an erase before them. A page that looks erased can thus
 * always be programmed.
 */
#include "libnandio/sim.h"

#include "common/log.h"
#include "common/util.h"
#include "libnandio/image.h"
#include "libnandio/rng.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_BROKEN_PERCENT 5

/* A rotten page has a wrong byte this often, so that whatever lies in it is hit. */
#define ROT_STRIDE_BYTES 16

struct sim {
	struct chip chip;
	struct image image;
	struct sim_options options;
	struct rng rng;
	uint32_t broken_blocks;
	uint64_t busy_ns;
	uint64_t idle_at_ns; /* timing=on: when the chip ends its present operation */
	bool has_warned;

	/* The operation under way. */
	struct image_block record;
	struct iovec parts[IMAGE_MAX_PARTS + 1];
};

static struct sim *sim_of(struct chip *chip)
{
	return CONTAINER_OF(chip, struct sim, chip);
}

static bool happens(struct sim *sim, chance odds)
{
	return odds > 0 && rng_below(&sim->rng, CHANCE_CERTAIN) < odds;
}

/* Whether the block is broken, or breaks now. */
static bool breaks(struct sim *sim, chance odds)
{
	if (!sim->record.is_broken && happens(sim, odds) &&
	    (uint64_t)sim->broken_blocks * 100 < (uint64_t)sim->image.blocks * MAX_BROKEN_PERCENT) {
		sim->record.is_broken = true;
		sim->broken_blocks++;
	}
	return sim->record.is_broken;
}

static bool is_legal(const struct image_block *record, const struct nand_op *op)
{
	if (op->kind == NAND_PROGRAM)
		return !record->is_bad && op->page >= record->next_page;
	return op->kind != NAND_ERASE || !record->is_bad;
}

/* The error that ends an operation before it has changed or delivered anything, or 0. */
static int refusal(struct sim *sim, const struct nand_op *op)
{
	if (!is_legal(&sim->record, op))
		return -EINVAL;
	if (sim->options.locked && (op->kind == NAND_PROGRAM || op->kind == NAND_ERASE))
		return -EIO;
	return op->kind != NAND_PROGRAM && happens(sim, sim->options.timeouts) ? -ETIMEDOUT : 0;
}

/* Each of the next three starts a job, and returns the time that the chip would take. */
static uint64_t start_read(struct sim *sim, struct io *io, struct nand_op *op)
{
	uint64_t offset = chip_offset(&sim->chip, op->block, op->page);
	size_t bytes = (size_t)op->pages * sim->chip.info.page_bytes;

	for (uint32_t i = 0; i < op->pages; i++) {
		if (happens(sim, sim->options.bit_flips))
			op->ecc = NAND_ECC_WORN;
	}
	/* Reading a hole would fill the page cache with zeros. */
	if (op->page >= sim->record.next_page && image_is_hole(&sim->image, offset, bytes)) {
		memset(op->data, 0xff, bytes);
		io_skip(io, 0);
	} else {
		sim->parts[0] = (struct iovec){op->data, bytes};
		io_read(io, sim->parts, 1, offset);
	}
	sim->chip.counts.page_reads += op->pages;
	return op->pages * model_read_ns(sim->image.model);
}

static uint64_t start_program(struct sim *sim, struct io *io, struct nand_op *op)
{
	struct image_block *record = &sim->record;
	size_t page_bytes = sim->chip.info.page_bytes;
	uint32_t first = sim->image.is_sparse ? record->next_page : op->page;
	bool times_out = happens(sim, sim->options.timeouts);
	uint32_t in_time = times_out ? rng_below(&sim->rng, op->pages) : op->pages;
	uint32_t tried = 0;

	for (; tried < op->pages && op->status == 0; tried++) {
		if (tried == in_time) {
			op->status = -ETIMEDOUT;
		} else if (breaks(sim, sim->options.program_fails)) {
			op->status = -EIO;
		} else if (!record->has_rotten_page && happens(sim, sim->options.page_rots)) {
			record->has_rotten_page = true;
			record->rotten_page = (uint8_t)(op->page + tried);
		}
	}
	record->next_page = (uint8_t)(op->page + tried);

	/* Skipped pages must not stay holes. A page that fails gets half of its bytes. */
	unsigned gap = image_erased_parts(&sim->image, (op->page - first) * page_bytes, sim->parts);
	size_t missing_bytes = op->status < 0 ? page_bytes / 2 : 0;

	sim->parts[gap] = (struct iovec){op->data, tried * page_bytes - missing_bytes};
	io_write(io, sim->parts, gap + 1, chip_offset(&sim->chip, op->block, first));
	sim->chip.counts.page_programs += tried;
	return tried * model_program_ns(sim->image.model);
}

/* Marking a block bad erases it too, as it does in Linux, and always succeeds. */
static uint64_t start_erase(struct sim *sim, struct io *io, struct nand_op *op)
{
	struct image_block *record = &sim->record;
	uint64_t offset = chip_offset(&sim->chip, op->block, 0);
	size_t bytes = model_block_bytes(sim->image.model);

	if (op->kind == NAND_ERASE &&
	    (record->erases >= sim->image.endurance || breaks(sim, sim->options.erase_fails)))
		op->status = -EIO;
	else
		*record = (struct image_block){.erases = record->erases + 1,
					       .is_bad = op->kind == NAND_MARK_BAD,
					       .is_broken = record->is_broken};

	int result = image_save(&sim->image, op->block, record);

	if (result < 0 || op->status < 0 || image_is_hole(&sim->image, offset, bytes))
		io_skip(io, result);
	else
		io_write(io, sim->parts, image_erased_parts(&sim->image, bytes, sim->parts),
			 offset);
	sim->chip.counts.block_erases++;
	return model_erase_ns(sim->image.model);
}

static void start(struct chip *chip, struct io *io, struct nand_op *op)
{
	struct sim *sim = sim_of(chip);
	int result = image_load(&sim->image, op->block, &sim->record);
	uint64_t duration_ns;

	if (result == 0)
		op->status = refusal(sim, op);
	if (result < 0 || op->status < 0 || (op->kind == NAND_MARK_BAD && sim->record.is_bad)) {
		io_skip(io, result);
		return;
	}
	if (op->kind == NAND_READ)
		duration_ns = start_read(sim, io, op);
	else if (op->kind == NAND_PROGRAM)
		duration_ns = start_program(sim, io, op);
	else
		duration_ns = start_erase(sim, io, op);

	sim->busy_ns += duration_ns;
	chip->counts.busy_us = sim->busy_ns / 1000;
	if (chip->is_timed) {
		/* Work that was waiting began when the chip fell idle, however late we woke. */
		sim->idle_at_ns = MAX(sim->idle_at_ns, op->submitted_ns) + duration_ns;
		io_prolong(io, sim->idle_at_ns);
	}
}

static void finish_read(const struct sim *sim, struct nand_op *op)
{
	const struct image_block *record = &sim->record;
	size_t page_bytes = sim->chip.info.page_bytes;
	uint8_t *bytes = op->data;

	for (uint32_t page = op->page; page < op->page + op->pages; page++, bytes += page_bytes) {
		if (sim->image.is_sparse && page >= record->next_page &&
		    bytes_are_zero(bytes, page_bytes))
			memset(bytes, 0xff, page_bytes);
		if (record->has_rotten_page && page == record->rotten_page) {
			for (size_t at = 0; at < page_bytes; at += ROT_STRIDE_BYTES)
				bytes[at] ^= 0x10;
			op->ecc = NAND_ECC_FAILED;
		}
	}
}

static void blame_file(struct sim *sim, int result)
{
	if (!sim->has_warned)
		log_warning("the file of %s failed (%s); check that its disk has room",
			    sim->chip.info.device, strerror(-result));
	sim->has_warned = true;
}

static bool finish(struct chip *chip, struct io *io, struct nand_op *op, int result)
{
	struct sim *sim = sim_of(chip);

	(void)io;
	if (op->status == -EINVAL)
		return true;
	if (result == 0 && op->kind == NAND_READ && op->status == 0)
		finish_read(sim, op);
	if (result == 0 && op->kind == NAND_PROGRAM)
		result = image_save(&sim->image, op->block, &sim->record);
	if (result < 0) {
		op->status = result;
		blame_file(sim, result);
	}
	return true;
}

static int is_bad(struct chip *chip, uint32_t block)
{
	struct sim *sim = sim_of(chip);
	struct image_block record;

	if (happens(sim, sim->options.timeouts))
		return -ETIMEDOUT;

	int status = image_load(&sim->image, block, &record);

	return status < 0 ? status : record.is_bad;
}

static void close_sim(struct chip *chip)
{
	close(chip->fd);
	free(sim_of(chip));
}

static const struct chip_type sim_type = {CHIP_SIM, start, finish, is_bad, close_sim, NULL, NULL};

static uint32_t count_broken(const struct image *image)
{
	struct image_block record;
	uint32_t count = 0;

	for (uint32_t block = 0; block < image->blocks; block++)
		count += image_load(image, block, &record) == 0 && record.is_broken;
	return count;
}

static void set_up(struct sim *sim, const struct device *device)
{
	sim->chip.info.noun = "partition";
	sim->chip.type = &sim_type;
	sim->chip.fd = sim->image.fd;
	sim->chip.is_timed = device->sim.timing;
	sim->options = device->sim;
	sim->rng.state = device->sim.seed;
	if (sim->options.program_fails || sim->options.erase_fails)
		sim->broken_blocks = count_broken(&sim->image);
}

int sim_open(const struct device *device, struct chip **chip, struct error *error)
{
	struct sim *sim = calloc(1, sizeof(*sim));

	if (!sim)
		return error_set(error, -ENOMEM, "no memory for a simulated chip");

	struct nand_info *info = &sim->chip.info;

	snprintf(info->device, sizeof(info->device), "sim%s%.*s", device->target[0] ? ":" : "",
		 (int)(sizeof(info->device) - sizeof("sim:")), device->target);

	int status = image_open(&sim->image, device, info->device, error);

	if (status < 0) {
		free(sim);
		return status;
	}
	snprintf(info->name, sizeof(info->name), "%s", sim->image.model->name);
	info->page_bytes = sim->image.model->page_bytes;
	info->pages_per_block = sim->image.model->pages_per_block;
	info->blocks = sim->image.blocks;
	info->endurance = sim->image.endurance;
	info->is_simulated = true;
	info->is_new = sim->image.is_new;
	set_up(sim, device);
	*chip = &sim->chip;
	return 0;
}

struct chip *sim_adopt(const char *device, const struct nand_papers *papers, int fd)
{
	struct sim *sim = calloc(1, sizeof(*sim));
	struct device parsed;
	struct error error;

	if (!sim || device_parse(device, &parsed, &error) < 0 ||
	    image_adopt(&sim->image, fd, device, &error) < 0) {
		free(sim);
		return NULL;
	}
	sim->image.endurance = papers->info.endurance;
	sim->chip.info = papers->info;
	sim->chip.counts = papers->counts;
	sim->busy_ns = papers->counts.busy_us * 1000;
	set_up(sim, &parsed);
	/* Or each successor would meet the same faults. */
	sim->rng.state += sim->busy_ns;
	return &sim->chip;
}
