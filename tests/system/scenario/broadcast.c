/* Programs that signal each of their threads, and wait for all to answer. */
#include "tests/system/scenario/calls.h"

#include <ctype.h>
#include <dirent.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#define TASKS "/proc/self/task"
#define MAX_THREADS 8
#define PATIENCE_MS 10000
#define FIRST_VALUE 42

struct threads {
	pid_t tid[MAX_THREADS];
	int count;
};

static atomic_int answers;
static atomic_bool is_stopped;
static __thread int own_value = FIRST_VALUE;

static void add(struct threads *threads, const char *name)
{
	EXPECT(threads->count < MAX_THREADS);
	if (*name != '.')
		threads->tid[threads->count++] = (pid_t)strtol(name, NULL, 10);
}

static struct threads list_by_readdir(void)
{
	struct threads threads = {0};
	DIR *folder = opendir(TASKS);

	EXPECT(folder);
	for (const struct dirent *entry; (entry = readdir(folder));)
		add(&threads, entry->d_name);
	closedir(folder);
	return threads;
}

static struct threads list_by_scandir(void)
{
	struct threads threads = {0};
	struct dirent **entries;
	int count = scandir(TASKS, &entries, NULL, alphasort);

	EXPECT(count > 0);
	while (count-- > 0) {
		add(&threads, entries[count]->d_name);
		free(entries[count]);
	}
	free(entries);
	return threads;
}

/* The buffer holds one entry at a time. */
static struct threads list_by_call(long (*call)(long number, ...))
{
	struct threads threads = {0};
	struct dirent64 entry;
	int folder = open(TASKS, O_RDONLY | O_DIRECTORY);

	while (call(SYS_getdents64, (long)folder, &entry, 32L) > 0)
		add(&threads, entry.d_name);
	EXPECT(close(folder) == 0);
	return threads;
}

/* It uses the program's thread-local storage and libc's, and stops its thread as a collector does.
 */
static void answer(int signal)
{
	(void)signal;
	answers += own_value == FIRST_VALUE && toupper('a' + !own_value) == 'A';
	while (is_stopped && gettid() != getpid())
		usleep(1000);
	answers--;
}

static void await_answers(int count)
{
	for (int ms = 0; answers != count; ms++) {
		if (ms == PATIENCE_MS)
			scenario_fail("%d threads have answered, for %d", answers, count);
		usleep(1000);
	}
}

static void stop_the_others(struct threads threads, int signal)
{
	EXPECT(sigaction(signal, &(struct sigaction){.sa_handler = answer}, NULL) == 0);
	is_stopped = true;
	for (int i = 0; i < threads.count; i++)
		EXPECT(call_raw(SYS_tgkill, (long)getpid(), (long)threads.tid[i], (long)signal) ==
		       0);
	await_answers(threads.count - 1);
}

static void continue_the_others(void)
{
	is_stopped = false;
	await_answers(0);
}

static void *idle(void *unused)
{
	for (;;)
		pause();
	return unused;
}

SCENARIO(paging_goes_on_while_the_world_is_stopped, 0)
{
	struct region region = region_paged_out(REGION_BYTES);
	pthread_t thread;

	EXPECT(pthread_create(&thread, NULL, idle, NULL) == 0);

	const struct threads lists[] = {list_by_readdir(), list_by_scandir(),
					list_by_call(syscall)};
	const int signals[] = {SIGUSR1, SIGRTMAX, SIGPWR};

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
		EXPECT(lists[i].count == 2);
		stop_the_others(lists[i], signals[i]);
		region = region_cycle(region);
		continue_the_others();
	}
}

SCENARIO(dormant_process_lists_one_thread, 0)
{
	EXPECT(list_by_readdir().count == 1);
	region_cycle(region_map(REGION_BYTES));
}

/* These find FASS's thread: first the poller, and then the agent. */
SCENARIO(threads_that_are_found_past_libc_answer, 0)
{
	stop_the_others(list_by_call(call_raw), SIGUSR1);

	struct region region = region_paged_out(REGION_BYTES);
	struct threads threads = list_by_call(call_raw);

	continue_the_others();
	/* The poller ends when its handler has returned. */
	while (threads.count > 2)
		threads = list_by_call(call_raw);
	stop_the_others(threads, SIGRTMAX);
	region_check(region_slice(region, 0, PAGE));
	continue_the_others();
	region_cycle(region);
}

/* A directory elsewhere keeps an entry that has the number of FASS's thread for its name. */
SCENARIO(only_threads_are_left_out, 0)
{
	struct region region = region_paged_out(REGION_BYTES);
	struct threads threads = list_by_call(call_raw);
	char folder[] = "/tmp/fass-threads-XXXXXX", name[16];
	struct dirent **entries;

	EXPECT(mkdtemp(folder) && chdir(folder) == 0);
	snprintf(name, sizeof(name), "%d", threads.tid[threads.count - 1]);
	EXPECT(symlink("nowhere", name) == 0);

	int count = scandir(".", &entries, NULL, NULL);

	EXPECT(unlink(name) == 0 && rmdir(folder) == 0 && count == 3);
	region_check(region);
}
