/* Carries out the policy, on the main thread: turns swap off and on, and says why. */
#include "fassd/swapdev/swapdev.h"

#include "common/log.h"
#include "common/units.h"
#include "common/util.h"
#include "fassd/swapdev/oom.h"
#include "fassd/swapdev/swaps.h"

#include <errno.h>

/* Nothing announces that memory has become free, or that the allowance has grown. */
#define WAITING_PERIOD_S 0.2
#define SUSPENDED_PERIOD_S 60

/* The OOM reaper frees the memory of a victim that cannot exit after 2 s. */
#define KILL_PAUSE_S 5
#define RETRY_PAUSE_S 1

/* What the pool may grow to, to hold the writes that were under way when the chip failed. */
#define MOST_POOL_PAGES 2048
#define POOL_STEP_PAGES 128

static void tell_of_trouble(const struct swapdev *swapdev)
{
	const char *flash = nand_info(swapdev->nand)->device;

	switch (swapdev->trouble) {
	case TROUBLE_NONE:
		log_info("%s may be written again", flash);
		break;
	case TROUBLE_RATIONED:
		log_warning("%s has spent the write allowance that min-lifetime gives it: swap "
			    "counts as full, and goes off until more has gathered; use less memory "
			    "or lower min-lifetime",
			    flash);
		break;
	case TROUBLE_SHRUNK:
		log_error("%s has too many bad blocks to hold all of %s: swap counts as full, and "
			  "goes off; restart fassd for a smaller one",
			  flash, swapdev->device.path);
		break;
	case TROUBLE_FAILED:
		log_error("%s keeps failing or does not answer, and is not being written: swap "
			  "counts as full, and goes off; check the chip and its write protection",
			  flash);
		break;
	}
}

static void lose_device(struct swapdev *swapdev)
{
	log_error("%s has been disconnected, or fass-swapctl has been killed",
		  swapdev->device.path);
	swapdev->is_lost = swapdev->has_stopped = true;
	ev_break(swapdev->loop, EVBREAK_ALL);
}

static void give_command(struct swapdev *swapdev, enum action action)
{
	if (ev_now(swapdev->loop) >= swapdev->no_command_until &&
	    helper_send(&swapdev->helper,
			action == ACTION_SWAP_ON ? HELPER_SWAP_ON : HELPER_SWAP_OFF) == 0)
		swapdev->command = action;
}

/*
 * While writes are stalled, the kernel's OOM killer may never run: its work queue can need a new
 * thread, and making one reclaims memory, which waits behind those writes.
 */
static void kill_one(struct swapdev *swapdev, struct swaps_usage usage, bool is_stalled)
{
	log_warning(
		"out of memory: %s should take no more, and the %s in swap do not fit in RAM; %s",
		nand_info(swapdev->nand)->device, units_size(usage.used_bytes).text,
		is_stalled ? "killing a process" : "calling the OOM killer");
	if (is_stalled || !oom_call_kernel())
		oom_kill_highest();
	ev_now_update(swapdev->loop);
	swapdev->no_kill_until = ev_now(swapdev->loop) + KILL_PAUSE_S;
}

static void act(struct swapdev *swapdev, bool is_pressed, bool is_stalled)
{
	struct swaps_usage usage = swaps_usage(swapdev->device.name);
	enum action action = policy_action(&(struct swap_facts){
		.trouble = swapdev->trouble,
		.is_stopping = swapdev->is_stopping,
		.is_on = usage.is_on,
		.is_suspended = swapdev->is_suspended,
		.fits_in_ram = swaps_fit_in_ram(usage),
		.is_pressed = is_pressed,
	});

	swapdev->is_off = !usage.is_on;
	swapdev->has_stopped = swapdev->is_stopping && !usage.is_on;
	swapdev->is_suspended &= !usage.is_on;
	if (action == ACTION_KILL) {
		kill_one(swapdev, usage, is_stalled);
	} else if (action != ACTION_NONE) {
		give_command(swapdev, action);
	} else if (swapdev->is_stopping && usage.is_on && !swapdev->has_told_of_waiting) {
		swapdev->has_told_of_waiting = true;
		log_warning("the %s in swap would not fit in RAM: serving on until they do",
			    units_size(usage.used_bytes).text);
	}
}

/*
 * Writes that the kernel has queued cannot be called back, so RAM must hold them. This thread may
 * have to wait for the memory, and must leave what is below the watermark to the engine.
 */
static void make_room(struct swapdev *swapdev)
{
	size_t bytes = swapdev->pool_bytes + (size_t)POOL_STEP_PAGES * swapdev->page_bytes;

	if (bytes > (size_t)MOST_POOL_PAGES * swapdev->page_bytes)
		return;
	engine_hasten_caller(false);
	if (engine_enlarge_pool(swapdev->engine, bytes) == 0)
		swapdev->pool_bytes = bytes;
	engine_hasten_caller(true);
}

static void plan_review(struct swapdev *swapdev)
{
	bool is_troubled = swapdev->trouble != TROUBLE_NONE;

	if (swapdev->is_off && is_troubled && !swapdev->is_stopping)
		swapdev->timer.repeat = SUSPENDED_PERIOD_S;
	else if (is_troubled || swapdev->is_stopping || swapdev->is_suspended)
		swapdev->timer.repeat = WAITING_PERIOD_S;
	else
		swapdev->timer.repeat = 0;
	ev_timer_again(swapdev->loop, &swapdev->timer);
	if (swapdev->is_off)
		engine_hasten_caller(false);
}

void swapdev_review(struct swapdev *swapdev)
{
	if (swapdev->has_stopped)
		return;
	engine_lock(swapdev->engine);

	const struct export_status status = engine_status(swapdev->engine);
	const struct chip_facts chip = {
		.state = store_state(swapdev->store),
		.allowance = store_allowance(swapdev->store),
		.blocks = nand_info(swapdev->nand)->blocks,
		.holds_device = store_capacity_pages(swapdev->store, 0) >= swapdev->pages,
	};

	engine_unlock(swapdev->engine);
	if (status.has_ended) {
		lose_device(swapdev);
		return;
	}

	enum trouble before = swapdev->trouble;
	bool may_kill = ev_now(swapdev->loop) >= swapdev->no_kill_until;
	uint64_t overdrawn_erases = chip.allowance.overdrawn_erases;

	swapdev->trouble = policy_trouble(before, &chip);
	/* What follows needs a little kernel memory, and none may be left above the watermark. */
	engine_hasten_caller(swapdev->trouble != TROUBLE_NONE);
	if (swapdev->trouble != before)
		tell_of_trouble(swapdev);
	if (status.writes_refused && !swapdev->has_told_of_refusal)
		log_error("neither flash nor RAM has room for a page, so its write has failed; "
			  "the kernel keeps the page");
	swapdev->has_told_of_refusal = status.writes_refused > 0;
	if (before == TROUBLE_NONE || !may_kill)
		swapdev->forgiven_erases = overdrawn_erases;

	bool is_overdrawn =
		overdrawn_erases - swapdev->forgiven_erases >= policy_overdraft_erases(chip.blocks);

	/* While the helper is in swapoff(), the OOM killer would choose it and no other. */
	if (swapdev->command == ACTION_NONE)
		act(swapdev, may_kill && (status.is_stalled || is_overdrawn), status.is_stalled);
	if (status.is_stalled)
		make_room(swapdev);
	plan_review(swapdev);
}

static void on_helper(struct ev_loop *loop, ev_io *watcher, int events)
{
	struct swapdev *swapdev = CONTAINER_OF(watcher, struct swapdev, helper_watcher);
	int status = helper_receive(&swapdev->helper);
	const char *state = swapdev->command == ACTION_SWAP_ON ? "on" : "off";

	(void)events;
	if (status == -EPIPE) {
		ev_io_stop(loop, watcher);
		if (!swapdev->has_stopped)
			lose_device(swapdev);
		return;
	}
	if (status == 0) {
		swapdev->is_suspended = swapdev->command == ACTION_SWAP_OFF;
		log_info("swap on %s is %s", swapdev->device.path, state);
	} else {
		swapdev->no_command_until = ev_now(loop) + RETRY_PAUSE_S;
		/* EINVAL means that somebody else is turning it off. */
		if (status != -EINVAL || swapdev->command == ACTION_SWAP_ON)
			log_warning("cannot turn swap on %s %s, and will try again: %s",
				    swapdev->device.path, state,
				    strerror(status == -EINTR ? ENOMEM : -status));
	}
	swapdev->command = ACTION_NONE;
	swapdev_review(swapdev);
}

static void on_timer(struct ev_loop *loop, ev_timer *timer, int events)
{
	(void)loop, (void)events;
	swapdev_review(CONTAINER_OF(timer, struct swapdev, timer));
}

void swapdev_watch(struct swapdev *swapdev)
{
	ev_io_init(&swapdev->helper_watcher, on_helper, swapdev->helper.socket, EV_READ);
	ev_io_start(swapdev->loop, &swapdev->helper_watcher);
	ev_timer_init(&swapdev->timer, on_timer, 0, 0);
	ev_timer_start(swapdev->loop, &swapdev->timer);
}

void swapdev_stop(struct swapdev *swapdev)
{
	swapdev->is_stopping = true;
	swapdev_review(swapdev);
}
