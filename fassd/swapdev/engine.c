#include "fassd/swapdev/engine.h"

#include "common/thread.h"
#include "common/util.h"
#include "fassd/driver.h"
#include "fassd/swapdev/logger.h"

#include <errno.h>
#include <sched.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

/* More of each kind than the thread ever has. */
#define WATCHERS 16

/* That of the kernel's own workers for block devices. */
#define ENGINE_NICE (-20)

/* Several erases, or a pass through zram's table on a slow processor. */
#define HOLD_TICK_S 0.1

/* What the main thread is woken for when it changes. */
struct news {
	enum flashlog_state state;
	uint32_t bad_blocks;
	bool is_stalled;
	bool has_refused_writes;
	bool has_refused_reads;
	bool has_ended;
};

struct engine {
	struct ev_loop *main_loop;
	ev_async messenger;
	void (*on_news)(void *context);
	void *context;
	struct link *link;
	struct nand_counts *counts;
	struct logger *logger;
	struct reserve *reserve;

	pthread_t thread;
	uint64_t progress; /* the thread's own: grows as requests and the chip get further */
	uint64_t answers;
	sem_t has_begun;
	int begin_status;
	bool is_running;
	pthread_mutex_t lock; /* over all that follows; the thread holds it unless it sleeps */
	struct ev_loop *loop;
	struct nand *nand;
	struct map *map;
	struct export *export;
	struct export *throttle; /* or NULL */
	bool is_to_hold;
	bool has_new_hold;
	ev_timer hold_timer;
	uint64_t held_at; /* the first export's pages, at the timer's last tick */
	struct driver driver;
	ev_async waker;
	ev_timer heart;
	ev_prepare news_watcher;
	struct news news;

	const struct spill *spill; /* that is to be trimmed, or NULL */
	size_t trim_bytes;
	bool is_to_end;
};

pthread_mutex_t *engine_mutex(struct engine *engine)
{
	return &engine->lock;
}

struct export_status engine_status(const struct engine *engine)
{
	struct export_status status = export_status(engine->export);

	if (engine->throttle) {
		const struct export_status more = export_status(engine->throttle);

		status.has_ended |= more.has_ended;
		status.is_waiting |= more.is_waiting;
		status.is_stalled |= more.is_stalled;
		status.pages_read += more.pages_read;
		status.pages_written += more.pages_written;
		status.writes_refused += more.writes_refused;
		status.reads_refused += more.reads_refused;
		status.overhead_bytes += more.overhead_bytes;
	}
	return status;
}

static uint64_t answers_of(struct export_status status)
{
	return status.pages_written + status.writes_refused + status.pages_read;
}

static void before_sleep(struct ev_loop *loop)
{
	struct engine *engine = ev_userdata(loop);
	struct export_status status = engine_status(engine);
	const uint64_t answers = answers_of(status);

	if (answers != engine->answers)
		engine->link->estate->state->answers++;
	engine->answers = answers;
	engine->progress = answers + export_chip_operations(engine->export);
	*engine->counts = nand_counts(engine->nand);
	if (status.is_waiting)
		reserve_note(engine->reserve, RESERVE_VITAL, engine->progress);
	else
		reserve_note(engine->reserve,
			     nand_is_idle(engine->nand) ? RESERVE_REST : RESERVE_CHIP,
			     engine->progress);
	pthread_mutex_unlock(&engine->lock);
}

static void after_sleep(struct ev_loop *loop)
{
	struct engine *engine = ev_userdata(loop);

	reserve_note(engine->reserve, RESERVE_VITAL, engine->progress);
	pthread_mutex_lock(&engine->lock);
}

static void on_message(struct ev_loop *loop, ev_async *watcher, int events)
{
	struct engine *engine = CONTAINER_OF(watcher, struct engine, messenger);

	(void)loop, (void)events;
	engine->on_news(engine->context);
}

static void look_for_news(struct ev_loop *loop, ev_prepare *watcher, int events)
{
	struct engine *engine = CONTAINER_OF(watcher, struct engine, news_watcher);
	struct export_status status = engine_status(engine);
	const struct news old = engine->news;
	const struct news now = {
		.state = flashlog_state(map_log(engine->map)),
		.bad_blocks = flashlog_stats(map_log(engine->map)).bad_blocks,
		.is_stalled = status.is_stalled,
		.has_refused_writes = status.writes_refused > 0,
		.has_refused_reads = status.reads_refused > 0,
		.has_ended = status.has_ended,
	};

	(void)loop, (void)events;
	engine->news = now;
	if (now.state != old.state || now.bad_blocks != old.bad_blocks ||
	    now.is_stalled > old.is_stalled || now.has_refused_writes != old.has_refused_writes ||
	    now.has_refused_reads != old.has_refused_reads || now.has_ended != old.has_ended)
		ev_async_send(engine->main_loop, &engine->messenger);
}

static uint64_t pages_moved(const struct engine *engine)
{
	const struct export_status status = export_status(engine->export);

	return status.pages_written + status.pages_read;
}

static void hold(struct engine *engine, bool is_held)
{
	engine->held_at = pages_moved(engine);
	engine->hold_timer.repeat = is_held ? HOLD_TICK_S : 0;
	ev_timer_again(engine->loop, &engine->hold_timer);
	export_hold(engine->throttle, is_held);
}

static void on_hold_tick(struct ev_loop *loop, ev_timer *timer, int events)
{
	struct engine *engine = CONTAINER_OF(timer, struct engine, hold_timer);

	(void)loop, (void)events;
	hold(engine, pages_moved(engine) != engine->held_at);
}

static void on_woken(struct ev_loop *loop, ev_async *watcher, int events)
{
	struct engine *engine = CONTAINER_OF(watcher, struct engine, waker);

	(void)events;
	if (engine->is_to_end)
		ev_break(loop, EVBREAK_ALL);
	if (engine->spill)
		spill_trim(engine->spill, engine->trim_bytes);
	engine->spill = NULL;
	flashlog_submit(map_log(engine->map));
	/* If the backlog has grown and is full again at once, that is news too. */
	engine->news.is_stalled = false;
	if (engine->has_new_hold && engine->is_to_hold != ev_is_active(&engine->hold_timer))
		hold(engine, engine->is_to_hold);
	engine->has_new_hold = false;
	engine_progress(engine);
}

void engine_progress(void *context)
{
	struct engine *engine = context;

	if (engine->export)
		export_progress(engine->export);
	if (engine->throttle)
		export_progress(engine->throttle);
}

static void *run(void *argument)
{
	struct engine *engine = argument;

	/* On Linux this is for the calling thread alone. */
	setpriority(PRIO_PROCESS, 0, ENGINE_NICE);
	/*
	 * The keeper must learn when this thread has ended. Others may wait in the kernel until a
	 * successor serves, so this one alone has the link's pipe.
	 */
	engine->begin_status = unshare(CLONE_FILES) < 0 ? -errno : 0;
	sem_post(&engine->has_begun);
	pthread_mutex_lock(&engine->lock);
	ev_run(engine->loop, 0);
	pthread_mutex_unlock(&engine->lock);
	return NULL;
}

static void on_beat(struct ev_loop *loop, ev_timer *timer, int events)
{
	(void)loop, (void)events;
	CONTAINER_OF(timer, struct engine, heart)
		->link->estate->state->beats[STATE_SERVING_THREAD]++;
}

struct engine *engine_new(struct ev_loop *loop, struct link *link, struct nand_counts *counts,
			  void (*on_news)(void *context), void *context)
{
	struct engine *engine = malloc(sizeof(*engine));

	if (!engine)
		return NULL;
	*engine = (struct engine){
		.main_loop = loop,
		.on_news = on_news,
		.context = context,
		.link = link,
		.counts = counts,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		/* epoll allocates for each new descriptor. poll, for so few, uses the stack. */
		.loop = ev_loop_new(EVBACKEND_POLL | EVFLAG_NOENV),
	};
	if (!engine->loop) {
		free(engine);
		return NULL;
	}
	sem_init(&engine->has_begun, 0, 0);
	ev_async_init(&engine->messenger, on_message);
	ev_async_start(loop, &engine->messenger);
	return engine;
}

static void never(struct ev_loop *loop, ev_timer *timer, int events)
{
	(void)loop, (void)timer, (void)events;
}

static void ignore(struct ev_loop *loop, ev_io *watcher, int events)
{
	(void)loop, (void)watcher, (void)events;
}

/* libev's arrays of timers, pending events and descriptors grow on demand, and never shrink. */
static void grow_arrays(struct ev_loop *loop, ev_async *waker, const int sockets[2])
{
	ev_timer timers[WATCHERS];
	ev_io ios[2];

	for (size_t at = 0; at < ARRAY_SIZE(ios); at++) {
		ev_io_init(&ios[at], ignore, sockets[at], EV_WRITE);
		ev_io_start(loop, &ios[at]);
	}
	for (size_t at = 0; at < WATCHERS; at++) {
		ev_timer_init(&timers[at], never, 0, 0);
		ev_timer_start(loop, &timers[at]);
	}
	/* Its event has a priority, and so an array, of its own. */
	ev_async_send(loop, waker);
	ev_sleep(0.001);
	ev_run(loop, EVRUN_NOWAIT);
	for (size_t at = 0; at < WATCHERS; at++)
		ev_timer_stop(loop, &timers[at]);
	for (size_t at = 0; at < ARRAY_SIZE(ios); at++)
		ev_io_stop(loop, &ios[at]);
}

static int start_threads(struct engine *engine)
{
	engine->logger = logger_start();
	engine->reserve = reserve_new(engine->link->estate->state->owed_kib);
	if (!engine->logger || !engine->reserve)
		return -EAGAIN;
	pthread_mutex_lock(&engine->lock);

	int status = thread_start("fass-swap", run, engine, &engine->thread);

	engine->is_running = status == 0;
	while (engine->is_running && sem_wait(&engine->has_begun) < 0)
		continue;
	status = status ?: engine->begin_status;
	if (status == 0)
		close(engine->link->exit_fd);
	pthread_mutex_unlock(&engine->lock);
	return status ?: reserve_start(engine->reserve, engine->link->is_successor);
}

int engine_start(struct engine *engine, struct map *map, const struct export_config *config,
		 const struct export_config *throttle, struct error *error)
{
	engine->nand = config->nand;
	engine->map = map;
	ev_init(&engine->hold_timer, on_hold_tick);
	driver_start(&engine->driver, engine->loop, config->nand, map_log(map));
	ev_async_init(&engine->waker, on_woken);
	ev_async_start(engine->loop, &engine->waker);
	ev_prepare_init(&engine->news_watcher, look_for_news);
	/* No call to the chip may come of this: its thread would keep the link's pipe open. */
	grow_arrays(engine->loop, &engine->waker,
		    (int[]){config->socket, (throttle ?: config)->socket});
	engine->export = export_open(engine->loop, map, config);
	engine->throttle = throttle ? export_open(engine->loop, map, throttle) : NULL;
	if (!engine->export || (throttle && !engine->throttle))
		return error_set(error, -ENOMEM, "out of memory");
	engine->answers = answers_of(engine_status(engine));
	ev_prepare_start(engine->loop, &engine->news_watcher);
	ev_timer_init(&engine->heart, on_beat, 0, STATE_BEAT_S);
	ev_timer_again(engine->loop, &engine->heart);
	ev_set_userdata(engine->loop, engine);
	ev_set_loop_release_cb(engine->loop, before_sleep, after_sleep);

	int status = start_threads(engine);

	return status ? error_set(error, status, "cannot start a thread: %s", strerror(-status))
		      : 0;
}

void engine_free(struct engine *engine)
{
	if (!engine)
		return;
	if (engine->is_running) {
		pthread_mutex_lock(&engine->lock);
		engine->is_to_end = true;
		engine_unlock_and_wake(engine);
		pthread_join(engine->thread, NULL);
	}
	reserve_free(engine->reserve);
	logger_stop(engine->logger);
	export_close(engine->export);
	export_close(engine->throttle);
	ev_loop_destroy(engine->loop);
	ev_async_stop(engine->main_loop, &engine->messenger);
	free(engine);
}

struct reserve *engine_reserve(const struct engine *engine)
{
	return engine->reserve;
}

void engine_trim(struct engine *engine, const struct spill *spill, size_t bytes)
{
	engine->spill = spill;
	engine->trim_bytes = bytes;
}

void engine_hold_throttle(struct engine *engine, bool is_held)
{
	pthread_mutex_lock(&engine->lock);
	engine->is_to_hold = is_held;
	engine->has_new_hold = true;
	engine_unlock_and_wake(engine);
}

void engine_unlock_and_wake(struct engine *engine)
{
	pthread_mutex_unlock(&engine->lock);
	ev_async_send(engine->loop, &engine->waker);
}
