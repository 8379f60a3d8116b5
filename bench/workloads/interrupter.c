/*
 * interrupter STATE [DEVICE]
 *
 * Kills the daemon whose state is in that file several times, and times a read of its NBD device
 * after each, or else a touch of a page that is out. It also works out what the vault's commits
 * have cost so far, by making as many again. Prints the members of a JSON object.
 */
#include "fassd/base/vault.h"
#include "fassd/kernel/clock.h"
#include "fassd/mode/holdings.h"

#include <err.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define KILLS 5
#define PAGE_BYTES 4096
#define HEAP_BYTES (8 * MIB) /* twice the budget */

/* On average a commit makes fewer changes than this. */
#define CHANGES 2

static double commit_seconds(int file, uint64_t offset)
{
	struct vault_redo counts;

	if (pread(file, &counts, sizeof(counts), (off_t)(STATE_HEAD_BYTES + offset)) < 0)
		err(1, "cannot read the state");

	static _Alignas(64) char memory[4 * PAGE_BYTES];
	static const char change[PAGE_BYTES];
	const size_t bytes = counts.all_bytes / counts.commits / CHANGES;
	struct vault vault = {.base = memory, .bytes = sizeof(memory)};

	vault_open(&vault, PAGE_BYTES);

	void *place = vault_take(&vault, PAGE_BYTES);
	const uint64_t start_ns = clock_ns();

	for (size_t left = counts.commits; left > 0; left--) {
		for (unsigned at = 0; at < CHANGES; at++)
			vault_stage(&vault, place, change, bytes);
		vault_commit(&vault);
	}
	return (double)(clock_ns() - start_ns) / 1e9;
}

static uint64_t pause_ns(const struct state *state, int device, const volatile char *out)
{
	static _Alignas(PAGE_BYTES) char page[PAGE_BYTES];
	const uint64_t start_ns = clock_ns();

	if (kill(state->daemon_pid, SIGKILL) < 0 ||
	    (out ? *out != 1 : pread(device, page, sizeof(page), PAGE_BYTES) < 0))
		err(1, "cannot kill the daemon and read a page");
	return clock_ns() - start_ns;
}

int main(int argc, char **argv)
{
	if (argc != 2 && argc != 3)
		errx(2, "usage: interrupter STATE [DEVICE]");

	const int file = open(argv[1], O_RDONLY);
	struct state *state = mmap(NULL, STATE_HEAD_BYTES, PROT_READ, MAP_SHARED, file, 0);
	const int device = argc == 3 ? open(argv[2], O_RDONLY | O_DIRECT) : -1;
	char *heap = argc == 2 ? malloc(HEAP_BYTES) : NULL;
	uint64_t longest_ns = 0;

	if (state == MAP_FAILED || (!heap && (device < 0 || mlockall(MCL_CURRENT) < 0)))
		err(1, "cannot open the state and the device");
	printf("\"commit_seconds\": %f, ",
	       commit_seconds(file, 0) +
		       (heap ? commit_seconds(file, programs_record(state)->pool_vault_bytes) : 0));
	if (heap)
		memset(heap, 1, HEAP_BYTES);
	for (size_t kills = 1; kills <= KILLS; kills++) {
		const uint64_t ns = pause_ns(state, device, heap ? heap + kills * 128 * KIB : NULL);

		longest_ns = MAX(longest_ns, ns);
		sleep(1);
	}
	printf("\"pause_ms\": %f", (double)longest_ns / 1e6);
	free(heap);
	return 0;
}
