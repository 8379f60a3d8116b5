#include "bench/speed/cases.h"

#include "bench/harness/clock.h"
#include "bench/harness/daemon.h"
#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"
#include "bench/harness/programs.h"
#include "bench/speed/floor.h"
#include "bench/speed/usage.h"
#include "common/util.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CLIENTS 200

/* io_uring's workers end 5 s after their last job, but for one, which wakes that often. */
#define IDLE_SETTLE_S 6

#define STARTUP_LOOP "i=0; while [ $i -lt 1000 ]; do /bin/true; i=$((i + 1)); done"

/* What the probe printed, in microseconds; NAN if it failed. */
struct timing {
	double mean, p50, p99;
};

static struct daemon start(const struct bench *bench, const char *options)
{
	return daemon_start(&bench->site, "--device sim,size=512M %s%s", options, bench->settings);
}

static struct timing read_timing(const struct child *probe)
{
	AUTO_FREE char *line = child_read_line(probe);
	char *next = line;
	struct timing timing = {NAN, NAN, NAN};

	if (line) {
		timing.mean = strtod(next, &next);
		timing.p50 = strtod(next, &next);
		timing.p99 = strtod(next, &next);
	}
	return timing;
}

static struct timing run_probe(const char *command, char *const environment[])
{
	struct child probe = child_start(command, environment);
	struct timing timing = read_timing(&probe);

	free(child_finish(&probe).output);
	return timing;
}

static double time_command(const char *command, char *const environment[])
{
	struct outcome outcome = child_run(command, environment);

	free(outcome.output);
	return outcome.status ? NAN : outcome.seconds;
}

static void stop(struct daemon *daemon, struct figure *figure)
{
	if (!daemon_stop(daemon))
		figure->value = NAN;
}

static void measure_program(const struct bench *bench, const struct speed_case *test,
			    struct figure figures[MAX_FIGURES])
{
	struct daemon daemon = start(bench, "--budget 1G");
	double plain = time_command(test->subject, NULL);
	double served = time_command(test->subject, daemon.environment);

	figures[0] = (struct figure){"run within budget", "s", served, "plain", plain};
	stop(&daemon, figures);
}

static void measure_first_touch(const struct bench *bench, const struct speed_case *test,
				struct figure figures[MAX_FIGURES])
{
	struct daemon daemon = start(bench, "--budget 1G");
	double plain = run_probe(test->subject, NULL).mean;
	double served = run_probe(test->subject, daemon.environment).mean;

	figures[0] = (struct figure){"a new page", "µs", served, "plain", plain};
	stop(&daemon, figures);
}

static void measure_fork(const struct bench *bench, const struct speed_case *test,
			 struct figure figures[MAX_FIGURES])
{
	struct daemon daemon = start(bench, "--budget 64M");
	double plain = run_probe(test->subject, NULL).p50;
	double served = run_probe(test->subject, daemon.environment).p50;

	figures[0] = (struct figure){"fork and exit, 256 MiB in 64", "ms", served / 1e3, "plain",
				     plain / 1e3};
	stop(&daemon, figures);
}

static void measure_page_in(const struct bench *bench, const struct speed_case *test,
			    struct figure figures[MAX_FIGURES])
{
	AUTO_FREE char *command = text_new("exec probe %s 64 heap %d %u 0", test->subject,
					   bench->quick ? 4000 : 10000, MAX(test->threads, 1));
	struct daemon daemon = start(bench, test->from_flash ? "--budget 8M --set pool=0"
							     : "--budget 24M --set pool=80%");
	double floor = floor_us(bench->quick ? 2000 : 6000);
	struct timing timing = run_probe(command, daemon.environment);
	json_auto_t *stats = daemon_stats(&daemon);

	if (test->from_flash != (daemon_figure(stats, "flash", "page_programs") > 1000))
		progress("%s: the pages were not where this case wants them", test->name);
	figures[0] =
		(struct figure){"page-in with its eviction", "µs", timing.mean, "floor", floor};
	if (strcmp(test->subject, "random") == 0 && !test->threads) {
		figures[1] = (struct figure){"latency, p50", "µs", timing.p50, "floor", floor};
		figures[2] = (struct figure){"latency, p99", "µs", timing.p99, "floor", floor};
	}
	stop(&daemon, figures);
}

static void measure_busy_chip(const struct bench *bench, const struct speed_case *test,
			      struct figure figures[MAX_FIGURES])
{
	struct daemon daemon = daemon_start(
		&bench->site, "--device sim,size=32M,timing=on --budget 8M%s", bench->settings);
	json_auto_t *before = daemon_stats(&daemon);
	double seconds =
		time_command(bench->quick ? "hog 24 5000" : PROGRAM_HOG, daemon.environment);
	json_auto_t *after = daemon_stats(&daemon);
	double busy_us = daemon_figure(after, "flash", "busy_us") -
			 daemon_figure(before, "flash", "busy_us");

	(void)test;
	figures[0] =
		(struct figure){"hog with timing=on", "s", seconds, "chip busy", busy_us / 1e6};
	stop(&daemon, figures);
}

static struct figure weigh(const struct daemon *daemon)
{
	json_auto_t *stats = daemon_stats(daemon);
	double used = usage_of(daemon->child.pid).memory_bytes -
		      daemon_figure(stats, "memory", "pool_bytes");
	double bytes = daemon_figure(stats, "memory", "resident_bytes") +
		       daemon_figure(stats, "memory", "swapped_bytes");

	return (struct figure){"daemon and keeper, pool aside", "KiB", used / KIB,
			       "the memory that it pages", bytes / KIB};
}

/*
 * Times random page-ins of incompressible pages on a chip of twice their size, beside other
 * clients that have paged and now rest. Weighs the daemon while all of them live.
 */
static double time_at_scale(const struct bench *bench, unsigned mib, unsigned clients,
			    struct figure *memory)
{
	AUTO_FREE char *command = text_new("exec probe random %u noise 10000 1 0", mib);
	AUTO_FREE struct child *probes = allocate(clients, sizeof(*probes));
	/* The host may drop a large file from its cache, and we would time its disk. */
	AUTO_FREE char *chip = text_new("/dev/shm/fass-bench.%d", getpid());
	struct daemon daemon =
		daemon_start(&bench->site, "--device sim:%s,size=%uM --budget %uM%s", chip,
			     2 * (mib + clients - 1), MAX(mib / 12, 8), bench->settings);
	double mean = 0;

	unlink(chip);
	for (unsigned i = 0; i < clients; i++) {
		bool last = i + 1 == clients;

		probes[i] = child_start(last ? command : "exec probe first 1", daemon.environment);

		double own = read_timing(&probes[i]).mean;

		if (isnan(own) || last)
			mean += own;
	}
	*memory = weigh(&daemon);
	for (unsigned i = 0; i < clients; i++)
		free(child_finish(&probes[i]).output);
	return daemon_stop(&daemon) ? mean : NAN;
}

static unsigned usual_mib(const struct bench *bench)
{
	return bench->quick ? 32 : 224;
}

static void measure_memory(const struct bench *bench, const struct speed_case *test,
			   struct figure figures[MAX_FIGURES])
{
	(void)test;
	if (isnan(time_at_scale(bench, usual_mib(bench), 1, figures)))
		figures[0].value = NAN;
}

static void measure_size(const struct bench *bench, const struct speed_case *test,
			 struct figure figures[MAX_FIGURES])
{
	double usual = time_at_scale(bench, usual_mib(bench), 1, &figures[1]);
	double large = time_at_scale(bench, 10 * usual_mib(bench), 1, &figures[1]);

	(void)test;
	figures[0] = (struct figure){"random page-in", "µs", large, "a tenth the size", usual};
}

static void measure_clients(const struct bench *bench, const struct speed_case *test,
			    struct figure figures[MAX_FIGURES])
{
	double usual = time_at_scale(bench, usual_mib(bench), 1, &figures[1]);
	double crowded = time_at_scale(bench, usual_mib(bench), CLIENTS, &figures[1]);

	(void)test;
	figures[0] = (struct figure){"random page-in", "µs", crowded, "one client", usual};
}

static void measure_neighbour(const struct bench *bench, const struct speed_case *test,
			      struct figure figures[MAX_FIGURES])
{
	struct daemon daemon = start(bench, "--budget 8M");
	struct timing alone = run_probe(test->subject, daemon.environment);
	struct child thrasher = child_start("exec hog 64 1000000000", daemon.environment);
	struct timing beside = run_probe(test->subject, daemon.environment);

	child_stop(&thrasher);
	figures[0] = (struct figure){"quiet client's latency, p50", "µs", beside.p50, "alone",
				     alone.p50};
	figures[1] = (struct figure){"quiet client's latency, p99", "µs", beside.p99, "alone",
				     alone.p99};
	stop(&daemon, figures);
}

static void measure_idle(const struct bench *bench, const struct speed_case *test,
			 struct figure figures[MAX_FIGURES])
{
	struct daemon daemon = start(bench, test->subject);
	struct child client = child_start("exec probe fork 64", daemon.environment);
	bool served = !isnan(read_timing(&client).mean);
	double seconds = bench->quick ? 2 : 5;

	sleep_s(IDLE_SETTLE_S);

	double before = usage_of(daemon.child.pid).switches;

	sleep_s(seconds);

	/* A thread that has ended takes its count along, but it did wake. */
	double wakeups = fabs(usage_of(daemon.child.pid).switches - before);

	free(child_finish(&client).output);
	figures[0] = (struct figure){"wake-ups with a resting client", "/s",
				     served ? wakeups / seconds : NAN, "none", 0};
	stop(&daemon, figures);
}

/* clang-format off */
const struct speed_case speed_cases[] = {
	{"program/sqlite", measure_program, .subject = PROGRAM_SQLITE},
	{"program/python", measure_program, .subject = PROGRAM_PYTHON},
	{"program/g++", measure_program, .subject = PROGRAM_GXX},
	{"program/1000-true", measure_program, .subject = STARTUP_LOOP},
	{"first-touch", measure_first_touch, .subject = "exec probe first 64"},
	{"fork", measure_fork, .subject = "exec probe fork 256", .most_rounds = 3},

	{"random/pool", measure_page_in, .subject = "random"},
	{"random/flash", measure_page_in, .subject = "random", .from_flash = true},
	{"sequential/pool", measure_page_in, .subject = "sequential"},
	{"sequential/flash", measure_page_in, .subject = "sequential", .from_flash = true},
	{"threads/1", measure_page_in, .subject = "random", .threads = 1},
	{"threads/2", measure_page_in, .subject = "random", .threads = 2},
	{"threads/4", measure_page_in, .subject = "random", .threads = 4},
	{"threads/8", measure_page_in, .subject = "random", .threads = 8},

	{"one-core/sqlite", measure_program, .subject = PROGRAM_SQLITE, .one_core = true},
	{"one-core/first-touch", measure_first_touch, .subject = "exec probe first 64", .one_core = true},
	{"one-core/random/pool", measure_page_in, .subject = "random", .one_core = true},
	{"one-core/random/flash", measure_page_in, .subject = "random", .from_flash = true, .one_core = true},
	{"one-core/sequential/pool", measure_page_in, .subject = "sequential", .one_core = true},
	{"one-core/sequential/flash", measure_page_in, .subject = "sequential", .from_flash = true,
	 .one_core = true},

	{"busy-chip", measure_busy_chip, .most_rounds = 3},
	{"memory", measure_memory, .most_rounds = 1},
	{"scale/10-times", measure_size, .most_rounds = 3, .one_core = true},
	{"scale/200-clients", measure_clients, .most_rounds = 3,
	 .one_core = true},
	{"beside-thrashing", measure_neighbour, .subject = "exec probe random 16 noise 500 1 2000",
	 .most_rounds = 3},
	{"idle/fixed-budget", measure_idle, .subject = "--budget 8M", .most_rounds = 1},
	{"idle/auto-budget", measure_idle, .subject = "--budget auto", .most_rounds = 1},
	{0},
};
/* clang-format on */
