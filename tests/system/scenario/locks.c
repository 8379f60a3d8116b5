/* fork() while another thread unmaps memory under a lock that fork() needs. A wrong order hangs. */
#include "tests/system/scenario/region.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <string.h>

/* Lets fork() get as far as it can. With less, a wrong order may pass, but no right one fails. */
#define HEAD_START_US 20000

static sem_t is_locked, is_forking;
static pthread_mutex_t library_lock = PTHREAD_MUTEX_INITIALIZER;

static void announce_fork(void)
{
	EXPECT(sem_post(&is_forking) == 0);
}

static void unmap_during_fork(void)
{
	struct region region = region_map(PAGE);

	EXPECT(sem_post(&is_locked) == 0 && sem_wait(&is_forking) == 0);
	usleep(HEAD_START_US);
	region_unmap(region);
}

static void fork_beside(void *(*holder)(void *))
{
	struct region region = region_paged_out(REGION_BYTES);
	pthread_t thread;

	EXPECT(sem_init(&is_locked, 0, 0) == 0 && sem_init(&is_forking, 0, 0) == 0);
	EXPECT(pthread_atfork(announce_fork, NULL, NULL) == 0);
	EXPECT(pthread_create(&thread, NULL, holder, NULL) == 0);
	EXPECT(sem_wait(&is_locked) == 0);
	pid_t child = child_fork();

	region_check(region);
	if (child == 0)
		_exit(0);
	child_await(child);
	EXPECT(pthread_join(thread, NULL) == 0);
}

static void lock_library(void)
{
	EXPECT(pthread_mutex_lock(&library_lock) == 0);
}

static void unlock_library(void)
{
	EXPECT(pthread_mutex_unlock(&library_lock) == 0);
}

/* Runs before the preload's constructor, as that of a library may. */
static void start_library(int argc, char **argv, char **environment)
{
	(void)environment;
	if (argc > 1 && strcmp(argv[1], "fork_waits_for_an_early_library") == 0)
		EXPECT(pthread_atfork(lock_library, unlock_library, unlock_library) == 0);
}
static void (*const start_library_entry)(int, char **, char **)
	__attribute__((used, section(".preinit_array"))) = start_library;

static void *hold_library(void *unused)
{
	lock_library();
	unmap_during_fork();
	unlock_library();
	return unused;
}

SCENARIO(fork_waits_for_an_early_library, 0)
{
	fork_beside(hold_library);
}

static ssize_t write_slowly(void *cookie, const char *text, size_t bytes)
{
	(void)cookie, (void)text;
	unmap_during_fork();
	return (ssize_t)bytes;
}

/* fflush(NULL) holds the list of streams while it writes. */
static void *hold_streams(void *unused)
{
	FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_slowly});

	EXPECT(stream && fputc('x', stream) != EOF && fflush(NULL) == 0 && fclose(stream) == 0);
	return unused;
}

SCENARIO(fork_waits_for_the_list_of_streams, 0)
{
	fork_beside(hold_streams);
}
