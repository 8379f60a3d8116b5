/*
 * probe first|fork MiB
 * probe sequential|random MiB heap|noise TOUCHES THREADS PAUSE_US
 *
 * Fills memory and times one thing: the first touch of a page, a fork, or touches of pages that
 * are out. Prints the mean, the median and the 99th percentile in microseconds, then keeps its
 * memory until its input ends.
 */
#include "bench/workloads/argument.h"
#include "bench/workloads/heap_page.h"
#include "common/util.h"

#include <err.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define MAX_THREADS 64
#define FORKS 9

struct probe {
	uint64_t *memory;
	size_t pages;
	size_t page_words;
	size_t *order; /* the pages to touch */
	double *times_us;
	size_t count; /* of both */
	size_t threads;
	useconds_t pause_us;
};

struct worker {
	pthread_t thread;
	const struct probe *probe;
	size_t first, end;
};

static double now_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec * 1e6 + (double)now.tv_nsec / 1e3;
}

/* The probe's own tables are shared mappings, which FASS leaves alone. */
static void *map(size_t bytes, int flags)
{
	void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags | MAP_ANONYMOUS, -1, 0);

	if (memory == MAP_FAILED)
		err(1, "cannot map %zu bytes", bytes);
	madvise(memory, bytes, MADV_NOHUGEPAGE);
	return memory;
}

static void fill(const struct probe *probe, bool noise)
{
	uint64_t state = 1;

	for (size_t page = 0; page < probe->pages; page++) {
		uint64_t *words = probe->memory + page * probe->page_words;

		if (noise)
			for (size_t i = 0; i < probe->page_words; i++)
				words[i] = next_random(&state);
		else
			heap_page_fill(words, probe->page_words, &state);
		words[0] = page + 1;
	}
}

/* Only pages that are out now are touched, and each of them once. */
static void choose_pages(struct probe *probe, bool shuffle, size_t most)
{
	unsigned char *resident = map(probe->pages, MAP_SHARED);
	uint64_t state = 2;

	if (mincore(probe->memory, probe->pages * probe->page_words * 8, resident) < 0)
		err(1, "mincore");
	for (size_t page = 0; page < probe->pages; page++)
		if (!(resident[page] & 1))
			probe->order[probe->count++] = page;
	if (!probe->count)
		errx(1, "no page is out");
	for (size_t i = probe->count - 1; shuffle && i > 0; i--) {
		size_t other = (size_t)(next_random(&state) % (i + 1)), page = probe->order[i];

		probe->order[i] = probe->order[other];
		probe->order[other] = page;
	}
	probe->count = MIN(probe->count, most);
}

/* Each touch changes the page, so that it costs a whole eviction later. */
static void *touch(void *argument)
{
	const struct worker *worker = argument;
	const struct probe *probe = worker->probe;

	for (size_t i = worker->first; i < worker->end; i++) {
		volatile uint64_t *words = probe->memory + probe->order[i] * probe->page_words;
		double start = now_us();

		words[1]++;
		probe->times_us[i] = now_us() - start;
		if (words[0] != probe->order[i] + 1)
			errx(1, "page %zu came back wrong", probe->order[i]);
		if (probe->pause_us)
			usleep(probe->pause_us);
	}
	return NULL;
}

static void time_touches(const struct probe *probe)
{
	struct worker workers[MAX_THREADS];

	for (size_t i = 0; i < probe->threads; i++) {
		workers[i] = (struct worker){.probe = probe,
					     .first = probe->count * i / probe->threads,
					     .end = probe->count * (i + 1) / probe->threads};
		if (pthread_create(&workers[i].thread, NULL, touch, &workers[i]))
			errx(1, "cannot start a thread");
	}
	for (size_t i = 0; i < probe->threads; i++)
		pthread_join(workers[i].thread, NULL);
}

static void time_first_touches(struct probe *probe)
{
	for (; probe->count < probe->pages; probe->count++) {
		double start = now_us();

		*(volatile uint64_t *)&probe->memory[probe->count * probe->page_words] = 1;
		probe->times_us[probe->count] = now_us() - start;
	}
}

static void time_forks(struct probe *probe)
{
	for (; probe->count < FORKS; probe->count++) {
		double start = now_us();
		pid_t child = fork();

		if (child == 0)
			_exit(0);
		if (child < 0 || waitpid(child, NULL, 0) < 0)
			err(1, "fork");
		probe->times_us[probe->count] = now_us() - start;
	}
}

static int compare_times(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

int main(int argc, char **argv)
{
	bool random = argc == 7 && strcmp(argv[1], "random") == 0;
	bool sequential = argc == 7 && strcmp(argv[1], "sequential") == 0;
	bool first = argc == 3 && strcmp(argv[1], "first") == 0;
	bool forks = argc == 3 && strcmp(argv[1], "fork") == 0;

	if (!random && !sequential && !first && !forks)
		errx(2, "usage: probe first|fork MiB, or "
			"probe sequential|random MiB heap|noise TOUCHES THREADS PAUSE_US");

	size_t bytes = argument_number(argv[2], 1, SIZE_MAX >> 20) << 20;
	size_t page_bytes = (size_t)sysconf(_SC_PAGESIZE);
	struct probe probe = {
		.memory = map(bytes, MAP_PRIVATE),
		.pages = bytes / page_bytes,
		.page_words = page_bytes / 8,
		.order = map(bytes / page_bytes * sizeof(size_t), MAP_SHARED | MAP_POPULATE),
		.times_us = map(bytes / page_bytes * sizeof(double), MAP_SHARED | MAP_POPULATE),
	};

	if (!first)
		fill(&probe, !forks && strcmp(argv[3], "noise") == 0);
	if (random || sequential) {
		probe.threads = argument_number(argv[5], 1, MAX_THREADS);
		probe.pause_us = (useconds_t)argument_number(argv[6], 0, 999999);
		choose_pages(&probe, random, argument_number(argv[4], 1, SIZE_MAX));
	}

	double start = now_us();

	if (first)
		time_first_touches(&probe);
	else if (forks)
		time_forks(&probe);
	else
		time_touches(&probe);

	double mean = (now_us() - start) / (double)probe.count;

	qsort(probe.times_us, probe.count, sizeof(double), compare_times);
	printf("%f %f %f\n", mean, probe.times_us[probe.count / 2],
	       probe.times_us[probe.count * 99 / 100]);
	fflush(stdout);
	while (getchar() != EOF)
		;
	return 0;
}
