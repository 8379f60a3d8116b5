#include "fassd/server/report.h"

#include "common/units.h"
#include "fassd/kernel/clock.h"
#include "fassd/kernel/losses.h"
#include "fassd/kernel/process.h"
#include "fassd/kernel/textfile.h"
#include "fassd/server/privacy.h"

#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define FORMAT (JSON_COMPACT | JSON_REAL_PRECISION(9))

static const char *const state_names[] = {
	[FLASHLOG_WRITING] = "writing",
	[FLASHLOG_FULL] = "full",
	[FLASHLOG_RATIONED] = "rationed",
	[FLASHLOG_FAILED] = "failed",
};

struct figure {
	const char *key;
	uint64_t value;
};

static json_t *object_of(const struct figure *figures, size_t count)
{
	json_t *object = json_object();

	for (size_t at = 0; at < count; at++)
		json_object_set_new(object, figures[at].key,
				    figures[at].value == MODE_UNKNOWN
					    ? json_null()
					    : json_integer((json_int_t)figures[at].value));
	return object;
}

#define FIGURES(...)                                                                               \
	object_of((const struct figure[]){__VA_ARGS__},                                            \
		  ARRAY_SIZE(((const struct figure[]){__VA_ARGS__})))

/* Adds the members of `more` to `object`, and returns that. */
static json_t *with(json_t *object, json_t *more)
{
	json_object_update_new(object, more);
	return object;
}

/* A name need not be UTF-8, and the kernel may have cut one in the middle of a character. */
static json_t *text_of(const char *bytes)
{
	json_t *text = json_string(bytes);
	char ascii[128];

	if (text)
		return text;
	snprintf(ascii, sizeof(ascii), "%s", bytes);
	for (char *at = ascii; *at; at++)
		if (*at & 0x80)
			*at = '?';
	return json_string(ascii);
}

/* What the log and the chip say, copied so that no JSON is made under the mode's lock. */
struct snapshot {
	const struct nand_info *info;
	struct nand_counts counts;
	struct flashlog_stats log;
	struct flashlog_wear wear;
	struct nand_wear chip;
	const char *state;
};

static void with_lock(struct mode *mode, int (*action)(pthread_mutex_t *lock))
{
	if (mode->lock)
		action(mode->lock);
}

static struct snapshot take_snapshot(struct mode *mode)
{
	nand_update_wear(mode->nand);
	with_lock(mode, pthread_mutex_lock);

	struct snapshot snapshot = {
		.info = nand_info(mode->nand),
		.counts = nand_counts(mode->nand),
		.log = flashlog_stats(mode->log),
		.wear = flashlog_wear(mode->log),
		.chip = nand_wear(mode->nand),
		.state = state_names[mode->state ? *mode->state : flashlog_state(mode->log)],
	};

	with_lock(mode, pthread_mutex_unlock);
	return snapshot;
}

static json_t *shared_chip_of(struct nand_wear chip)
{
	if (!chip.blocks)
		return json_null();
	return FIGURES({"blocks", chip.blocks}, {"bad_blocks", chip.bad_blocks},
		       {"spare_blocks", chip.spare_blocks});
}

static json_t *wear_of(const struct snapshot *snapshot)
{
	struct flashlog_wear wear = snapshot->wear;

	return with(FIGURES({"erase_min", wear.erase_min}, {"erase_max", wear.erase_max},
			    {"endurance", wear.endurance}),
		    json_pack("{sf sf so sf so so so}", "erase_mean", wear.erase_mean,
			      "life_used_percent", wear.life_used_percent, "years_left",
			      wear.years_left < 0 ? json_null() : json_real(wear.years_left),
			      "hours_in_service", wear.hours_in_service, "allowance_erases",
			      wear.allowance_erases < 0 ? json_null()
							: json_integer(wear.allowance_erases),
			      "allowed_erases_per_s",
			      wear.allowance_erases < 0 ? json_null()
							: json_real(wear.allowed_erases_per_s),
			      "shared_chip", shared_chip_of(snapshot->chip)));
}

/* One kind of a process's resident memory, and its page tables. */
static uint64_t resident_bytes_of(pid_t pid, const char *kind)
{
	char text[4096];

	textfile_read(text, sizeof(text), "/proc/%d/status", pid);
	return (textfile_number(text, kind) + textfile_number(text, "VmPTE:")) * KIB;
}

/* 0 while there is none. */
static pid_t keeper_of(const struct mode *mode)
{
	return mode->link ? mode->link->estate->state->keeper_pid : 0;
}

/*
 * The RAM that the daemon holds apart from the pool, as the kernel counts it. Its code and its
 * libraries count in full, because it locks them. Its keeper maps the same ones.
 */
static uint64_t overhead_bytes_of(const struct mode *mode, uint64_t pool_bytes)
{
	uint64_t bytes = resident_bytes_of(getpid(), "VmRSS:");

	if (bytes <= pool_bytes)
		return MODE_UNKNOWN;
	return bytes - pool_bytes + resident_bytes_of(keeper_of(mode), "RssAnon:");
}

static json_t *memory_of(const struct mode *mode, const struct pager_stats *pager,
			 const struct snapshot *snapshot)
{
	const struct flashlog_stats *log = &snapshot->log;

	return with(FIGURES({"budget_bytes", pager->budget_bytes},
			    {"resident_bytes", pager->resident_bytes},
			    {"pool_bytes", pager->pool_bytes}, {"peak_bytes", pager->peak_bytes},
			    {"swapped_bytes", pager->swapped_bytes},
			    {"over_budget_bytes", pager->over_budget_bytes},
			    {"overhead_bytes", overhead_bytes_of(mode, pager->pool_bytes)},
			    {"tables_bytes", pager->overhead_bytes + pager->pool.overhead_bytes +
						     log->overhead_bytes},
			    {"peak_swapped_bytes", pager->peak_swapped_bytes},
			    {"peak_managed_bytes", pager->peak_managed_bytes},
			    {"pool_pages", pager->pool.pages}, {"limit_bytes", pager->limit_bytes},
			    {"page_bytes", (uint64_t)getpagesize()}),
		    json_pack("{sb ss?}", "budget_auto", pager->budget_is_auto, "limit_source",
			      pager->limit_source));
}

static json_t *fault_times_of(const struct histogram *histogram)
{
	json_t *buckets = json_array();

	for (unsigned at = 0; histogram && at < HISTOGRAM_BUCKETS; at++)
		if (histogram->count[at])
			json_array_append_new(buckets,
					      json_pack("[II]", (json_int_t)histogram_bound(at),
							(json_int_t)histogram->count[at]));
	return json_pack("{so sI}", "fault_us_buckets", buckets, "fault_us_sum",
			 (json_int_t)(histogram ? histogram->sum : 0));
}

static json_t *paging_of(const struct pager_stats *pager, const struct flashlog_stats *log)
{
	json_t *figures = FIGURES(
		{"faults", pager->faults}, {"pages_out", pager->pages_out},
		{"pages_in", pager->pages_in}, {"pages_unchanged", pager->pool.counts.unchanged},
		{"fault_us_p50", pager->fault_us_p50}, {"fault_us_p99", pager->fault_us_p99},
		{"pages_repeated", pager->pool.counts.repeated + pager->pages_zero},
		{"pages_filled", pager->pages_filled},
		{"pages_read_ahead", pager->pages_read_ahead},
		{"pages_written", log->counts.pages_written},
		{"pages_packed", pager->pool.counts.packed},
		{"packed_bytes", pager->pool.counts.packed_bytes},
		{"pages_recompressed", pager->pool.pages_recompressed});

	return with(figures, fault_times_of(pager->fault_us));
}

static json_t *flash_of(const struct snapshot *snapshot)
{
	const struct nand_info *info = snapshot->info;
	const struct flashlog_stats *log = &snapshot->log;
	struct nand_counts counts = snapshot->counts;

	return with(
		FIGURES({"page_bytes", info->page_bytes}, {"block_bytes", nand_block_bytes(info)},
			{"blocks", info->blocks}, {"bad_blocks", log->bad_blocks},
			{"used_bytes", log->used_bytes}, {"free_bytes", log->free_bytes},
			{"dirty_bytes", log->dirty_bytes}, {"page_reads", counts.page_reads},
			{"page_programs", counts.page_programs},
			{"block_erases", counts.block_erases},
			{"gc_copied_bytes", log->counts.gc_copied_bytes},
			{"program_failures", log->counts.program_failures},
			{"erase_failures", log->counts.erase_failures},
			{"reads_corrected", log->counts.reads_corrected},
			{"pages_repaired", log->counts.pages_repaired},
			{"pages_lost", log->counts.pages_lost}, {"busy_us", counts.busy_us},
			{"illegal_uses", counts.illegal_uses}),
		json_pack("{ss sb}", "state", snapshot->state, "simulated", info->is_simulated));
}

struct writer {
	FILE *out;
	unsigned items;
	bool is_restricted;
	bool has_failed;
};

/* Every figure passes through here. */
static void write_value(struct writer *writer, enum privacy_report kind, json_t *value,
			size_t flags)
{
	if (writer->is_restricted)
		privacy_restrict(value, kind);
	writer->has_failed |= !value || json_dumpf(value, writer->out, FORMAT | flags) < 0;
	json_decref(value);
}

/* Lists go out item by item: a large chip's would take megabytes as one value. */
static void write_item(struct writer *writer, enum privacy_report kind, json_t *item)
{
	if (writer->items++)
		fputc(',', writer->out);
	write_value(writer, kind, item, 0);
}

static json_t *swap_of(const struct mode_swap *swap, const json_t *memory)
{
	/* It is negative while FASS takes more than it has freed. */
	const json_int_t saved_bytes =
		(json_int_t)(swap->in_zram_bytes + swap->on_flash_bytes) -
		(json_int_t)swap->zram_ram_bytes -
		json_integer_value(json_object_get(memory, "pool_bytes")) -
		json_integer_value(json_object_get(memory, "overhead_bytes"));

	return with(json_pack("{ss ss? sb sI}", "device", swap->device, "zram", swap->zram, "on",
			      swap->is_on, "saved_bytes", saved_bytes),
		    FIGURES({"size_bytes", swap->size_bytes},
			    {"in_zram_bytes", swap->in_zram_bytes},
			    {"zram_ram_bytes", swap->zram_ram_bytes},
			    {"on_flash_bytes", swap->on_flash_bytes}, {"refaults", swap->refaults},
			    {"pages_discarded", swap->pages_discarded},
			    {"writes_refused", swap->writes_refused}));
}

static void write_stats(struct writer *writer, const struct report_sources *sources)
{
	struct mode *mode = sources->mode;
	struct pager_stats pager;
	struct mode_swap swap = {0};
	unsigned clients = mode->ops->figures(mode, &pager, &swap);
	struct snapshot snapshot = take_snapshot(mode);
	struct losses crashes =
		sources->socket_path ? losses_read(sources->socket_path) : (struct losses){0};

	snapshot.log.counts.pages_lost +=
		pager.pool.pages_lost + swap.reads_refused + crashes.pages;

	json_t *parts = json_pack(
		"{so so so so so ss ss ss sb}", "memory", memory_of(mode, &pager, &snapshot),
		"paging", paging_of(&pager, &snapshot.log), "flash", flash_of(&snapshot), "wear",
		wear_of(&snapshot), "device", text_of(snapshot.info->device), "version",
		FASS_VERSION, "evict", pager.evict == WIRE_EVICT_MOVE ? "move" : "remap", "mode",
		mode->ops->name, "restricted", writer->is_restricted);

	json_object_set_new(
		parts, "daemon",
		FIGURES({"pid", (uint64_t)getpid()},
			{"keeper_pid", keeper_of(mode) ? (uint64_t)keeper_of(mode) : MODE_UNKNOWN},
			{"takeovers", mode->link ? mode->link->estate->state->takeovers : 0}));
	if (swap.device)
		json_object_set_new(parts, "swap",
				    swap_of(&swap, json_object_get(parts, "memory")));
	with(parts, json_pack("{sb sb}", "stopping", mode->is_stopping, "stop_waiting",
			      mode->ops->is_waiting(mode)));
	write_value(
		writer, PRIVACY_STATS,
		with(parts, FIGURES({"clients", clients},
				    {"processes_killed", pager.processes_killed + crashes.kills},
				    {"pages_lost_in_crashes", crashes.pages},
				    {"uptime_s", (clock_ns() - sources->started_ns) / 1000000000})),
		0);
}

static void write_program(void *context, const struct program *program)
{
	const struct wire_usage *usage = &program->usage;

	write_item(context, PRIVACY_PROGRAM,
		   with(json_pack("{so so ss? so}", "pid",
				  program->pid ? json_integer(program->pid) : json_null(), "name",
				  text_of(process_name(program->pid).text), "obstacle",
				  program->unevictable, "unmanaged_bytes",
				  program->pid ? json_integer((json_int_t)program->unmanaged_bytes)
					       : json_null()),
			FIGURES({"uid", program->uid}, {"resident_bytes", usage->resident_bytes},
				{"pool_bytes", program->pool_bytes},
				{"flash_bytes", program->flash_bytes},
				{"swapped_bytes", usage->swapped_bytes},
				{"budget_bytes", usage->budget_bytes}, {"faults", usage->faults},
				{"pages_in", usage->pages_in}, {"pages_out", usage->pages_out},
				{"wait_us", program->wait_us})));
}

static void write_programs(struct writer *writer, struct mode *mode, struct client *asker)
{
	fputs("{\"programs\":[", writer->out);
	mode->ops->each_program(mode, asker, write_program, writer);
	fputs("]}", writer->out);
}

static struct flashlog_block block_of(struct mode *mode, uint32_t index)
{
	with_lock(mode, pthread_mutex_lock);

	struct flashlog_block block = flashlog_block(mode->log, index);

	with_lock(mode, pthread_mutex_unlock);
	return block;
}

static void write_wear(struct writer *writer, struct mode *mode)
{
	struct snapshot snapshot = take_snapshot(mode);
	const struct nand_info *info = snapshot.info;
	json_t *device = with(json_pack("{so ss sb}", "device", text_of(info->device), "state",
					snapshot.state, "restricted", writer->is_restricted),
			      FIGURES({"block_bytes", nand_block_bytes(info)},
				      {"bad_blocks", snapshot.log.bad_blocks}));

	fputc('{', writer->out);
	write_value(writer, PRIVACY_WEAR, with(device, wear_of(&snapshot)), JSON_EMBED);
	fputs(",\"blocks\":[", writer->out);
	for (uint32_t index = 0; index < info->blocks; index++) {
		struct flashlog_block block = block_of(mode, index);

		write_item(writer, PRIVACY_BLOCK,
			   json_pack("{ss sI sI}", "state", block.state, "erases",
				     (json_int_t)block.erases, "used_bytes",
				     (json_int_t)block.used_bytes));
	}
	fputs("]}", writer->out);
}

bool report_write(const struct report_sources *sources, enum wire_op op, struct client *asker,
		  FILE *out)
{
	struct writer writer = {.out = out, .is_restricted = asker && !client_is_privileged(asker)};

	if (op == WIRE_STATS)
		write_stats(&writer, sources);
	else if (op == WIRE_PS)
		write_programs(&writer, sources->mode, asker);
	else
		write_wear(&writer, sources->mode);
	return fflush(out) == 0 && !writer.has_failed;
}

static ssize_t write_to_fd(void *cookie, const char *bytes, size_t count)
{
	ssize_t written = write(*(int *)cookie, bytes, count);

	return MAX(written, 0);
}

int report_make(const struct report_sources *sources, enum wire_op op, struct client *asker)
{
	int fd = memfd_create("fass-report", MFD_CLOEXEC);

	if (fd < 0)
		return -errno;

	FILE *out = fopencookie(&fd, "w", (cookie_io_functions_t){.write = write_to_fd});
	bool is_whole = out && report_write(sources, op, asker, out);

	if (out && fclose(out) == 0 && is_whole && lseek(fd, 0, SEEK_SET) == 0)
		return fd;
	close(fd);
	return -ENOMEM;
}
