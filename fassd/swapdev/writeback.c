#include "fassd/swapdev/writeback.h"

#include "common/thread.h"
#include "common/util.h"
#include "fassd/kernel/blockdev.h"
#include "fassd/kernel/clock.h"
#include "fassd/kernel/loan.h"
#include "fassd/kernel/lockdown.h"
#include "fassd/kernel/textfile.h"
#include "fassd/swapdev/census.h"
#include "fassd/swapdev/pressure.h"
#include "fassd/swapdev/throttle.h"

#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

/* Each batch costs a pass through zram's table, and cannot be cut short. */
#define BATCH_BYTES (512 * KIB)

/* Cold pages leave at a pace that leaves the chip and the processor mostly to others. */
#define BATCH_PAUSE_MS 100

/* Memory is looked at only this often, unless zram has changed. */
#define LOOK_PERIOD_MS 2000

/* The kernel tells of a cgroup at its limit this often, even if that only turns its cache over. */
#define ALARM_PERIOD_US 10000

#define IDLE_PAUSE_MS 500
#define CALM_MS 5000

#define IDLE_MARK_PERIOD_MS 60000

/*
 * Refaults are set against about this many of the latest writes. They fade with time too, since
 * a trickle of them over hours does not show that the writes were in vain.
 */
#define REFAULT_WINDOW_PAGES 2048.0
#define REFAULT_WINDOW_MS 300000.0

/* It must keep up with the programs whose pages it takes. */
#define WRITEBACK_NICE (-20)

struct writeback {
	struct writeback_config config;
	pthread_t thread;
	int waker;
	int alarm;
	atomic_bool has_begun;
	atomic_bool is_to_end;
	atomic_bool is_stopping;
	atomic_bool is_throttle_spent;

	pthread_mutex_t zram_lock; /* held over the calls to zram that can take long */
	pthread_mutex_t lock;	   /* over this, and the record's figures */
	uint64_t idle_after_s;
	struct writeback_record *record;

	/* The thread's own. */
	struct zram_figures seen; /* at the last look */
	uint64_t seen_ms;
	bool is_look_due;
	uint64_t written_ms;
	uint64_t counted_ms;
	uint64_t mark_ms;     /* the marked pages have not been touched since */
	uint64_t waste_bytes; /* the least since zram was compacted */
	double recent_writes;
	double recent_refaults;
	bool has_work; /* the chip takes pages, or a census may make room */
	bool lacks_ages;
	bool has_marked_all;
	struct throttle throttle;
	struct aging_plan plan;
	struct census census;
};

/* Unlike a report, the thread can wait for the latest. */
static struct zram_figures figures_of(struct writeback *writeback, bool may_wait)
{
	const bool is_free =
		writeback->has_begun &&
		(may_wait ? pthread_mutex_lock : pthread_mutex_trylock)(&writeback->zram_lock) == 0;
	struct zram_figures figures = {0};

	if (is_free)
		figures = zram_figures(writeback->config.zram);
	pthread_mutex_lock(&writeback->lock);
	if (is_free) {
		figures.reads -= MIN(figures.reads, writeback->record->census_reads);
		writeback->record->figures = figures;
		pthread_mutex_unlock(&writeback->zram_lock);
	}
	figures = writeback->record->figures;
	pthread_mutex_unlock(&writeback->lock);
	return figures;
}

struct zram_figures writeback_figures(struct writeback *writeback)
{
	return figures_of(writeback, false);
}

static double refault_share(struct writeback *writeback, struct zram_figures now)
{
	const double writes = (double)(now.writes - writeback->seen.writes);
	const double kept = REFAULT_WINDOW_PAGES / (REFAULT_WINDOW_PAGES + writes);
	const double unfaded =
		REFAULT_WINDOW_MS / (REFAULT_WINDOW_MS + (double)(clock_ms() - writeback->seen_ms));

	writeback->recent_writes = writeback->recent_writes * kept + writes;
	writeback->recent_refaults = writeback->recent_refaults * kept * unfaded +
				     (double)(now.reads - MIN(now.reads, writeback->seen.reads));
	writeback->recent_refaults = MIN(writeback->recent_refaults, writeback->recent_writes);
	return writeback->recent_refaults / MAX(writeback->recent_writes, 1);
}

struct chip {
	bool is_writing;
	double allowance_share;
	struct aging_stock stock;
};

static struct chip look_at_chip(const struct writeback *writeback, struct zram_figures now)
{
	struct map *map = writeback->config.map;

	pthread_mutex_lock(engine_mutex(writeback->config.engine));

	const struct flashlog_allowance allowance = flashlog_allowance(map_log(map));
	const struct map_stats stats = map_stats(map);
	const bool is_writing = flashlog_state(map_log(map)) == FLASHLOG_WRITING;

	pthread_mutex_unlock(engine_mutex(writeback->config.engine));
	return (struct chip){
		.is_writing = is_writing && stats.room_pages > 0 &&
			      now.backed_pages + 1 < writeback->config.backing_pages,
		.allowance_share =
			allowance.erases < 0
				? 1
				: (double)allowance.erases / (double)MAX(allowance.most_erases, 1),
		.stock = {stats.held_pages, now.backed_pages, stats.room_pages,
			  stats.capacity_pages,
			  .is_calm = clock_ms() - writeback->written_ms >= CALM_MS},
	};
}

static void make_plan(struct writeback *writeback, struct zram_figures now, const struct chip *chip)
{
	struct aging_facts facts = {
		.machine = pressure_of_machine(now.ram_bytes),
		.cgroups = pressure_of_cgroups(now.ram_bytes, now.pages * (unsigned)getpagesize(),
					       writeback->alarm),
		.growth_bytes = now.ram_bytes - MIN(now.ram_bytes, writeback->seen.ram_bytes),
		.was_throttling = writeback->plan.throttles,
		.packed_share =
			(double)now.packed_bytes / getpagesize() /
			(double)MAX(now.pages - MIN(now.pages, now.backed_pages + now.plain_pages),
				    1),
		.refault_share = refault_share(writeback, now),
		.allowance_share = chip->allowance_share,
		.is_stopping = writeback->is_stopping,
		.swapping_ms =
			writeback->record->began_ms ? clock_ms() - writeback->record->began_ms : 0,
	};

	pthread_mutex_lock(&writeback->lock);
	facts.idle_after_s = writeback->idle_after_s;
	pthread_mutex_unlock(&writeback->lock);
	writeback->plan = aging_plan(&facts);
	if (!writeback->record->began_ms && now.packed_bytes >= BATCH_BYTES)
		writeback->record->began_ms = clock_ms();
	writeback->seen = now;
	writeback->seen_ms = clock_ms();
	writeback->is_look_due = false;
}

static void mark(struct writeback *writeback, uint64_t age_s)
{
	const uint64_t now = clock_ms();

	if (age_s && !writeback->lacks_ages)
		writeback->lacks_ages = !zram_mark(writeback->config.zram, age_s);
	if (writeback->lacks_ages)
		age_s = 0;
	writeback->has_marked_all = !age_s;
	if (writeback->has_marked_all)
		zram_mark(writeback->config.zram, 0);
	writeback->mark_ms = now - MIN(now, age_s * 1000);
}

static void compact(struct writeback *writeback)
{
	zram_compact(writeback->config.zram);
	writeback->waste_bytes = UINT64_MAX;
}

/* The kernel compacts zram only when the whole machine is short, and not for a cgroup. */
static void watch_waste(struct writeback *writeback, struct zram_figures now)
{
	const uint64_t waste_bytes = now.ram_bytes - MIN(now.ram_bytes, now.packed_bytes);

	writeback->waste_bytes = MIN(writeback->waste_bytes, waste_bytes);
	if (waste_bytes - writeback->waste_bytes > MAX(now.ram_bytes / 32, 128 * KIB))
		compact(writeback);
}

/* Returns whether there may be more that is due. */
static bool write_oldest(struct writeback *writeback, uint32_t pages)
{
	const uint64_t age_ms = clock_ms() - writeback->mark_ms;
	const uint64_t least_age_ms = writeback->plan.least_age_ms;
	const bool had_marked_all = writeback->has_marked_all;

	if (age_ms < least_age_ms)
		return false;
	pthread_mutex_lock(&writeback->zram_lock);
	zram_write_back(writeback->config.zram, pages);
	pthread_mutex_unlock(&writeback->zram_lock);

	const uint64_t written = figures_of(writeback, true).writes - writeback->seen.writes;

	if (written) {
		compact(writeback);
		writeback->written_ms = clock_ms();
	}
	if (written < pages)
		mark(writeback, aging_next_mark_s(age_ms, least_age_ms));
	return written > 0 || !had_marked_all;
}

static void take_census(struct writeback *writeback)
{
	pthread_mutex_lock(&writeback->zram_lock);

	const uint64_t before = zram_figures(writeback->config.zram).reads;

	census_step(&writeback->census);
	writeback->counted_ms = clock_ms();

	const uint64_t reads = zram_figures(writeback->config.zram).reads - before;

	pthread_mutex_lock(&writeback->lock);
	writeback->record->census_reads += reads;
	pthread_mutex_unlock(&writeback->lock);
	pthread_mutex_unlock(&writeback->zram_lock);
}

/*
 * With nothing to write, the thread must not stand between the machine and the OOM killer. A
 * flusher never calls that, and would spin in the allocator ahead of those who do.
 */
static void set_working(struct writeback *writeback, bool has_work)
{
	if (has_work == writeback->has_work)
		return;
	writeback->has_work = has_work;
	lockdown_io_flusher(has_work);
	setpriority(PRIO_PROCESS, 0, has_work ? WRITEBACK_NICE : 0);
	reserve_note_writer(engine_reserve(writeback->config.engine), has_work);
}

static uint32_t pause_ms(const struct writeback *writeback)
{
	return writeback->has_work ? writeback->plan.pause_ms : IDLE_PAUSE_MS;
}

/* One that has failed must not be repeated at once. */
static bool may_repeat_census(const struct writeback *writeback)
{
	return writeback->written_ms > writeback->counted_ms ||
	       clock_ms() - writeback->counted_ms >= CALM_MS;
}

/* Returns the milliseconds until it is to be called again. */
static uint32_t work(struct writeback *writeback, struct zram_figures now)
{
	const uint64_t batch_pages = MAX(BATCH_BYTES / (unsigned)getpagesize(), 1);
	const struct aging_plan *plan = &writeback->plan;
	const struct chip chip = look_at_chip(writeback, now);
	struct census *census = &writeback->census;
	bool has_more = false;

	make_plan(writeback, now, &chip);
	if (!census->is_running && may_repeat_census(writeback) && aging_wants_census(&chip.stock))
		census_start(census);
	set_working(writeback, chip.is_writing || census->is_running);
	if (throttle_set(&writeback->throttle, plan->throttles, writeback->has_work, clock_ms())) {
		writeback->is_throttle_spent = true;
		ev_async_send(writeback->config.loop, writeback->config.messenger);
	}
	if (census->is_running)
		take_census(writeback);
	if (plan->least_age_ms == AGING_NEVER) {
		/* Without ages, only earlier marks tell the old from the young. */
		if (writeback->lacks_ages && clock_ms() - writeback->mark_ms >= IDLE_MARK_PERIOD_MS)
			mark(writeback, 0);
	} else if (chip.is_writing) {
		watch_waste(writeback, now);
		has_more =
			write_oldest(writeback, (uint32_t)MIN(batch_pages, chip.stock.room_pages));
	} else if (!chip.stock.room_pages) {
		ev_async_send(writeback->config.loop, writeback->config.messenger);
	}
	if (!has_more && !census->is_running)
		return pause_ms(writeback);
	writeback->is_look_due = true;
	return plan->is_urgent ? 0 : MIN(plan->pause_ms, BATCH_PAUSE_MS);
}

static void rest(struct writeback *writeback, uint32_t rest_ms)
{
	struct pollfd events[] = {{writeback->waker, POLLIN, 0}, {writeback->alarm, POLLIN, 0}};
	_Alignas(struct inotify_event) char news[512];
	const uint32_t deaf_us = MIN(rest_ms * 1000, ALARM_PERIOD_US);
	eventfd_t count;

	if (!rest_ms)
		return;
	usleep(deaf_us);
	poll(events, ARRAY_SIZE(events), (int)(rest_ms - deaf_us / 1000));
	if (events[0].revents && eventfd_read(writeback->waker, &count) == 0)
		writeback->is_look_due = true;

	const ssize_t got = events[1].revents ? read(writeback->alarm, news, sizeof(news)) : 0;

	for (ssize_t at = 0; at < got;) {
		const struct inotify_event *event = (const void *)(news + at);

		if (event->mask & IN_CREATE)
			writeback->is_look_due = true;
		at += (ssize_t)(sizeof(*event) + event->len);
	}
}

static bool close_if_device(void *context, int fd)
{
	struct stat status;

	(void)context;
	if (fstat(fd, &status) == 0 &&
	    (S_ISSOCK(status.st_mode) || S_ISBLK(status.st_mode) || S_ISCHR(status.st_mode)))
		close(fd);
	return true;
}

/*
 * A thread that waits for a writeback cannot be killed. It must not keep the devices locked, or the
 * next daemon could not end its wait.
 */
static void leave_devices(void)
{
	if (unshare(CLONE_FILES) == 0)
		textfile_each_number("/proc/thread-self/fd", close_if_device, NULL);
}

/* A dead daemon's thread ends its batch first. A census would miss the pages that are on the way.
 */
static int await_turn(struct writeback *writeback)
{
	int lock;

	while ((lock = zram_try_lock(writeback->config.zram)) < 0 && !writeback->is_to_end)
		usleep(ALARM_PERIOD_US);
	writeback->has_begun = true;
	return lock;
}

static void *run(void *argument)
{
	struct writeback *writeback = argument;

	/* A successor starts at the highest real-time priority. */
	loan_set_priority(0, 0, false);
	leave_devices();

	const int lock = await_turn(writeback);

	/* While it is open, nobody can reset zram, and so give its number to another. */
	writeback->census.fd = blockdev_open(writeback->config.zram->name, O_RDONLY | O_DIRECT);
	/* This finds out whether there are ages. Pages of at least a second are marked. */
	mark(writeback, 1);
	writeback->seen = figures_of(writeback, true);

	struct reserve *reserve = engine_reserve(writeback->config.engine);
	const int gauge = zram_open_gauge(writeback->config.zram);

	for (uint64_t reading = 0; !writeback->is_to_end;) {
		const uint64_t before = reading;
		uint32_t rest_ms = pause_ms(writeback);

		reading = zram_read_gauge(gauge);
		if (reading != before || writeback->plan.throttles || writeback->is_look_due ||
		    clock_ms() - writeback->seen_ms >= LOOK_PERIOD_MS) {
			/* Each step allocates, and memory is short just when it must be quick. */
			reserve_note_writer(
				reserve, writeback->has_work &&
						 (reading != before || writeback->plan.throttles));
			rest_ms = work(writeback, figures_of(writeback, true));
			reserve_note_writer(reserve, false);
		}
		rest(writeback, rest_ms);
	}
	reserve_forget_writer(reserve);
	close(gauge);
	close(lock);
	census_abandon(&writeback->census);
	if (writeback->census.fd >= 0)
		close(writeback->census.fd);
	return NULL;
}

static void destroy(struct writeback *writeback)
{
	if (writeback->waker >= 0)
		close(writeback->waker);
	if (writeback->alarm >= 0)
		close(writeback->alarm);
	free(writeback);
}

struct writeback *writeback_start(const struct writeback_config *config)
{
	struct writeback *writeback = malloc(sizeof(*writeback));

	if (!writeback)
		return NULL;
	*writeback = (struct writeback){
		.config = *config,
		.record = config->record,
		.waker = eventfd(0, EFD_CLOEXEC),
		/* A kernel without inotify has only the timer. */
		.alarm = inotify_init1(IN_CLOEXEC),
		.zram_lock = PTHREAD_MUTEX_INITIALIZER,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.idle_after_s = config->idle_after_s,
		.throttle = {config->engine, config->map, config->throttle,
			     .pages = config->throttle_pages, .state = THROTTLE_ENDING},
		.census = {config->engine, config->map, config->zram,
			   .zram_pages = config->zram_pages},
	};
	if (writeback->waker >= 0 &&
	    thread_start("fassd-zram", run, writeback, &writeback->thread) == 0)
		return writeback;
	destroy(writeback);
	return NULL;
}

void writeback_free(struct writeback *writeback)
{
	if (!writeback)
		return;
	writeback->is_to_end = true;
	eventfd_write(writeback->waker, 1);
	pthread_join(writeback->thread, NULL);
	destroy(writeback);
}

void writeback_configure(struct writeback *writeback, uint64_t idle_after_s, bool is_stopping)
{
	pthread_mutex_lock(&writeback->lock);
	writeback->idle_after_s = idle_after_s;
	pthread_mutex_unlock(&writeback->lock);
	writeback->is_stopping = is_stopping;
	eventfd_write(writeback->waker, 1);
}

bool writeback_take_throttle(struct writeback *writeback)
{
	return atomic_exchange(&writeback->is_throttle_spent, false);
}
