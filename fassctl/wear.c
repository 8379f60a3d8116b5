#include "common/util.h"
#include "fassctl/output.h"
#include "fassctl/report.h"
#include "fassctl/request.h"

#include <string.h>

/* The report then fits a terminal of 80 by 24. */
#define MARKS_PER_LINE 64
#define MAX_LINES 8

/* The neighbouring blocks that one mark of a picture stands for. */
struct stretch {
	bool has_bad;
	bool has_open;
	bool has_used;
	bool has_dirty;
	uint64_t used_bytes; /* the mean */
	uint64_t erases;     /* the highest */
};

struct mark {
	char letter;
	const char *style;
};

static const struct mark bad_mark = {'X', STYLE_RED};

static size_t blocks_per_mark(const json_t *wear)
{
	size_t count = json_array_size(report_find(wear, "blocks"));

	return MAX(DIV_ROUND_UP(count, (size_t)MARKS_PER_LINE * MAX_LINES), 1);
}

static struct stretch stretch_at(const json_t *wear, size_t first)
{
	const json_t *blocks = report_find(wear, "blocks");
	size_t count = MIN(blocks_per_mark(wear), json_array_size(blocks) - first);
	struct stretch stretch = {0};

	for (size_t i = first; i < first + count; i++) {
		const json_t *block = json_array_get(blocks, i);
		const char *state = report_text(block, "state");

		stretch.has_bad |= strcmp(state, "bad") == 0;
		stretch.has_open |= strcmp(state, "open") == 0;
		stretch.has_used |= strcmp(state, "used") == 0;
		stretch.has_dirty |= strcmp(state, "dirty") == 0;
		stretch.used_bytes += DIV_ROUND_UP(report_count(block, "used_bytes"), count);
		stretch.erases = MAX(stretch.erases, report_count(block, "erases"));
	}
	return stretch;
}

static struct mark contents_mark(struct stretch stretch, const json_t *wear)
{
	uint64_t block_bytes = MAX(report_count(wear, "block_bytes"), 1);
	uint64_t tenths = DIV_ROUND_UP(10 * stretch.used_bytes, block_bytes);

	if (stretch.has_open)
		return (struct mark){'>', STYLE_CYAN};
	if (stretch.has_used)
		return (struct mark){"0123456789#"[MIN(tenths, 10)], STYLE_GREEN};
	return stretch.has_dirty ? (struct mark){'-', STYLE_YELLOW}
				 : (struct mark){'.', STYLE_PLAIN};
}

/* The erases that one step of the wear picture's digits stands for. */
static uint64_t erases_per_step(const json_t *wear)
{
	return (report_count(wear, "erase_max") - report_count(wear, "erase_min")) / 10 + 1;
}

/* The digit places a block among the others; the colour says how much of its life is gone. */
static struct mark wear_mark(struct stretch stretch, const json_t *wear)
{
	uint64_t endurance = report_count(wear, "endurance");
	uint64_t step = (stretch.erases - report_count(wear, "erase_min")) / erases_per_step(wear);
	struct mark mark = {"0123456789"[MIN(step, 9)], STYLE_GREEN};

	if (10 * stretch.erases >= 9 * endurance)
		mark.style = STYLE_RED;
	else if (2 * stretch.erases >= endurance)
		mark.style = STYLE_YELLOW;
	return mark;
}

static void draw(const json_t *wear, struct mark (*mark_of)(struct stretch, const json_t *))
{
	size_t count = json_array_size(report_find(wear, "blocks"));
	size_t step = blocks_per_mark(wear);

	for (size_t first = 0; first < count; first += step * MARKS_PER_LINE) {
		const char *style = STYLE_PLAIN;

		printf("%7zu  ", first);
		for (size_t i = first; i < MIN(first + step * MARKS_PER_LINE, count); i += step) {
			struct stretch stretch = stretch_at(wear, i);
			struct mark mark = stretch.has_bad ? bad_mark : mark_of(stretch, wear);

			if (strcmp(mark.style, style) != 0)
				fputs(output_style(mark.style), stdout);
			style = mark.style;
			putchar(mark.letter);
		}
		printf("%s\n", output_style(STYLE_PLAIN));
	}
}

static void show_own_chip(const json_t *wear)
{
	output_row("Chip", "%s blocks of %s, %s bad; rated for %s erases",
		   output_count(json_array_size(report_find(wear, "blocks"))).text,
		   units_size(report_count(wear, "block_bytes")).text,
		   output_count(report_count(wear, "bad_blocks")).text,
		   output_count(report_count(wear, "endurance")).text);
}

static void show_shared_chip(const json_t *wear)
{
	output_row("Chip", "%s blocks under UBI, %s bad, %s spare; rated for %s erases",
		   output_count(report_count(wear, "shared_chip.blocks")).text,
		   output_count(report_count(wear, "shared_chip.bad_blocks")).text,
		   output_count(report_count(wear, "shared_chip.spare_blocks")).text,
		   output_count(report_count(wear, "endurance")).text);
}

static void show_spread(const json_t *wear)
{
	output_row("Spread", "%s between the least and the most worn block",
		   output_count(report_count(wear, "erase_max") - report_count(wear, "erase_min"))
			   .text);
}

static void show_share(const json_t *wear)
{
	const json_t *blocks = report_find(wear, "blocks");
	uint64_t count = json_array_size(blocks);
	uint64_t erases = 0;

	for (size_t i = 0; i < count; i++)
		erases += report_count(json_array_get(blocks, i), "erases");
	output_row("Volume", "%s blocks of %s", output_count(count).text,
		   units_size(report_count(wear, "block_bytes")).text);
	output_row("Share", "FASS has made %s of the %s erases that are this volume's",
		   output_count(erases).text,
		   output_count(count * report_count(wear, "endurance")).text);
}

static void show_wear(const json_t *wear, const struct options *options)
{
	bool is_shared = json_is_object(report_find(wear, "shared_chip"));
	double hours = report_real(wear, "hours_in_service");
	char scale[48] = "";

	(void)options;
	if (is_shared)
		show_shared_chip(wear);
	else
		show_own_chip(wear);
	if (report_is_restricted(wear)) {
		output_row(REPORT_RESTRICTED_LABEL, REPORT_RESTRICTED_TEXT);
		return;
	}
	report_show_wear(wear);
	if (is_shared)
		show_share(wear);
	else
		show_spread(wear);
	if (json_is_integer(report_find(wear, "allowance_erases")))
		output_row("Limit", "min-lifetime allows %s more erases now; %.1f hours in service",
			   output_count(report_count(wear, "allowance_erases")).text, hours);
	else
		output_row("Limit", "none: min-lifetime is off; %.1f hours in service", hours);
	if (blocks_per_mark(wear) > 1)
		snprintf(scale, sizeof(scale), "  (%zu blocks a mark)", blocks_per_mark(wear));
	output_row("Contents", ". free  > open  1-9 # tenths used  - dirty  X bad%s", scale);
	draw(wear, contents_mark);

	/* A volume's blocks have no fixed place on the chip, and so no wear of their own. */
	if (is_shared)
		return;
	output_row("Wear", "0 is %s erases, and each step up to 9 is %s more",
		   output_count(report_count(wear, "erase_min")).text,
		   output_count(erases_per_step(wear)).text);
	draw(wear, wear_mark);
}

static int print_wear(const struct options *options)
{
	json_t *wear;
	int code = options->device ? request_idle_wear(options->device, &wear)
				   : request_fetch(options->socket, WIRE_WEAR, &wear);

	if (code == EXIT_DONE)
		report_show(wear, options, show_wear);
	return code;
}

const struct command wear_command = {
	.name = "wear",
	.synopsis = "[--json] [--device DEV]",
	.summary = "Show the chip's health, its years left and a picture of its blocks",
	.help = "  --json        print JSON, which has every block\n"
		"  --device DEV  read this chip, which no daemon may be using; nothing is written\n"
		"\n"
		"Examples:\n"
		"  fassctl wear --json | jq .years_left\n"
		"  sudo fassctl wear --device mtd:swap\n",
	.options = "json device",
	.run = print_wear,
};
