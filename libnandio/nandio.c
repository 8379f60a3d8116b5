/* The queue in front of a chip, and the retries after transient errors. */
#include "libnandio/nandio.h"

#include "common/log.h"
#include "common/stdfd.h"
#include "common/util.h"
#include "libnandio/chip.h"
#include "libnandio/device.h"
#include "libnandio/mtd.h"
#include "libnandio/sim.h"
#include "libnandio/ubi.h"
#include "libnandio/volume.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A simulated chip can finish at once, so callbacks that submit more could keep us for ever. */
#define MAX_COMPLETIONS 16

/* The pause doubles from 1 ms with each error in a row, so an operation waits 0.1 to 1 s in all. */
#define MAX_TRIES 8
#define MAX_DOUBLINGS 7

struct lane {
	struct io *io;
	struct nand_op *op; /* the one under way, or NULL */
	unsigned tries;
	bool is_pausing; /* its last try has ended with a transient error */
};

struct nand {
	struct chip *chip;
	struct lane main;
	struct lane side; /* for erasing and marking, if the chip has a shared lock */

	/* The operations that have not been started. */
	struct nand_op *first;
	struct nand_op *last;

	/* By kind, since the errors of one kind can go on while the others succeed. */
	unsigned errors_in_a_row[NAND_MARK_BAD + 1];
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
	if (parsed.kind == DEVICE_SIM)
		return sim_open(&parsed, chip, error);
	return volume_is_meant(&parsed) ? ubi_open(&parsed, chip, error)
					: mtd_open(&parsed, chip, error);
}

static int open_lanes(struct nand *nand, const struct chip *chip, bool with_ring)
{
	int status = io_open(chip->fd, !chip->info.is_simulated, with_ring, &nand->main.io);

	if (status < 0 || !chip->has_shared_lock)
		return status;
	status = io_open_beside(nand->main.io, &nand->side.io);
	if (status < 0)
		io_close(nand->main.io);
	return status;
}

static int make_queue(struct chip *chip, bool with_ring, struct nand **nand, struct error *error)
{
	struct nand *fresh = calloc(1, sizeof(*fresh));
	int status = fresh ? open_lanes(fresh, chip, with_ring) : -ENOMEM;

	if (status < 0) {
		error_set(error, status, "cannot set up I/O for %s: %s", chip->info.device,
			  strerror(-status));
		free(fresh);
		return status;
	}
	fresh->chip = chip;
	*nand = fresh;
	return 0;
}

int nand_open(const char *device, struct nand **nand, struct error *error)
{
	struct chip *chip = NULL;
	int status = open_chip(device, &chip, error);

	if (status < 0)
		return status;
	status = make_queue(chip, !chip->only_calls, nand, error);
	if (status < 0)
		chip->type->close(chip);
	return status;
}

void nand_describe(const struct nand *nand, struct nand_papers *papers, int fds[NAND_MAX_FDS])
{
	struct chip *chip = nand->chip;

	*papers =
		(struct nand_papers){chip->type->kind, .info = chip->info, .counts = chip->counts};
	papers->info.noun = NULL;
	for (size_t at = 0; at < NAND_MAX_FDS; at++)
		fds[at] = at == 0 ? chip->fd : -1;
	if (chip->type->describe)
		chip->type->describe(chip, papers, fds + 1);
}

/* A failure closes nothing, as that would take a volume's direct writes from the next to try. */
int nand_adopt(const char *device, const struct nand_papers *papers, const int fds[NAND_MAX_FDS],
	       bool with_ring, struct nand **nand, struct error *error)
{
	struct chip *chip = papers->kind == CHIP_MTD   ? mtd_adopt(papers, fds)
			    : papers->kind == CHIP_UBI ? ubi_adopt(papers, fds)
						       : sim_adopt(device, papers, fds[0]);

	if (!chip)
		return error_set(error, -ENOMEM, "cannot take %s over", papers->info.device);
	return make_queue(chip, with_ring && !chip->only_calls, nand, error);
}

void nand_avoid_io_uring(struct nand *nand)
{
	io_give_up_ring(nand->main.io);
}

const struct nand_info *nand_info(const struct nand *nand)
{
	return &nand->chip->info;
}

struct nand_counts nand_counts(const struct nand *nand)
{
	return nand->chip->counts;
}

struct nand_wear nand_wear(const struct nand *nand)
{
	struct chip *chip = nand->chip;

	return chip->type->wear ? chip->type->wear(chip, false) : (struct nand_wear){0};
}

void nand_update_wear(const struct nand *nand)
{
	if (nand->chip->type->wear)
		nand->chip->type->wear(nand->chip, true);
}

/* Counts a transient error, and returns how many microseconds to pause for it. */
static unsigned note_transient(struct nand *nand, int status, unsigned errors_before)
{
	if (nand->chip->counts.transient_errors++ == 0)
		log_warning(
			"%s has reported a transient error (%s); such operations are tried again",
			nand->chip->info.device, strerror(-status));
	return 1000U << MIN(errors_before, MAX_DOUBLINGS);
}

int nand_is_bad(struct nand *nand, uint32_t block)
{
	if (block >= nand->chip->info.blocks)
		return -EINVAL;
	for (unsigned tries = 1;; tries++) {
		int answer = nand->chip->type->is_bad(nand->chip, block);

		if (!nand_is_transient(answer) || tries == MAX_TRIES)
			return answer;
		usleep(note_transient(nand, answer, tries - 1));
	}
}

int nand_fd(const struct nand *nand)
{
	return io_fd(nand->main.io);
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

bool nand_is_idle(const struct nand *nand)
{
	return !nand->main.op && !nand->side.op;
}

static void try_op(struct nand *nand, struct lane *lane)
{
	struct chip *chip = nand->chip;

	lane->op->status = 0;
	lane->op->ecc = NAND_ECC_CLEAN;
	lane->tries++;
	if (is_within(&chip->info, lane->op))
		chip->type->start(chip, lane->io, lane->op);
	else
		io_skip(lane->io, -EINVAL);
}

/* The lane on which the first waiting operation may start now, or NULL. */
static struct lane *lane_for_first(struct nand *nand)
{
	const struct nand_op *op = nand->first;

	if (!op || nand->main.op)
		return NULL;

	/* Whoever holds up the side lane may be waiting for the page that this read is for. */
	if (nand->side.op)
		return op->kind == NAND_READ && op->block != nand->side.op->block ? &nand->main
										  : NULL;

	bool is_transfer = op->kind == NAND_READ || op->kind == NAND_PROGRAM;

	return nand->side.io && !is_transfer ? &nand->side : &nand->main;
}

static void start_waiting(struct nand *nand)
{
	for (struct lane *lane; (lane = lane_for_first(nand));) {
		*lane = (struct lane){.io = lane->io, .op = nand->first};
		nand->first = nand->first->next;
		try_op(nand, lane);
	}
}

/*
 * Starts a pause if the try that has just ended calls for one, and says so. A program gets one too,
 * so that the caller does not spend block after block on the same short outage.
 */
static bool pause_after_try(struct nand *nand, struct lane *lane)
{
	unsigned *errors = &nand->errors_in_a_row[lane->op->kind];

	if (!nand_is_transient(lane->op->status)) {
		*errors = 0;
		return false;
	}

	uint64_t pause_us = note_transient(nand, lane->op->status, (*errors)++);

	if (lane->tries == MAX_TRIES)
		return false;
	lane->is_pausing = true;
	io_skip(lane->io, 0);
	io_prolong(lane->io, io_now_ns() + pause_us * 1000);
	return true;
}

/* Takes the lane's operation one step further, if its job has ended. Says whether it is over. */
static bool advance(struct nand *nand, struct lane *lane)
{
	struct chip *chip = nand->chip;
	struct nand_op *op = lane->op;
	int result;

	if (!op || !io_poll(lane->io, &result))
		return false;
	if (!is_within(&chip->info, op)) {
		op->status = result;
		return true;
	}
	if (!lane->is_pausing)
		return chip->type->finish(chip, lane->io, op, result) &&
		       !pause_after_try(nand, lane);
	if (op->kind == NAND_PROGRAM)
		return true;
	lane->is_pausing = false;
	try_op(nand, lane);
	return false;
}

/* Returns an operation that has ended, if there is one, having started the next. */
static struct nand_op *take_finished(struct nand *nand)
{
	struct lane *lane = &nand->side;

	if (!advance(nand, lane)) {
		lane = &nand->main;
		if (!advance(nand, lane))
			return NULL;
	}

	struct nand_op *op = lane->op;

	if (op->status == -EINVAL && nand->chip->info.is_simulated)
		nand->chip->counts.illegal_uses++;
	lane->op = NULL;
	start_waiting(nand);
	return op;
}

void nand_submit(struct nand *nand, struct nand_op *op)
{
	op->next = NULL;
	op->submitted_ns = nand->chip->is_timed ? io_now_ns() : 0;
	if (nand->first)
		nand->last->next = op;
	else
		nand->first = op;
	nand->last = op;
	start_waiting(nand);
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
	if (nand_is_idle(nand))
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
	while (!nand_is_idle(nand))
		await_finished(nand);
	if (nand->side.io)
		io_close(nand->side.io);
	io_close(nand->main.io);
	nand->chip->type->close(nand->chip);
	free(nand);
}
