#include "fassd/driver.h"

#include "common/util.h"

static void on_chip(struct ev_loop *loop, ev_io *watcher, int events)
{
	(void)loop, (void)events;
	flashlog_run(CONTAINER_OF(watcher, struct driver, chip)->log);
}

static void on_timer(struct ev_loop *loop, ev_timer *timer, int events)
{
	(void)loop, (void)events;
	flashlog_run(CONTAINER_OF(timer, struct driver, timer)->log);
}

/* Runs after the front end has done its own work, before the loop sleeps. */
static void plan(struct ev_loop *loop, ev_prepare *watcher, int events)
{
	struct driver *driver = CONTAINER_OF(watcher, struct driver, planner);
	ev_timer *timer = &driver->timer;
	uint32_t timeout_s = flashlog_timeout_s(driver->log);

	(void)events;
	if (flashlog_has_work(driver->log)) {
		ev_timer_stop(loop, timer);
		ev_timer_set(timer, -1, 0);
		ev_timer_start(loop, timer);
		return;
	}
	if (timeout_s && ev_is_active(timer) && ev_timer_remaining(loop, timer) <= timeout_s)
		return;
	ev_timer_stop(loop, timer);
	ev_timer_set(timer, timeout_s, 0);
	if (timeout_s)
		ev_timer_start(loop, timer);
}

void driver_start(struct driver *driver, struct ev_loop *loop, struct nand *nand,
		  struct flashlog *log)
{
	driver->log = log;
	ev_io_init(&driver->chip, on_chip, nand_fd(nand), EV_READ);
	ev_io_start(loop, &driver->chip);
	ev_timer_init(&driver->timer, on_timer, 0, 0);
	ev_prepare_init(&driver->planner, plan);
	ev_prepare_start(loop, &driver->planner);
}

void driver_stop(struct driver *driver, struct ev_loop *loop)
{
	ev_io_stop(loop, &driver->chip);
	ev_timer_stop(loop, &driver->timer);
	ev_prepare_stop(loop, &driver->planner);
}
