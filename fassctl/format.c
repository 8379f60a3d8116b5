#include "fassctl/command.h"
#include "fassctl/output.h"
#include "fassd/flashlog/flashlog.h"
#include "libnandio/nandio.h"

#include <inttypes.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#define BAR_COLUMNS 40

static bool confirm(void)
{
	char answer[16] = "";

	fputs("Erase it, and lose all that it holds? [y/N] ", stderr);
	fflush(stderr);
	if (!fgets(answer, sizeof(answer), stdin) || !isatty(STDIN_FILENO))
		fputc('\n', stderr);
	answer[strcspn(answer, "\r\n")] = '\0';
	return strcasecmp(answer, "y") == 0 || strcasecmp(answer, "yes") == 0;
}

static bool passes_step(uint32_t done, uint32_t total, uint64_t steps)
{
	return done && done * steps / total != (done - 1) * steps / total;
}

static void draw_progress(uint32_t done, uint32_t total)
{
	if (!passes_step(done, total, 100))
		return;
	fputs("\rErasing [", stderr);
	for (uint64_t column = 0; column < BAR_COLUMNS; column++)
		fputc(column * total < (uint64_t)done * BAR_COLUMNS ? '#' : ' ', stderr);
	fprintf(stderr, "] %3" PRIu64 "%%%s", (uint64_t)done * 100 / total,
		done == total ? "\n" : "");
	fflush(stderr);
}

/* For a log: a line for each quarter, and only where the chip is large enough to take a while. */
static void log_progress(uint32_t done, uint32_t total)
{
	if (total >= 1024 && passes_step(done, total, 4))
		fprintf(stderr, "Erasing: %" PRIu64 "%%\n", (uint64_t)done * 100 / total);
}

static void describe(const struct nand_info *info)
{
	uint64_t block_bytes = nand_block_bytes(info);

	output_escaped(info->device, stdout);
	fputs(" \"", stdout);
	output_escaped(info->name, stdout);
	printf("\": %s in %s blocks of %s\n", units_size(block_bytes * info->blocks).text,
	       output_count(info->blocks).text, units_size(block_bytes).text);
	fflush(stdout);
}

static int format(const struct options *options)
{
	const char *device = options->operands[0];
	struct error error;
	struct nand *nand;
	int code = EXIT_FAILED;

	if (nand_check_device(device, &error) < 0) {
		output_error("%s", error.text);
		return EXIT_USAGE;
	}
	if (nand_open(device, &nand, &error) < 0) {
		output_error("%s", error.text);
		return EXIT_FAILED;
	}
	describe(nand_info(nand));
	if (!options->yes && !confirm()) {
		output_error("nothing was erased; answer y, or give -y");
	} else if (flashlog_format(nand, isatty(STDERR_FILENO) ? draw_progress : log_progress,
				   &error) < 0) {
		output_error("%s", error.text);
	} else {
		puts("Formatted for FASS.");
		code = EXIT_DONE;
	}
	nand_close(nand);
	return code;
}

const struct command format_command = {
	.name = "format",
	.synopsis = "DEV [-y]",
	.summary = "Erase a partition or a UBI volume for FASS",
	.help = "  DEV        /dev/mtdN, mtd:NAME, /dev/ubiX_Y, ubi:NAME or sim:FILE\n"
		"  -y, --yes  do not ask\n"
		"\n"
		"A blank one needs no formatting. Erase counts that FASS left there are "
		"kept.\n"
		"\n"
		"Example:\n"
		"  sudo fassctl format mtd:swap\n",
	.options = "yes",
	.min_operands = 1,
	.max_operands = 1,
	.run = format,
};
