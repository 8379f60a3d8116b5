/* The queue in front of a chip. Its first operation is the one under way. */
#include "libnandio/nandio.h"

#include "common/stdfd.h"
#include "libnandio/chip.h"
#include "libnandio/device.h"
#include "libnandio/mtd.h"
#include "libnandio/sim.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A simulated chip can finish at once, so callbacks that submit more could keep us for ever. */
#define MAX_COMPLETIONS 16

struct nand {
	struct chip *chip;
	struct io *io;
	struct nand_op *first;
	struct nand_op *last;
};

int nand_check_device(const char *device, struct error *error)
{
	struct device parsed;

	return device_parse(device, &parsed, error);
}

static int open_chip(const char *device, struct chip **chip, struct error *error)
{
	struct device parsed;
	int status = device_parse(device, &parsed, error);

	if (status < 0)
		return status;
	stdfd_reserve();
	return parsed.kind == DEVICE_SIM ? sim_open(&parsed, chip, error)
					 : mtd_open(&parsed, chip, error);
}

int nand_open(const char *device, struct nand **nand, struct error *error)
{
	struct chip *chip = NULL;
	int status = open_chip(device, &chip, error);

	if (status < 0)
		return status;

	struct nand *fresh = calloc(1, sizeof(*fresh));

	status = fresh ? io_open(chip->fd, !chip->info.is_simulated, &fresh->io) : -ENOMEM;
	if (status < 0) {
		error_set(error, status, "cannot set up I/O for %s: %s", chip->info.device,
			  strerror(-status));
		chip->type->close(chip);
		free(fresh);
		return status;
	}
	fresh->chip = chip;
	*nand = fresh;
	return 0;
}

const struct nand_info *nand_info(const struct nand *nand)
{
	return &nand->chip->info;
}

struct nand_counts nand_counts(const struct nand *nand)
{
	return nand->chip->counts;
}

int nand_is_bad(struct nand *nand, uint32_t block)
{
	if (block >= nand->chip->info.blocks)
		return -EINVAL;
	return nand->chip->type->is_bad(nand->chip, block);
}

int nand_fd(const struct nand *nand)
{
	return io_fd(nand->io);
}

int nand_device_fd(const struct nand *nand)
{
	return nand->chip->fd;
}

static bool is_within(const struct nand_info *info, const struct nand_op *op)
{
	if (op->block >= info->blocks)
		return false;
	if (op->kind == NAND_ERASE || op->kind == NAND_MARK_BAD)
		return true;
	return (op->kind == NAND_READ || op->kind == NAND_PROGRAM) && op->data && op->pages > 0 &&
	       (uint64_t)op->page + op->pages <= info->pages_per_block;
}

static void start_first(struct nand *nand)
{
	struct chip *chip = nand->chip;

	if (is_within(&chip->info, nand->first))
		chip->type->start(chip, nand->io, nand->first);
	else
		io_skip(nand->io, -EINVAL);
}

/* Returns the operation under way if it has ended, having started the next. */
static struct nand_op *take_finished(struct nand *nand)
{
	struct chip *chip = nand->chip;
	struct nand_op *op = nand->first;
	int result;

	if (!op || !io_poll(nand->io, &result))
		return NULL;
	if (!is_within(&chip->info, op))
		op->status = result;
	else if (!chip->type->finish(chip, nand->io, op, result))
		return NULL;
	if (op->status == -EINVAL && chip->info.is_simulated)
		chip->counts.illegal_uses++;
	nand->first = op->next;
	if (nand->first)
		start_first(nand);
	return op;
}

void nand_submit(struct nand *nand, struct nand_op *op)
{
	op->status = 0;
	op->ecc = NAND_ECC_CLEAN;
	op->next = NULL;
	op->submitted_ns = nand->chip->is_timed ? io_now_ns() : 0;
	if (nand->first) {
		nand->last->next = op;
		nand->last = op;
	} else {
		nand->first = op;
		nand->last = op;
		start_first(nand);
	}
}

unsigned nand_complete(struct nand *nand)
{
	unsigned count = 0;

	for (; count < MAX_COMPLETIONS; count++) {
		struct nand_op *op = take_finished(nand);

		if (!op)
			break;
		if (op->done)
			op->done(op);
	}
	return count;
}

static struct nand_op *await_finished(struct nand *nand)
{
	struct pollfd ready = {.fd = nand_fd(nand), .events = POLLIN};
	struct nand_op *op;

	while (!(op = take_finished(nand)))
		poll(&ready, 1, -1);
	return op;
}

unsigned nand_wait(struct nand *nand)
{
	if (!nand->first)
		return 0;

	struct nand_op *op = await_finished(nand);

	if (op->done)
		op->done(op);
	return 1 + nand_complete(nand);
}

int nand_run(struct nand *nand, struct nand_op *op)
{
	struct nand_op *finished;

	nand_submit(nand, op);
	while ((finished = await_finished(nand)) != op) {
		if (finished->done)
			finished->done(finished);
	}
	return op->status;
}

void nand_close(struct nand *nand)
{
	if (!nand)
		return;
	while (nand->first)
		await_finished(nand);
	io_close(nand->io);
	nand->chip->type->close(nand->chip);
	free(nand);
}
