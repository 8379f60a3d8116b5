#include "fassctl/metrics.h"

#include "common/units.h"
#include "common/util.h"
#include "fassctl/report.h"

#include <inttypes.h>
#include <string.h>

/* The daemon's buckets are finer, and end one microsecond below each of these powers of two. */
#define FIRST_BUCKET_US 16
#define LAST_BUCKET_US 1048576

/*
 * A name that ends in _total is a counter's. A figure that is null or missing is left out. True and
 * false are 1 and 0.
 */
struct metric {
	const char *name;
	const char *path;
	double scale;
	const char *help;
};

static const struct metric common_metrics[] = {
	{"uptime_seconds", "uptime_s", 1, "Time since the daemon started."},
	{"restricted", "restricted", 1,
	 "Whether counters are left out, as the reader is not root."},
	{"pool_bytes", "memory.pool_bytes", 1, "RAM that compressed pages take."},
	{"swapped_bytes", "memory.swapped_bytes", 1, "Memory that is out, at its full size."},
	{"overhead_bytes", "memory.overhead_bytes", 1,
	 "RAM that the daemon takes beside the pool."},
	{"tables_bytes", "memory.tables_bytes", 1, "The part of that in tables and buffers."},
	{"processes_killed_total", "processes_killed", 1, "Processes that FASS has killed."},
	{"pages_lost_in_crashes_total", "pages_lost_in_crashes", 1,
	 "Pages that were lost with earlier daemons since the machine started."},
	{"daemon_pid", "daemon.pid", 1, "The process that serves pages."},
	{"daemon_keeper_pid", "daemon.keeper_pid", 1, "Its keeper."},
	{"daemon_takeovers_total", "daemon.takeovers", 1,
	 "Daemons that have taken over, after a crash, a stall or a restart."},
	{"stopping", "stopping", 1, "Whether the daemon has been told to stop."},
	{"stop_waiting", "stop_waiting", 1, "Whether that waits for the pages to fit in RAM."},
	{"swap_on", "swap.on", 1, "Whether the kernel swaps to the device."},
	{"swap_size_bytes", "swap.size_bytes", 1, "The size of the swap device."},
	{"swap_in_zram_bytes", "swap.in_zram_bytes", 1, "Pages in zram, at their full size."},
	{"swap_zram_ram_bytes", "swap.zram_ram_bytes", 1, "RAM that zram takes for them."},
	{"swap_on_flash_bytes", "swap.on_flash_bytes", 1, "Pages on flash, at their full size."},
	{"swap_saved_bytes", "swap.saved_bytes", 1,
	 "RAM that is saved, after zram's and the daemon's own."},
	{"swap_refaults_total", "swap.refaults", 1, "Pages that were wanted back from flash."},
	{"swap_writes_refused_total", "swap.writes_refused", 1, "Writes that found no room."},
	{"faults_total", "paging.faults", 1, "Page faults served."},
	{"pages_in_total", "paging.pages_in", 1, "Pages that came back."},
	{"pages_out_total", "paging.pages_out", 1, "Pages that left."},
	{"pages_unchanged_total", "paging.pages_unchanged", 1,
	 "Pages that left without a new write."},
	{"pages_compressed_total", "paging.pages_packed", 1, "Pages that were compressed."},
	{"pages_recompressed_total", "paging.pages_recompressed", 1,
	 "Pages that were turned from lz4 into zstd."},
	{"compressed_bytes_total", "paging.packed_bytes", 1, "What those pages came to."},
	{"flash_used_bytes", "flash.used_bytes", 1, "Flash that holds pages."},
	{"flash_free_bytes", "flash.free_bytes", 1, "Flash that is free."},
	{"flash_blocks", "flash.blocks", 1, "Erase blocks of the device."},
	{"flash_bad_blocks", "flash.bad_blocks", 1, "Erase blocks that are bad."},
	{"ubi_bad_blocks", "wear.shared_chip.bad_blocks", 1, "Bad blocks of the whole UBI device."},
	{"ubi_spare_blocks", "wear.shared_chip.spare_blocks", 1,
	 "Blocks with which UBI can still replace bad ones."},
	{"flash_page_reads_total", "flash.page_reads", 1, "Flash pages read."},
	{"flash_page_programs_total", "flash.page_programs", 1, "Flash pages programmed."},
	{"flash_block_erases_total", "flash.block_erases", 1, "Blocks erased."},
	{"flash_gc_copied_bytes_total", "flash.gc_copied_bytes", 1, "Data moved by the collector."},
	{"flash_program_failures_total", "flash.program_failures", 1, "Programs that failed."},
	{"flash_erase_failures_total", "flash.erase_failures", 1, "Erases that failed."},
	{"flash_reads_corrected_total", "flash.reads_corrected", 1, "Reads that ECC corrected."},
	{"pages_repaired_total", "flash.pages_repaired", 1, "Pages rebuilt from parity."},
	{"pages_lost_total", "flash.pages_lost", 1, "Pages damaged beyond repair."},
	{"wear_highest_erases", "wear.erase_max", 1, "Erases of the most worn block."},
	{"wear_rated_erases", "wear.endurance", 1, "Erases for which a block is rated."},
	{"life_used_ratio", "wear.life_used_percent", 0.01,
	 "The share of the chip's life that is used."},
	{"life_left_seconds", "wear.years_left", (double)YEAR_S, "Life left at the current rate."},
	{"allowance_erases", "wear.allowance_erases", 1, "Erases that min-lifetime allows now."},
	{0},
};

static const struct metric pager_metrics[] = {
	{"clients", "clients", 1, "Processes served."},
	{"budget_bytes", "memory.budget_bytes", 1, "The budget over all clients."},
	{"resident_bytes", "memory.resident_bytes", 1, "Managed memory that is in RAM."},
	{"over_budget_bytes", "memory.over_budget_bytes", 1,
	 "The excess while pages cannot leave."},
	{0},
};

static const struct metric program_metrics[] = {
	{"program_resident_bytes", "resident_bytes", 1, "A program's memory that is in RAM."},
	{"program_swapped_bytes", "swapped_bytes", 1, "A program's memory that is out."},
	{"program_budget_bytes", "budget_bytes", 1, "The tightest limit over a program."},
	{"program_faults_total", "faults", 1, "A program's page faults."},
	{"program_pages_out_total", "pages_out", 1, "A program's pages that left."},
	{"program_wait_seconds_total", "wait_us", 1e-6,
	 "Time in which a program waited for pages."},
	{0},
};

static void print_heading(const char *name, const char *type, const char *help)
{
	printf("# HELP fass_%s %s\n# TYPE fass_%s %s\n", name, help, name, type);
}

static void print_heading_of(const struct metric *metric)
{
	bool is_counter = strcmp(strrchr(metric->name, '_') ?: "", "_total") == 0;

	print_heading(metric->name, is_counter ? "counter" : "gauge", metric->help);
}

/* The format would allow any UTF-8, but this output is also read on terminals. */
static void print_label(const char *before, const char *value)
{
	printf("%s=\"", before);
	for (const unsigned char *at = (const unsigned char *)value; *at; at++) {
		if (*at == '"' || *at == '\\')
			printf("\\%c", *at);
		else if (*at == '\n')
			fputs("\\n", stdout);
		else if (*at < ' ' || *at > '~')
			printf("\\\\x%02x", *at);
		else
			putchar(*at);
	}
	putchar('"');
}

static void print_value(const struct metric *metric, const json_t *report)
{
	const json_t *value = report_find(report, metric->path);

	printf(" %.15g\n", json_is_true(value) ? 1 : json_number_value(value) * metric->scale);
}

static void print_plain(const struct metric *metrics, const json_t *stats)
{
	for (const struct metric *metric = metrics; metric->name; metric++) {
		const json_t *value = report_find(stats, metric->path);

		if (!json_is_number(value) && !json_is_boolean(value))
			continue;
		print_heading_of(metric);
		printf("fass_%s", metric->name);
		print_value(metric, stats);
	}
}

static void print_for_programs(const struct metric *metric, const json_t *programs)
{
	bool has_heading = false;

	for (size_t i = 0; i < json_array_size(programs); i++) {
		const json_t *program = json_array_get(programs, i);

		if (!json_is_integer(report_find(program, "pid")) ||
		    !json_is_number(report_find(program, metric->path)))
			continue;
		if (!has_heading)
			print_heading_of(metric);
		has_heading = true;
		printf("fass_%s{pid=\"%" PRIu64 "\"", metric->name, report_count(program, "pid"));
		print_label(",name", report_text(program, "name"));
		putchar('}');
		print_value(metric, program);
	}
}

static void print_identity(const json_t *stats)
{
	static const char *const states[] = {"writing", "full", "rationed", "failed"};

	print_heading("info", "gauge", "The daemon's version, mode and device.");
	print_label("fass_info{version", report_text(stats, "version"));
	print_label(",mode", report_text(stats, "mode"));
	print_label(",device", report_text(stats, "device"));
	puts("} 1");
	print_heading("flash_state", "gauge", "Whether the flash is in this state.");
	for (size_t i = 0; i < ARRAY_SIZE(states); i++)
		printf("fass_flash_state{state=\"%s\"} %d\n", states[i],
		       strcmp(report_text(stats, "flash.state"), states[i]) == 0);
}

static void print_fault_times(const json_t *stats)
{
	uint64_t total = report_faults_within(stats, UINT64_MAX);

	print_heading("fault_duration_seconds", "histogram", "Time taken to serve a page fault.");
	for (uint64_t us = FIRST_BUCKET_US; us <= LAST_BUCKET_US; us *= 4)
		printf("fass_fault_duration_seconds_bucket{le=\"%.6f\"} %" PRIu64 "\n",
		       (double)us / 1e6, report_faults_within(stats, us));
	printf("fass_fault_duration_seconds_bucket{le=\"+Inf\"} %" PRIu64 "\n", total);
	printf("fass_fault_duration_seconds_sum %.6f\n",
	       report_real(stats, "paging.fault_us_sum") / 1e6);
	printf("fass_fault_duration_seconds_count %" PRIu64 "\n", total);
}

void metrics_print(const json_t *stats, const json_t *programs)
{
	print_identity(stats);
	print_plain(common_metrics, stats);
	if (!report_is_system_mode(stats))
		print_plain(pager_metrics, stats);
	if (!report_is_system_mode(stats) && !report_is_restricted(stats))
		print_fault_times(stats);
	for (const struct metric *metric = program_metrics; metric->name; metric++)
		print_for_programs(metric, programs);
}
