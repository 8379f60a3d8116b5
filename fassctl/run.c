#include "fassctl/child.h"
#include "fassctl/environment.h"
#include "fassctl/options.h"
#include "fassctl/output.h"
#include "fassctl/private.h"
#include "fassctl/program.h"
#include "fassctl/report.h"
#include "fassctl/request.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

static bool check_options(const struct options *options)
{
	uint64_t bytes = 0;

	if (options->budget && !options_budget(options->budget, &bytes))
		return false;
	if (options->set_count && !options->device) {
		output_error("--set is for a private daemon and needs --device; the running daemon "
			     "reads fassd.conf");
		return false;
	}
	return true;
}

static bool daemon_answers(const char *socket)
{
	struct error error;
	json_t *stats;
	int code = request_report(socket, WIRE_STATS, &stats, &error);

	if (code != EXIT_DONE) {
		output_error("%s%s", error.text,
			     code == EXIT_NO_DAEMON ? "; --device sim starts a private one" : "");
		return false;
	}

	bool is_system = report_is_system_mode(stats);

	json_decref(stats);
	if (is_system)
		output_error(WIRE_SYSTEM_MODE_TEXT);
	return !is_system;
}

static void summarize(const json_t *stats)
{
	uint64_t programs = report_count(stats, "flash.page_programs");
	struct units_text budget = units_size(report_count(stats, "memory.budget_bytes"));
	bool is_auto = json_is_true(report_find(stats, "memory.budget_auto"));
	bool is_simulated = json_is_true(report_find(stats, "flash.simulated"));

	output_error("memory: %s at the peak for %s in use, under a budget of %s",
		     units_size(report_count(stats, "memory.peak_bytes")).text,
		     units_size(report_count(stats, "memory.peak_managed_bytes")).text,
		     is_auto ? "auto (--budget sets a fixed one)" : budget.text);
	output_error("paging: %s pages out (%s unchanged), %s in",
		     output_count(report_count(stats, "paging.pages_out")).text,
		     output_count(report_count(stats, "paging.pages_unchanged")).text,
		     output_count(report_count(stats, "paging.pages_in")).text);
	output_error("flash:  %s page programs (%s), %s erases, %s page reads%s",
		     output_count(programs).text,
		     units_size(programs * report_count(stats, "flash.page_bytes")).text,
		     output_count(report_count(stats, "flash.block_erases")).text,
		     output_count(report_count(stats, "flash.page_reads")).text,
		     is_simulated ? ", simulated" : "");
}

/* Returns false if a report was asked for and could not be written. */
static bool take_stock(const struct options *options, const char *socket, FILE *report)
{
	bool wants_summary = options->device && !options->quiet;
	struct error error;
	json_t *stats;

	if (!report && !wants_summary)
		return true;
	if (request_report(socket, WIRE_STATS, &stats, &error) != EXIT_DONE) {
		output_error("no figures, because the daemon has ended or does not answer");
		return !report;
	}
	if (wants_summary)
		summarize(stats);
	if (report)
		report_print(stats, false, report);
	json_decref(stats);
	if (report && (fflush(report) != 0 || ferror(report))) {
		output_error("--report %s: %s", options->report, strerror(errno));
		return false;
	}
	return true;
}

/* Returns the command's wait status, or -1 after a failure of our own. */
static int attend(const struct options *options, const char *socket,
		  const struct child_inheritance *inheritance)
{
	if (!environment_set(options, socket))
		return -1;

	FILE *report = options->report ? fopen(options->report, "we") : NULL;

	if (options->report && !report) {
		output_error("--report %s: %s", options->report, strerror(errno));
		return -1;
	}

	int status = child_run(options->operands, inheritance);

	if (status < 0)
		output_error("cannot start %s: %s", options->operands[0], strerror(-status));
	else if (!take_stock(options, socket, report) && status == 0)
		status = -1;
	if (report)
		fclose(report);
	return status;
}

static int attend_privately(const struct options *options,
			    const struct child_inheritance *inheritance)
{
	struct private_daemon daemon;

	if (!private_start(options, &daemon))
		return -1;

	int status = attend(options, daemon.socket, inheritance);

	if (child_any_left(daemon.pid))
		private_leave(&daemon);
	else
		private_stop(&daemon);
	return status;
}

static int run(const struct options *options)
{
	const char *socket = wire_socket_path(options->socket);
	struct child_inheritance inheritance;

	if (!HAVE_MODE_PROGRAMS) {
		output_error("run needs mode = programs, which was left out of this build; with "
			     "mode = system, start the program as usual");
		return EXIT_RUN_FAILED;
	}
	if (!check_options(options))
		return EXIT_RUN_FAILED;

	int status = program_check(options->operands[0]);

	if (status < 0)
		return child_refuse(options->operands[0], -status);
	if (!options->device && !daemon_answers(socket))
		return EXIT_RUN_FAILED;
	/* With nothing to do afterwards, there is no need to stand between caller and command. */
	if (!options->device && !options->report) {
		if (!environment_set(options, socket))
			return EXIT_RUN_FAILED;
		child_exec(options->operands);
	}
	child_prepare(&inheritance);
	status = options->device ? attend_privately(options, &inheritance)
				 : attend(options, socket, &inheritance);
	return status < 0 ? EXIT_RUN_FAILED : child_pass_on(status);
}

const struct command run_command = {
	.name = "run",
	.synopsis = "[OPTION]... [--] COMMAND [ARGUMENT]...",
	.summary = "Run a program under FASS",
	.help = "  --budget SIZE    RAM for the command and its descendants together: 64M, 25%\n"
		"  --device DEV     start a private daemon on mtd:NAME, ubi:NAME or "
		"sim[,size=64M],\n"
		"                   instead of using the running one\n"
		"  --set KEY=VALUE  a setting of fassd.conf(5) for the private daemon\n"
		"  --report FILE    write the figures as JSON when the command ends\n"
		"  -q, --quiet      leave out the private daemon's summary\n"
		"\n"
		"Exits as the command did; with 125 if fassctl failed, 126 if the command cannot "
		"be\n"
		"run, and 127 if it was not found.\n"
		"\n"
		"Examples:\n"
		"  fassctl run --budget 32M -- python3 app.py\n"
		"  sudo fassctl run --device sim,size=64M --budget 8M -- sort big.txt\n",
	.options = "device budget set report quiet",
	.min_operands = 1,
	.max_operands = INT_MAX,
	.wraps_program = true,
	.run = run,
};
