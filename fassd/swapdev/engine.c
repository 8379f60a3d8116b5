#include "fassd/swapdev/engine.h"

#include "common/thread.h"
#include "common/util.h"
#include "fassd/driver.h"
#include "fassd/kernel/lockdown.h"
#include "fassd/kernel/textfile.h"
#include "fassd/swapdev/logger.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

/* More of each kind than the thread ever has. */
#define WATCHERS 16

/* The chip's threads do little but wait, and go first so that the chip is never idle. */
#define ENGINE_PRIORITY 1
#define CHIP_PRIORITY 2

/* What the main thread is woken for when it changes. */
struct news {
	enum store_state state;
	uint64_t overdrawn_erases;
	uint32_t capacity_pages;
	bool is_stalled;
	bool has_refused;
	bool has_ended;
};

struct engine {
	struct ev_loop *main_loop;
	pid_t main_thread;
	ev_async messenger;
	void (*on_news)(void *context);
	void *context;
	struct logger *logger;

	pthread_t thread;
	bool is_running;
	pthread_mutex_t lock; /* over all that follows; the thread holds it unless it sleeps */
	struct ev_loop *loop;
	struct store *store;
	struct export *export;
	struct driver driver;
	ev_async waker;
	ev_prepare news_watcher;
	struct news news;

	bool is_to_end;
	bool has_new_config;
	struct store_config config;
};

void engine_lock(struct engine *engine)
{
	pthread_mutex_lock(&engine->lock);
}

void engine_unlock(struct engine *engine)
{
	pthread_mutex_unlock(&engine->lock);
}

static void before_sleep(struct ev_loop *loop)
{
	engine_unlock(ev_userdata(loop));
}

static void after_sleep(struct ev_loop *loop)
{
	engine_lock(ev_userdata(loop));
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
	struct export_status status = export_status(engine->export);
	const struct news old = engine->news;
	const struct news now = {
		.state = store_state(engine->store),
		.overdrawn_erases = store_allowance(engine->store).overdrawn_erases,
		.capacity_pages = store_capacity_pages(engine->store, 0),
		.is_stalled = status.is_stalled,
		.has_refused = status.writes_refused > 0,
		.has_ended = status.has_ended,
	};

	(void)loop, (void)events;
	engine->news = now;
	if (now.state != old.state || now.overdrawn_erases != old.overdrawn_erases ||
	    now.capacity_pages != old.capacity_pages || now.is_stalled != old.is_stalled ||
	    now.has_refused != old.has_refused || now.has_ended != old.has_ended)
		ev_async_send(engine->main_loop, &engine->messenger);
}

static void on_woken(struct ev_loop *loop, ev_async *watcher, int events)
{
	struct engine *engine = CONTAINER_OF(watcher, struct engine, waker);

	(void)events;
	if (engine->is_to_end)
		ev_break(loop, EVBREAK_ALL);
	if (engine->has_new_config) {
		store_reconfigure(engine->store, &engine->config);
		ev_async_send(engine->main_loop, &engine->messenger);
	}
	engine->has_new_config = false;
	/* If the pool has grown and is full again at once, that is news too. */
	engine->news.is_stalled = false;
	export_progress(engine->export);
}

static void on_progress(void *context)
{
	struct engine *engine = context;

	if (engine->export)
		export_progress(engine->export);
}

static void *run(void *argument)
{
	struct engine *engine = argument;

	engine_lock(engine);
	ev_run(engine->loop, 0);
	engine_unlock(engine);
	return NULL;
}

struct engine *engine_new(struct ev_loop *loop, void (*on_news)(void *context), void *context)
{
	struct engine *engine = malloc(sizeof(*engine));

	if (!engine)
		return NULL;
	*engine = (struct engine){
		.main_loop = loop,
		.main_thread = (pid_t)syscall(SYS_gettid),
		.on_news = on_news,
		.context = context,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		/* epoll allocates whenever a descriptor is added. poll, for so few, uses the stack.
		 */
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

struct store_hooks engine_hooks(struct engine *engine)
{
	return (struct store_hooks){.context = engine, .progress = on_progress};
}

static void never(struct ev_loop *loop, ev_timer *timer, int events)
{
	(void)loop, (void)timer, (void)events;
}

/* libev's arrays of timers, of pending events and of descriptors grow on demand, and never shrink.
 */
static void grow_arrays(struct ev_loop *loop)
{
	ev_timer timers[WATCHERS];

	for (size_t at = 0; at < WATCHERS; at++) {
		ev_timer_init(&timers[at], never, 0, 0);
		ev_timer_start(loop, &timers[at]);
	}
	ev_sleep(0.001);
	ev_run(loop, EVRUN_NOWAIT);
	for (size_t at = 0; at < WATCHERS; at++)
		ev_timer_stop(loop, &timers[at]);
}

/* musl's sched_setscheduler() only fails, because the system call is for one thread. */
static int set_priority(pid_t thread, int priority)
{
	return (int)syscall(SYS_sched_setscheduler, thread, priority ? SCHED_FIFO : SCHED_OTHER,
			    &(struct sched_param){.sched_priority = priority});
}

static bool hasten_chip_thread(void *context, int thread)
{
	if (thread != ((struct engine *)context)->main_thread)
		set_priority(thread, CHIP_PRIORITY);
	return true;
}

/*
 * The kernel still allocates for these threads: a buffer for each reply, and one for each transfer
 * of the chip. Each is a page or less. A real-time thread may take it from below the minimum
 * watermark, where other programs have to reclaim first.
 */
static int start_thread(struct engine *engine, struct error *error)
{
	if (set_priority(0, ENGINE_PRIORITY) < 0)
		return error_set(error, -errno,
				 "mode = system needs real-time priority, which is refused: %s; "
				 "grant CAP_SYS_NICE, and real-time runtime if its cgroup has none",
				 strerror(errno));
	textfile_each_number("/proc/self/task", hasten_chip_thread, engine);

	/* A new thread has the priority of the one that starts it. */
	engine_hasten_caller(false);
	engine->logger = logger_start();
	engine_hasten_caller(true);

	int status =
		engine->logger ? thread_start("fass-swap", run, engine, &engine->thread) : -EAGAIN;

	engine_hasten_caller(false);
	engine->is_running = status == 0;
	return status < 0 ? error_set(error, status, "cannot start a thread: %s", strerror(-status))
			  : 0;
}

int engine_start(struct engine *engine, struct nand *nand, struct store *store,
		 const struct export_config *config, struct error *error)
{
	engine->store = store;
	engine->export = export_open(engine->loop, store, config);
	if (!engine->export)
		return error_set(error, -ENOMEM, "out of memory");
	driver_start(&engine->driver, engine->loop, nand, store);
	ev_async_init(&engine->waker, on_woken);
	ev_async_start(engine->loop, &engine->waker);
	ev_prepare_init(&engine->news_watcher, look_for_news);
	ev_prepare_start(engine->loop, &engine->news_watcher);
	grow_arrays(engine->loop);
	ev_set_userdata(engine->loop, engine);
	ev_set_loop_release_cb(engine->loop, before_sleep, after_sleep);

	int status = lockdown_all_memory();

	if (status < 0)
		return error_set(error, status,
				 "mode = system cannot lock its memory: %s; grant CAP_IPC_LOCK",
				 strerror(-status));
	return start_thread(engine, error);
}

void engine_free(struct engine *engine)
{
	if (!engine)
		return;
	if (engine->is_running) {
		engine_lock(engine);
		engine->is_to_end = true;
		engine_unlock(engine);
		ev_async_send(engine->loop, &engine->waker);
		pthread_join(engine->thread, NULL);
	}
	logger_stop(engine->logger);
	export_close(engine->export);
	ev_loop_destroy(engine->loop);
	ev_async_stop(engine->main_loop, &engine->messenger);
	free(engine);
}

void engine_hasten_caller(bool is_urgent)
{
	set_priority(0, is_urgent ? ENGINE_PRIORITY : 0);
}

struct export_status engine_status(const struct engine *engine)
{
	return export_status(engine->export);
}

void engine_reconfigure(struct engine *engine, const struct store_config *config)
{
	engine_lock(engine);
	engine->config = *config;
	engine->has_new_config = true;
	engine_unlock(engine);
	ev_async_send(engine->loop, &engine->waker);
}

/* All memory is locked, so the new mapping has its pages by the time that it is handed over. */
int engine_enlarge_pool(struct engine *engine, size_t bytes)
{
	struct table memory = {0};

	if (table_reserve(&memory, bytes) < 0)
		return -ENOMEM;
	engine_lock(engine);
	store_exchange_pool(engine->store, &memory);
	engine_unlock(engine);
	ev_async_send(engine->loop, &engine->waker);
	table_free(&memory);
	return 0;
}
