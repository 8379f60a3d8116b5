/*
 * interrupter STATE DEVICE
 *
 * Kills the daemon whose state is in that file several times, and times a read of its NBD device
 * after each. It also works out what the vault's commits have cost so far, by making as many again.
 * Prints the members of a JSON object.
 */
#include "fassd/base/vault.h"
#include "fassd/kernel/clock.h"
#include "fassd/takeover/state.h"

#include <err.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#define KILLS 5
#define PAGE_BYTES 4096

/* On average a commit makes fewer changes than this. */
#define CHANGES 2

static double commit_seconds(const struct vault_redo *counts)
{
	static _Alignas(64) char memory[4 * PAGE_BYTES];
	static const char change[PAGE_BYTES];
	const size_t bytes = counts->all_bytes / counts->commits / CHANGES;
	struct vault vault = {.base = memory, .bytes = sizeof(memory)};

	vault_open(&vault, PAGE_BYTES);

	void *place = vault_take(&vault, PAGE_BYTES);
	const uint64_t start_ns = clock_ns();

	for (size_t left = counts->commits; left > 0; left--) {
		for (unsigned at = 0; at < CHANGES; at++)
			vault_stage(&vault, place, change, bytes);
		vault_commit(&vault);
	}
	return (double)(clock_ns() - start_ns) / 1e9;
}

static uint64_t pause_ns(const struct state *state, int device)
{
	static _Alignas(PAGE_BYTES) char page[PAGE_BYTES];
	const uint64_t start_ns = clock_ns();

	if (kill(state->daemon_pid, SIGKILL) < 0 ||
	    pread(device, page, sizeof(page), PAGE_BYTES) < 0)
		err(1, "cannot kill the daemon and read a page");
	return clock_ns() - start_ns;
}

int main(int argc, char **argv)
{
	if (argc != 3)
		errx(2, "usage: interrupter STATE DEVICE");

	const char *file = mmap(NULL, STATE_HEAD_BYTES + PAGE_BYTES, PROT_READ, MAP_SHARED,
				open(argv[1], O_RDONLY), 0);
	const int device = open(argv[2], O_RDONLY | O_DIRECT);
	uint64_t longest_ns = 0;

	if (file == MAP_FAILED || device < 0 || mlockall(MCL_CURRENT) < 0)
		err(1, "cannot open %s and %s", argv[1], argv[2]);
	printf("\"commit_seconds\": %f, ", commit_seconds((const void *)(file + STATE_HEAD_BYTES)));
	for (unsigned kills = 0; kills < KILLS; kills++) {
		const uint64_t ns = pause_ns((const void *)file, device);

		longest_ns = ns > longest_ns ? ns : longest_ns;
		sleep(1);
	}
	printf("\"pause_ms\": %f", (double)longest_ns / 1e6);
	return 0;
}
