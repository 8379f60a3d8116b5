/* fass-bench capacity: the most data that a small machine holds, under each way to swap. */
#include "bench/harness/child.h"
#include "bench/harness/fatal.h"
#include "bench/harness/guest.h"
#include "bench/harness/memory.h"
#include "bench/tables.h"

/* 128 MiB, and 66 for the chip. */
#define GUEST "VMRUN_MEM=194 " GUEST_BOARD

static const struct guest_system systems[] = {
	{"none", "no swap"},
	{"zram", "zram"},
	{"mtdswap", "mtdswap"},
	{"system", "FASS system"},
	{"direct", "FASS system, no zram"},
	{0},
};

static const struct column columns[] = {
	{"system", "System", CELL_TEXT},
	{"held_mib", "Held, MiB", CELL_COUNT},
	{"page_programs", "Programs", CELL_COUNT},
	{0},
};

static json_t *measure(const struct bench *bench, const char *layers)
{
	AUTO_FREE char *daemon = shell_quote(bench->daemon ? bench->daemon : "fassd");
	AUTO_FREE char *command =
		text_new("capacity-case %s %s%s", layers, daemon, bench->settings);

	progress("filling the machine under %s", layers);
	return guest_run(GUEST, command);
}

void bench_capacity(struct bench *bench)
{
	guest_table(bench, "capacity", columns, systems, measure);
}
