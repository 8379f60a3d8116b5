/* The main thread's part: sizes the backlog by the policy, follows the helper, and says why. */
#include "fassd/swapdev/swapdev.h"

#include "common/log.h"
#include "common/units.h"
#include "common/util.h"
#include "fassd/kernel/headroom.h"
#include "fassd/kernel/process.h"
#include "fassd/swapdev/swaps.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

/* Nothing announces that the backlog has emptied, or that the allowance has grown. */
#define DRAINING_PERIOD_S 0.1
#define TROUBLED_PERIOD_S 1

#define HELPER_PAUSE_S 0.2

static void tell_of_trouble(const struct swapdev *swapdev)
{
	const char *flash = nand_info(swapdev->nand)->device;

	switch (swapdev->trouble) {
	case FLASHLOG_WRITING:
		log_info("%s is being written as usual again", flash);
		break;
	case FLASHLOG_RATIONED:
		log_warning("%s has spent the write allowance that min-lifetime gives it: pages "
			    "stay in RAM, compressed, until more has gathered; use less memory or "
			    "lower min-lifetime",
			    flash);
		break;
	case FLASHLOG_FULL:
		if (swapdev_has_zram(swapdev))
			log_warning("%s is full: further pages stay in zram", flash);
		else
			log_error("%s has too many bad blocks to hold all of %s: the rest stays in "
				  "RAM, "
				  "compressed; restart fassd for a smaller one",
				  flash, swapdev_area_path(swapdev));
		break;
	case FLASHLOG_FAILED:
		log_error("%s keeps failing or does not answer, and is not being written: pages "
			  "stay in RAM, compressed; check the chip and its write protection",
			  flash);
		break;
	}
}

static void tell_of_refusals(struct swapdev *swapdev, struct export_status status)
{
	if (status.writes_refused && !swapdev->told.writes_refused)
		log_error("neither flash nor RAM has room for a page, so its write has failed; "
			  "the kernel keeps the page");
	if (status.reads_refused && !swapdev->told.reads_refused)
		log_error("%s does not answer, and reads fill the queue of %s; failing some of "
			  "them, which costs programs their pages, so that the machine can go on",
			  nand_info(swapdev->nand)->device, swapdev_device(swapdev)->path);
	swapdev->told = status;
}

static void end(struct swapdev *swapdev, enum swapdev_phase phase)
{
	swapdev->phase = phase;
	ev_break(swapdev->loop, EVBREAK_ALL);
}

static void resize_backlog(struct swapdev *swapdev, size_t bytes)
{
	struct spill *spill = &swapdev->spill;

	bytes = MIN(bytes, spill->most_bytes);
	if (bytes > spill->bytes) {
		pthread_mutex_lock(engine_mutex(swapdev->engine));
		engine_trim(swapdev->engine, NULL, 0);
		pthread_mutex_unlock(engine_mutex(swapdev->engine));
		if (spill_grow(spill, bytes) < 0)
			return;
	}
	/* A stalled engine answers each such call with news, so one in vain would start a loop. */
	if (bytes == swapdev->backlog_bytes && bytes == spill->bytes)
		return;
	swapdev->backlog_bytes = bytes;
	pthread_mutex_lock(engine_mutex(swapdev->engine));
	map_lend(swapdev->map, bytes);

	const size_t used_bytes = map_stats(swapdev->map).backlog_bytes;
	const size_t kept_bytes = MAX(bytes, used_bytes);

	if (kept_bytes < spill->bytes)
		engine_trim(swapdev->engine, spill, kept_bytes);
	spill->bytes = kept_bytes;
	engine_unlock_and_wake(swapdev->engine);
}

/*
 * While the machine has RAM to spare, the backlog can take the pages at no cost to the chip. But to
 * wait until none is left would be too late: swapping frees nothing meanwhile, so the kernel fills
 * the whole device while it still has page cache, and then kills.
 */
static void consider_overdraft(struct swapdev *swapdev, const struct chip_facts *chip,
			       size_t backlog_bytes)
{
	uint32_t erases = policy_overdraft_erases(
		chip->blocks, chip->allowance.overdrawn_erases - swapdev->record->earned_erases);

	if (!erases || headroom_of_machine().bytes / 2 > (int64_t)backlog_bytes)
		return;
	pthread_mutex_lock(engine_mutex(swapdev->engine));
	flashlog_overdraw(map_log(swapdev->map), chip->allowance.overdrawn_erases + erases);
	engine_unlock_and_wake(swapdev->engine);
}

static void plan_review(struct swapdev *swapdev, bool is_draining)
{
	if (is_draining && swapdev->spill.bytes > policy_least_backlog_bytes(swapdev->page_bytes))
		swapdev->timer.repeat = DRAINING_PERIOD_S;
	else
		swapdev->timer.repeat =
			swapdev->trouble == FLASHLOG_WRITING ? 0 : TROUBLED_PERIOD_S;
	ev_timer_again(swapdev->loop, &swapdev->timer);
}

/* Behind zram, a full chip counts as that until a good part of it is free again. */
static bool has_room(const struct swapdev *swapdev)
{
	const struct map_stats map = map_stats(swapdev->map);

	if (!swapdev_has_zram(swapdev))
		return map.capacity_pages >= swapdev->record->pages;
	return map.room_pages > (swapdev->trouble == FLASHLOG_FULL ? map.capacity_pages / 16 : 0);
}

static void review(struct swapdev *swapdev, bool may_shrink)
{
	pthread_mutex_lock(engine_mutex(swapdev->engine));

	const struct export_status status = engine_status(swapdev->engine);
	const struct chip_facts chip = {
		.state = flashlog_state(map_log(swapdev->map)),
		.allowance = flashlog_allowance(map_log(swapdev->map)),
		.blocks = nand_info(swapdev->nand)->blocks,
		.has_room = has_room(swapdev),
	};
	const struct backlog_facts backlog = {
		.page_bytes = swapdev->page_bytes,
		.limit_bytes = swapdev->backlog_bytes,
		.used_bytes = map_stats(swapdev->map).backlog_bytes,
		.is_stalled = status.is_stalled,
		.is_draining = chip.state == FLASHLOG_WRITING,
	};
	const enum flashlog_state before = swapdev->trouble;

	pthread_mutex_unlock(engine_mutex(swapdev->engine));
	if (status.has_ended) {
		log_error("%s has been disconnected", swapdev_device(swapdev)->path);
		end(swapdev, SWAPDEV_LOST);
		return;
	}
	swapdev->record->trouble = swapdev->trouble = policy_trouble(before, &chip);
	if (swapdev->trouble == FLASHLOG_WRITING)
		swapdev->record->earned_erases = chip.allowance.overdrawn_erases;
	if (status.is_stalled || may_shrink)
		resize_backlog(swapdev, policy_backlog_bytes(&backlog));
	if (!swapdev_has_zram(swapdev) && backlog.used_bytes && chip.state == FLASHLOG_RATIONED)
		consider_overdraft(swapdev, &chip, backlog.used_bytes);
	if (swapdev->trouble != before)
		tell_of_trouble(swapdev);
	tell_of_refusals(swapdev, status);
	plan_review(swapdev, backlog.is_draining);
}

void swapdev_review(struct swapdev *swapdev)
{
	if (!swapdev_has_ended(swapdev))
		review(swapdev, false);
}

static void on_timer(struct ev_loop *loop, ev_timer *timer, int events)
{
	struct swapdev *swapdev = CONTAINER_OF(timer, struct swapdev, timer);

	(void)loop, (void)events;
	if (!swapdev_has_ended(swapdev))
		review(swapdev, true);
}

static void ask_helper_again(const struct swapdev *swapdev)
{
	send(swapdev->helper, "", 1, MSG_NOSIGNAL | MSG_DONTWAIT);
}

/* If the keeper cannot start one, the socket hangs up as if it had died. */
static void start_helper(struct swapdev *swapdev)
{
	int pair[2];

	ev_timer_again(swapdev->loop, &swapdev->helper_timer);
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return;
	ev_timer_stop(swapdev->loop, &swapdev->helper_timer);
	link_ask_for_chore(swapdev->link, HELPER_STOP, pair[1]);
	close(pair[1]);
	swapdev->helper = pair[0];
	ev_io_set(&swapdev->helper_watcher, swapdev->helper, EV_READ);
	ev_io_start(swapdev->loop, &swapdev->helper_watcher);
}

static void on_helper_due(struct ev_loop *loop, ev_timer *timer, int events)
{
	(void)loop, (void)events;
	start_helper(CONTAINER_OF(timer, struct swapdev, helper_timer));
}

static void note_waiting(struct swapdev *swapdev)
{
	swapdev->phase = SWAPDEV_WAITING;
	if (strncmp(process_name(1).text, "systemd", strlen("systemd")) == 0)
		link_outlast_shutdown(swapdev->link);
	if (!swapdev->has_told_of_waiting)
		log_warning("the %s in swap would not fit in RAM: serving on until they do",
			    units_size(swaps_usage(device_area(swapdev_device(swapdev))).used_bytes)
				    .text);
	swapdev->has_told_of_waiting = true;
}

/* The writeback may have turned the throttle on since the helper looked. */
static void note_off(struct swapdev *swapdev)
{
	const struct device *throttle = &swapdev->devices[DEVICE_THROTTLE];

	ev_async_stop(swapdev->loop, &swapdev->messenger);
	writeback_free(swapdev->writeback);
	swapdev->writeback = NULL;
	if (throttle->fd >= 0 && swaps_usage(throttle->name).is_on) {
		ask_helper_again(swapdev);
		return;
	}
	log_info("swap on %s is off", swapdev_area_path(swapdev));
	end(swapdev, SWAPDEV_STOPPED);
}

static void on_helper(struct ev_loop *loop, ev_io *watcher, int events)
{
	struct swapdev *swapdev = CONTAINER_OF(watcher, struct swapdev, helper_watcher);

	(void)events;
	if (swapdev_has_ended(swapdev))
		return;
	switch (helper_receive(swapdev->helper)) {
	case HELPER_WORKING:
		swapdev->phase = SWAPDEV_STOPPING;
		break;
	case HELPER_WAITING:
		note_waiting(swapdev);
		break;
	case HELPER_OFF:
		note_off(swapdev);
		break;
	case HELPER_HALTING:
		note_waiting(swapdev);
		ev_io_stop(loop, watcher);
		break;
	case HELPER_DEAD:
		ev_io_stop(loop, watcher);
		close(swapdev->helper);
		swapdev->helper = -1;
		ev_timer_again(loop, &swapdev->helper_timer);
		break;
	}
}

static void on_message(struct ev_loop *loop, ev_async *watcher, int events)
{
	struct swapdev *swapdev = CONTAINER_OF(watcher, struct swapdev, messenger);

	(void)loop, (void)events;
	if (writeback_take_throttle(swapdev->writeback))
		link_ask_for_chore(swapdev->link, HELPER_END_THROTTLE, -1);
	swapdev_review(swapdev);
}

void swapdev_configure(struct swapdev *swapdev, struct flashlog_limits limits,
		       uint64_t idle_after_s)
{
	pthread_mutex_lock(engine_mutex(swapdev->engine));
	flashlog_limit(map_log(swapdev->map), limits);
	engine_unlock_and_wake(swapdev->engine);
	swapdev->idle_after_s = idle_after_s;
	if (swapdev->writeback)
		writeback_configure(swapdev->writeback, idle_after_s,
				    swapdev->phase != SWAPDEV_SERVING);
	swapdev_review(swapdev);
}

void swapdev_watch(struct swapdev *swapdev)
{
	ev_async_init(&swapdev->messenger, on_message);
	ev_async_start(swapdev->loop, &swapdev->messenger);
	ev_init(&swapdev->helper_watcher, on_helper);
	ev_timer_init(&swapdev->helper_timer, on_helper_due, 0, HELPER_PAUSE_S);
	ev_timer_init(&swapdev->timer, on_timer, 0, 0);
}

void swapdev_stop(struct swapdev *swapdev)
{
	if (swapdev->phase == SWAPDEV_SERVING)
		swapdev->phase = SWAPDEV_STOPPING;
	if (swapdev->writeback)
		writeback_configure(swapdev->writeback, swapdev->idle_after_s, true);
	if (swapdev->helper >= 0)
		ask_helper_again(swapdev);
	else if (!swapdev_has_ended(swapdev))
		start_helper(swapdev);
}
