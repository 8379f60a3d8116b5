#include "fassd/swapdev/engine.h"

#include "common/thread.h"
#include "common/util.h"
#include "fassd/driver.h"
#include "fassd/swapdev/logger.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/resource.h>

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
	struct logger *logger;
	struct reserve *reserve;

	pthread_t thread;
	uint64_t progress; /* the thread's own: grows as requests and the chip get further */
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
	ev_prepare news_watcher;
	struct news news;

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

static void before_sleep(struct ev_loop *loop)
{
	struct engine *engine = ev_userdata(loop);
	struct export_status status = engine_status(engine);

	engine->progress = status.pages_written + status.writes_refused + status.pages_read +
			   export_chip_operations(engine->export);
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
	pthread_mutex_lock(&engine->lock);
	ev_run(engine->loop, 0);
	pthread_mutex_unlock(&engine->lock);
	return NULL;
}

struct engine *engine_new(struct ev_loop *loop, void (*on_news)(void *context), void *context)
{
	struct engine *engine = malloc(sizeof(*engine));

	if (!engine)
		return NULL;
	*engine = (struct engine){
		.main_loop = loop,
		.on_news = on_news,
		.context = context,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		/* epoll allocates for each new descriptor. poll, for so few, uses the stack. */
		.loop = ev_loop_new(EVBACKEND_POLL | EVFLAG_NOENV),
	};
	if (!engine->loop) {
		free(engine);
		return NULL;
	}
	ev_async_init(&engine->messenger, on_message);
	ev_async_start(loop, &engine->messenger);
	return engine;
}

static void never(struct ev_loop *loop, ev_timer *timer, int events)
{
	(void)loop, (void)timer, (void)events;
}

/* libev's arrays of timers, pending events and descriptors grow on demand, and never shrink. */
static void grow_arrays(struct ev_loop *loop, ev_async *waker)
{
	ev_timer timers[WATCHERS];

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
}

static int start_threads(struct engine *engine)
{
	engine->logger = logger_start();
	engine->reserve = reserve_new();
	if (!engine->logger || !engine->reserve)
		return -EAGAIN;

	int status = thread_start("fass-swap", run, engine, &engine->thread);

	engine->is_running = status == 0;
	return status ?: reserve_start(engine->reserve);
}

int engine_start(struct engine *engine, struct map *map, const struct export_config *config,
		 const struct export_config *throttle, struct error *error)
{
	engine->nand = config->nand;
	engine->map = map;
	engine->export = export_open(engine->loop, map, config);
	engine->throttle = throttle ? export_open(engine->loop, map, throttle) : NULL;
	if (!engine->export || (throttle && !engine->throttle))
		return error_set(error, -ENOMEM, "out of memory");
	ev_init(&engine->hold_timer, on_hold_tick);
	driver_start(&engine->driver, engine->loop, config->nand, map_log(map));
	ev_async_init(&engine->waker, on_woken);
	ev_async_start(engine->loop, &engine->waker);
	ev_prepare_init(&engine->news_watcher, look_for_news);
	ev_prepare_start(engine->loop, &engine->news_watcher);
	grow_arrays(engine->loop, &engine->waker);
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
