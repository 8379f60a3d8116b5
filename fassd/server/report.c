#include "fassd/server/report.h"

#include "fassd/kernel/clock.h"
#include "fassd/kernel/process.h"

#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define FORMAT (JSON_COMPACT | JSON_REAL_PRECISION(9))

static const char *const state_names[] = {
	[STORE_WRITING] = "writing",
	[STORE_FULL] = "full",
	[STORE_RATIONED] = "rationed",
	[STORE_FAILED] = "failed",
};

static const char *const block_state_names[] = {
	[STORE_BLOCK_FREE] = "free",   [STORE_BLOCK_OPEN] = "open", [STORE_BLOCK_USED] = "used",
	[STORE_BLOCK_DIRTY] = "dirty", [STORE_BLOCK_BAD] = "bad",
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
				    json_integer((json_int_t)figures[at].value));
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

static json_t *wear_of(const struct store *store)
{
	struct store_wear wear = store_wear(store);

	return with(FIGURES({"erase_min", wear.erase_min}, {"erase_max", wear.erase_max},
			    {"endurance", wear.endurance}),
		    json_pack("{sf sf so sf so}", "erase_mean", wear.erase_mean,
			      "life_used_percent", wear.life_used_percent, "years_left",
			      wear.years_left < 0 ? json_null() : json_real(wear.years_left),
			      "hours_in_service", wear.hours_in_service, "allowance_erases",
			      wear.allowance_erases < 0 ? json_null()
							: json_integer(wear.allowance_erases)));
}

static json_t *memory_of(const struct report_sources *sources, const struct pager_stats *pager,
			 const struct store_stats *store)
{
	return with(FIGURES({"budget_bytes", pager->budget_bytes},
			    {"resident_bytes", pager->resident_bytes},
			    {"pool_bytes", store_pool_bytes(sources->store)},
			    {"peak_bytes", pager->peak_bytes},
			    {"swapped_bytes", pager->swapped_bytes},
			    {"over_budget_bytes", pager->over_budget_bytes},
			    {"overhead_bytes", pager->overhead_bytes + store->overhead_bytes},
			    {"peak_swapped_bytes", pager->peak_swapped_bytes},
			    {"peak_managed_bytes", pager->peak_managed_bytes},
			    {"pool_pages", store->pool_pages}),
		    json_pack("{sb}", "budget_auto", pager->budget_is_auto));
}

static json_t *paging_of(const struct pager_stats *pager, const struct store_stats *store)
{
	return FIGURES({"faults", pager->faults}, {"pages_out", pager->pages_out},
		       {"pages_in", pager->pages_in}, {"pages_unchanged", store->pages_unchanged},
		       {"fault_us_p50", pager->fault_us_p50}, {"fault_us_p99", pager->fault_us_p99},
		       {"pages_repeated", store->pages_repeated + pager->pages_zero},
		       {"pages_filled", pager->pages_filled},
		       {"pages_read_ahead", pager->pages_read_ahead},
		       {"pages_written", store->pages_written},
		       {"pages_packed", store->pages_packed},
		       {"packed_bytes", store->packed_bytes});
}

static json_t *flash_of(const struct report_sources *sources, const struct store_stats *store)
{
	const struct nand_info *info = nand_info(sources->nand);
	struct nand_counts counts = nand_counts(sources->nand);

	return with(FIGURES({"page_bytes", info->page_bytes},
			    {"block_bytes", nand_block_bytes(info)}, {"blocks", info->blocks},
			    {"bad_blocks", store->bad_blocks}, {"used_bytes", store->used_bytes},
			    {"free_bytes", store->free_bytes}, {"dirty_bytes", store->dirty_bytes},
			    {"page_reads", counts.page_reads},
			    {"page_programs", counts.page_programs},
			    {"block_erases", counts.block_erases},
			    {"gc_copied_bytes", store->gc_copied_bytes},
			    {"program_failures", store->program_failures},
			    {"erase_failures", store->erase_failures},
			    {"reads_corrected", store->reads_corrected},
			    {"pages_repaired", store->pages_repaired},
			    {"pages_lost", store->pages_lost}, {"busy_us", counts.busy_us},
			    {"illegal_uses", counts.illegal_uses}),
		    json_pack("{ss sb}", "state", state_names[store_state(sources->store)],
			      "simulated", info->is_simulated));
}

struct writer {
	FILE *out;
	unsigned items;
	bool has_failed;
};

static void write_value(struct writer *writer, json_t *value, size_t flags)
{
	writer->has_failed |= !value || json_dumpf(value, writer->out, FORMAT | flags) < 0;
	json_decref(value);
}

/* Lists go out item by item: a large chip's would take megabytes as one value. */
static void write_item(struct writer *writer, json_t *item)
{
	if (writer->items++)
		fputc(',', writer->out);
	write_value(writer, item, 0);
}

static void write_stats(struct writer *writer, const struct report_sources *sources)
{
	pager_reap(sources->pager);

	struct pager_stats pager = control_stats(sources->pager);
	struct store_stats store = store_stats(sources->store);
	json_t *parts =
		json_pack("{so so so so so ss ss}", "memory", memory_of(sources, &pager, &store),
			  "paging", paging_of(&pager, &store), "flash", flash_of(sources, &store),
			  "wear", wear_of(sources->store), "device",
			  text_of(nand_info(sources->nand)->device), "version", FASS_VERSION,
			  "evict", pager.evict == WIRE_EVICT_MOVE ? "move" : "remap");

	write_value(
		writer,
		with(parts, FIGURES({"clients", pager_program_count(sources->pager)},
				    {"uptime_s", (clock_ns() - sources->started_ns) / 1000000000})),
		0);
}

static void write_program(void *context, const struct program *program)
{
	const struct wire_usage *usage = &program->usage;

	write_item(context,
		   with(json_pack("{so so ss? so}", "pid",
				  program->pid ? json_integer(program->pid) : json_null(), "name",
				  text_of(process_name(program->pid).text), "obstacle",
				  program->obstacle, "unmanaged_bytes",
				  program->pid ? json_integer((json_int_t)program->unmanaged_bytes)
					       : json_null()),
			FIGURES({"uid", program->uid}, {"resident_bytes", usage->resident_bytes},
				{"pool_bytes", program->pool_bytes},
				{"flash_bytes", program->flash_bytes},
				{"swapped_bytes", usage->swapped_bytes},
				{"budget_bytes", usage->budget_bytes}, {"faults", usage->faults},
				{"pages_in", usage->pages_in}, {"pages_out", usage->pages_out})));
}

static void write_programs(struct writer *writer, struct client *asker)
{
	fputs("{\"programs\":[", writer->out);
	control_each_program(asker, write_program, writer);
	fputs("]}", writer->out);
}

static void write_wear(struct writer *writer, const struct report_sources *sources)
{
	const struct nand_info *info = nand_info(sources->nand);
	json_t *device = with(json_pack("{so ss}", "device", text_of(info->device), "state",
					state_names[store_state(sources->store)]),
			      FIGURES({"block_bytes", nand_block_bytes(info)},
				      {"bad_blocks", store_stats(sources->store).bad_blocks}));

	fputc('{', writer->out);
	write_value(writer, with(device, wear_of(sources->store)), JSON_EMBED);
	fputs(",\"blocks\":[", writer->out);
	for (uint32_t index = 0; index < info->blocks; index++) {
		struct store_block block = store_block(sources->store, index);

		write_item(writer, json_pack("{ss sI sI}", "state", block_state_names[block.state],
					     "erases", (json_int_t)block.erases, "used_bytes",
					     (json_int_t)block.used_bytes));
	}
	fputs("]}", writer->out);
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

	struct writer writer = {
		.out = fopencookie(&fd, "w", (cookie_io_functions_t){.write = write_to_fd})};

	if (writer.out && op == WIRE_STATS)
		write_stats(&writer, sources);
	else if (writer.out && op == WIRE_PS)
		write_programs(&writer, asker);
	else if (writer.out)
		write_wear(&writer, sources);
	if (writer.out && fclose(writer.out) == 0 && !writer.has_failed &&
	    lseek(fd, 0, SEEK_SET) == 0)
		return fd;
	close(fd);
	return -ENOMEM;
}
