/*
 * killer STATE KILLS SEED MOST_MS [keepers]
 *
 * Kills the daemon whose state is in that file, each time up to MOST_MS after it has begun to
 * serve. Every fourth kill does not wait for that, and so may hit a takeover. With "keepers", some
 * are for the keeper. It stays in RAM and takes no memory, so that it works while the shell waits
 * for swap.
 */
#include "fassd/takeover/state.h"

#include <err.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#define PATIENCE_MS 60000
#define TAKEOVER_MS 60
#define ANSWERS 4
#define ANSWERS_MS 1000

static void await_other(const _Atomic int32_t *pid, pid_t old, const char *what)
{
	for (unsigned waited_ms = 0; *pid == old || *pid == 0; waited_ms += 2) {
		if (waited_ms > PATIENCE_MS)
			errx(1, "there is no %s", what);
		usleep(2000);
	}
}

/* Kills that came faster than the load gets its pages would always find the same picture. */
static void await_answers(const struct state *state)
{
	const uint32_t before = state->answers;

	for (unsigned waited_ms = 0; state->answers - before < ANSWERS && waited_ms < ANSWERS_MS;
	     waited_ms += 2)
		usleep(2000);
}

int main(int argc, char **argv)
{
	if (argc < 5)
		errx(2, "usage: killer STATE KILLS SEED MOST_MS [keepers]");

	const struct state *state =
		mmap(NULL, sizeof(*state), PROT_READ, MAP_SHARED, open(argv[1], O_RDONLY), 0);
	const unsigned most_ms = (unsigned)strtoul(argv[4], NULL, 10);
	unsigned seed = (unsigned)strtoul(argv[3], NULL, 10);
	pid_t killed = 0;

	if (state == MAP_FAILED || mlockall(MCL_CURRENT) < 0)
		err(1, "cannot map %s", argv[1]);
	setpriority(PRIO_PROCESS, 0, PRIO_MIN);
	for (unsigned long left = strtoul(argv[2], NULL, 10); left > 0; left--) {
		const bool is_early = left % 4 == 0;

		await_other(is_early ? &state->daemon_pid : &state->serving_pid, killed,
			    "successor");
		if (!is_early)
			await_answers(state);
		usleep((unsigned)rand_r(&seed) % (1000 * (is_early ? TAKEOVER_MS : most_ms)));
		if (argc > 5 && !is_early && rand_r(&seed) % 16 == 0) {
			const pid_t keeper = state->keeper_pid;

			kill(keeper, SIGKILL);
			await_other(&state->keeper_pid, keeper, "new keeper");
		}
		while ((killed = state->daemon_pid) == 0)
			usleep(1000);
		kill(killed, SIGKILL);
	}
	await_other(&state->serving_pid, killed, "successor");
	return 0;
}
