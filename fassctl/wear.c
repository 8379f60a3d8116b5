#include "common/util.h"
#include "fassctl/output.h"
#include "fassctl/report.h"
#include "fassctl/request.h"

#include <string.h>

#define BLOCKS_PER_LINE 64

/* One block in a picture. */
struct cell {
	char mark;
	const char *style;
};

static const struct cell bad_cell = {'X', STYLE_RED};

static bool is_in_state(const json_t *block, const char *state)
{
	return strcmp(report_text(block, "state"), state) == 0;
}

static struct cell contents_cell(const json_t *block, const json_t *wear)
{
	uint64_t block_bytes = MAX(report_count(wear, "block_bytes"), 1);
	uint64_t tenths = DIV_ROUND_UP(10 * report_count(block, "used_bytes"), block_bytes);

	if (is_in_state(block, "free"))
		return (struct cell){'.', STYLE_PLAIN};
	if (is_in_state(block, "dirty"))
		return (struct cell){'-', STYLE_YELLOW};
	if (is_in_state(block, "open"))
		return (struct cell){'>', STYLE_CYAN};
	return (struct cell){"0123456789#"[MIN(tenths, 10)], STYLE_GREEN};
}

/* The erases that one step of the wear picture's digits stands for. */
static uint64_t erases_per_step(const json_t *wear)
{
	return (report_count(wear, "erase_max") - report_count(wear, "erase_min")) / 10 + 1;
}

/* The digit places a block among the others; the colour says how much of its life is gone. */
static struct cell wear_cell(const json_t *block, const json_t *wear)
{
	uint64_t erases = report_count(block, "erases");
	uint64_t endurance = report_count(wear, "endurance");
	uint64_t step = (erases - report_count(wear, "erase_min")) / erases_per_step(wear);
	struct cell cell = {"0123456789"[MIN(step, 9)], STYLE_GREEN};

	if (10 * erases >= 9 * endurance)
		cell.style = STYLE_RED;
	else if (2 * erases >= endurance)
		cell.style = STYLE_YELLOW;
	return cell;
}

static void draw(const json_t *wear, struct cell (*cell_of)(const json_t *, const json_t *))
{
	const json_t *blocks = report_find(wear, "blocks");
	size_t count = json_array_size(blocks);

	for (size_t first = 0; first < count; first += BLOCKS_PER_LINE) {
		const char *style = STYLE_PLAIN;

		printf("%7zu  ", first);
		for (size_t i = first; i < MIN(first + BLOCKS_PER_LINE, count); i++) {
			const json_t *block = json_array_get(blocks, i);
			struct cell cell =
				is_in_state(block, "bad") ? bad_cell : cell_of(block, wear);

			if (strcmp(cell.style, style) != 0)
				fputs(output_style(cell.style), stdout);
			style = cell.style;
			putchar(cell.mark);
		}
		printf("%s\n", output_style(STYLE_PLAIN));
	}
}

static void show_wear(const json_t *wear, const struct options *options)
{
	(void)options;
	output_row("Chip", "%s blocks of %s, %s bad; rated for %s erases; %.1f hours in service",
		   output_count(json_array_size(report_find(wear, "blocks"))).text,
		   units_size(report_count(wear, "block_bytes")).text,
		   output_count(report_count(wear, "bad_blocks")).text,
		   output_count(report_count(wear, "endurance")).text,
		   report_real(wear, "hours_in_service"));
	report_show_wear(wear);
	output_row("Spread", "%s between the least and the most worn block",
		   output_count(report_count(wear, "erase_max") - report_count(wear, "erase_min"))
			   .text);
	if (json_is_integer(report_find(wear, "allowance_erases")))
		output_row("Limit", "min-lifetime allows %s more erases now",
			   output_count(report_count(wear, "allowance_erases")).text);
	else
		output_row("Limit", "none: min-lifetime is off");
	putchar('\n');
	output_row("Contents", ". free   > being written   1-9 # tenths in use   - dirty   X bad");
	draw(wear, contents_cell);
	putchar('\n');
	output_row("Wear", "0 is %s erases, and each step up to 9 is %s more   X bad",
		   output_count(report_count(wear, "erase_min")).text,
		   output_count(erases_per_step(wear)).text);
	draw(wear, wear_cell);
}

static int print_wear(const struct options *options)
{
	return request_show(options, WIRE_WEAR, show_wear);
}

const struct command wear_command = {
	.name = "wear",
	.synopsis = "[--json]",
	.summary = "Show the chip's health, its years left and a picture of every block",
	.help = "  --json  print JSON\n"
		"\n"
		"Example:\n"
		"  fassctl wear --json | jq .years_left\n",
	.options = "json",
	.run = print_wear,
};
