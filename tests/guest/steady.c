/*
 * steady [+]MiB SECONDS [THREADS]
 *
 * Fills memory with pages that compress to about a quarter: that much, or with "+" until that much
 * more is in swap. Then each thread checks and changes its share of them in turn, until the time is
 * up or it gets SIGUSR1. With 0 threads it sleeps instead, and checks once. Prints the number of
 * pages that were wrong. A lost one ends it with SIGBUS.
 */
#include <err.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/sysinfo.h>
#include <time.h>
#include <unistd.h>

#define PAGE_WORDS 512
#define NOISE_WORDS 128
#define PAGES_PER_MIB 256
#define MOST_MIB 1024
#define MAX_THREADS 256
#define STACK_BYTES (128 * (size_t)1024)

struct page {
	uint64_t words[PAGE_WORDS];
};

struct share {
	pthread_t thread;
	struct page *pages;
	size_t count;
};

static time_t end;
static atomic_bool has_had_enough;
static atomic_size_t wrong_pages;

/* A page starts with the number of the pass that wrote it last, so a stale one is wrong too. */
static bool renew(struct page *page, uint64_t pass)
{
	uint64_t word = (uintptr_t)page;
	bool is_right = page->words[0] == pass - 1;

	page->words[0] = pass;
	for (size_t at = 1; at < NOISE_WORDS; at++) {
		word = word * 6364136223846793005 + 1442695040888963407;
		is_right &= page->words[at] == word;
		page->words[at] = word;
	}
	return is_right && page->words[PAGE_WORDS - 1] == 0;
}

/* The first pass is always whole. */
static void *churn(void *argument)
{
	const struct share *share = argument;

	for (uint64_t pass = 1;; pass++) {
		for (size_t at = 0; at < share->count; at++) {
			if (pass > 1 && at % PAGES_PER_MIB == 0 &&
			    (has_had_enough || time(NULL) >= end))
				return NULL;
			wrong_pages += !renew(&share->pages[at], pass);
		}
	}
}

static size_t swapped_mib(void)
{
	struct sysinfo machine = {0};

	sysinfo(&machine);
	return (size_t)((uint64_t)(machine.totalswap - machine.freeswap) * machine.mem_unit >> 20);
}

static struct share fill(const char *size)
{
	bool is_by_swap = size[0] == '+';
	size_t mib = strtoul(size, NULL, 10);
	size_t goal_mib = swapped_mib() + mib;
	size_t most = (is_by_swap ? MOST_MIB : mib) * PAGES_PER_MIB;
	struct share all = {.pages = mmap(NULL, most * sizeof(struct page), PROT_READ | PROT_WRITE,
					  MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0)};

	if (all.pages == MAP_FAILED)
		err(1, "cannot get %s MiB", size);
	while (all.count < most &&
	       !(is_by_swap && all.count % PAGES_PER_MIB == 0 && swapped_mib() >= goal_mib))
		renew(&all.pages[all.count++], 0);
	return all;
}

static void on_enough(int signal)
{
	(void)signal;
	has_had_enough = true;
}

int main(int argc, char **argv)
{
	static struct share shares[MAX_THREADS];
	size_t threads = argc > 3 ? strtoul(argv[3], NULL, 10) : 1;
	pthread_attr_t attributes;

	if (argc < 3 || threads > MAX_THREADS)
		errx(2, "usage: steady [+]MiB SECONDS [THREADS]");
	signal(SIGUSR1, on_enough);

	unsigned seconds = (unsigned)strtoul(argv[2], NULL, 10);
	const struct share all = fill(argv[1]);

	end = time(NULL) + (time_t)seconds;
	if (threads == 0) {
		sleep(seconds);
		threads = 1;
	}
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_BYTES);
	for (size_t at = 0; at < threads; at++) {
		shares[at] = (struct share){.pages = all.pages + all.count / threads * at,
					    .count = all.count / threads};
		if (pthread_create(&shares[at].thread, &attributes, churn, &shares[at]) != 0)
			errx(1, "cannot start a thread");
	}
	for (size_t at = 0; at < threads; at++)
		pthread_join(shares[at].thread, NULL);
	printf("%zu wrong, 0 lost\n", (size_t)wrong_pages);
	return 0;
}
