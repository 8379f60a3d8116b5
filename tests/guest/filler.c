/*
 * filler MiB [hold]
 *
 * Fills memory with noise, checks it, and prints the number of pages that were wrong and of those
 * that raised SIGBUS. With "hold" it obeys lines on standard input instead, and answers each:
 * "out" has the kernel swap the memory out, "ring" does so under a hail of signals, and "check"
 * checks it.
 */
#include <err.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <unistd.h>

#define PAGE_WORDS 512
#define PAGES_PER_MIB 256
#define RING_PERIOD_US 1000

struct page {
	uint64_t words[PAGE_WORDS];
};

enum finding {
	RIGHT,
	WRONG,
	LOST,
};

static sigjmp_buf after_bus_error;
static uint64_t salt;

static uint64_t word_at(size_t page, size_t index)
{
	uint64_t word = (salt + page * PAGE_WORDS + index) * 0x9e3779b97f4a7c15;

	word = (word ^ word >> 32) * 0xd6e8feb86659fd93;
	return word ^ word >> 32;
}

static void on_bus_error(int signal)
{
	siglongjmp(after_bus_error, signal);
}

static enum finding examine(const struct page *pages, size_t page)
{
	if (sigsetjmp(after_bus_error, 0))
		return LOST;
	for (size_t index = 0; index < PAGE_WORDS; index++)
		if (pages[page].words[index] != word_at(page, index))
			return WRONG;
	return RIGHT;
}

/* Backwards, because in the order of filling each page would be the last to have been pushed out.
 */
static void check(const struct page *pages, size_t count)
{
	size_t found[LOST + 1] = {0};

	while (count--)
		found[examine(pages, count)]++;
	printf("%zu wrong, %zu lost\n", found[WRONG], found[LOST]);
}

static void on_alarm(int signal)
{
	(void)signal;
}

/* With a period of 0 there are no signals. */
static void page_out(struct page *pages, size_t count, int period_us)
{
	const struct timeval period = {.tv_usec = period_us};

	sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_alarm}, NULL);
	setitimer(ITIMER_REAL, &(struct itimerval){period, period}, NULL);
	if (madvise(pages, count * sizeof(*pages), MADV_PAGEOUT) < 0)
		err(1, "MADV_PAGEOUT");
	setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
	puts("done");
}

int main(int argc, char **argv)
{
	if (argc < 2)
		errx(2, "usage: filler MiB [hold]");
	/* Without its stack it could not tell of the pages that it has lost. */
	if (argc > 2 && mlockall(MCL_CURRENT) < 0)
		err(1, "mlockall");

	size_t count = strtoul(argv[1], NULL, 10) * PAGES_PER_MIB;
	struct page *pages = mmap(NULL, count * sizeof(*pages), PROT_READ | PROT_WRITE,
				  MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	char line[16];

	if (pages == MAP_FAILED)
		err(1, "cannot get %s MiB", argv[1]);
	salt = (uint64_t)getpid() << 40;
	setlinebuf(stdout);
	sigaction(SIGBUS, &(struct sigaction){.sa_handler = on_bus_error, .sa_flags = SA_NODEFER},
		  NULL);
	for (size_t page = 0; page < count; page++)
		for (size_t index = 0; index < PAGE_WORDS; index++)
			pages[page].words[index] = word_at(page, index);
	if (argc == 2)
		check(pages, count);
	while (argc > 2 && fgets(line, sizeof(line), stdin)) {
		if (strcmp(line, "out\n") == 0)
			page_out(pages, count, 0);
		else if (strcmp(line, "ring\n") == 0)
			page_out(pages, count, RING_PERIOD_US);
		else
			check(pages, count);
	}
	return 0;
}
