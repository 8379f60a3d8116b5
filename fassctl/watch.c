#include "fassctl/watch.h"

#include "common/util.h"
#include "fassctl/options.h"
#include "fassctl/output.h"
#include "fassctl/report.h"
#include "fassctl/request.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <time.h>

#define MIN_DELAY_S 0.01
#define MAX_DELAY_S 86400.0

/* Nobody should look at an empty screen for longer, whatever the delay. */
#define BASELINE_S 1.0

bool watch_parse(const char *delay, const char *count, struct watch_plan *plan)
{
	char *rest;

	if (!delay)
		return true;
	plan->delay_s = strtod(delay, &rest);
	if (*rest || !(plan->delay_s >= MIN_DELAY_S && plan->delay_s <= MAX_DELAY_S)) {
		output_error("'%s' is not a delay: expected seconds, from %g to %g", delay,
			     MIN_DELAY_S, MAX_DELAY_S);
		return false;
	}
	return !count || options_number(count, "a count", &plan->count);
}

static double now_s(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static bool pause_for(const struct watch_plan *plan, double seconds)
{
	struct timespec left = {.tv_sec = (time_t)seconds};

	if (plan->pause)
		return plan->pause(plan->context, seconds);
	left.tv_nsec = (long)((seconds - (double)left.tv_sec) * 1e9);
	while (nanosleep(&left, &left) < 0 && errno == EINTR)
		continue;
	return true;
}

static void drop_sample(struct sample *sample)
{
	json_decref(sample->stats);
	json_decref(sample->programs);
	*sample = (struct sample){0};
}

static int take_sample(const char *socket, bool wants_programs, struct sample *sample)
{
	json_t *listing = NULL;
	int code = request_fetch(socket, WIRE_STATS, &sample->stats);

	sample->at_s = now_s();
	if (code == EXIT_DONE && wants_programs)
		code = request_fetch(socket, WIRE_PS, &listing);
	sample->programs = json_incref(json_object_get(listing, "programs"));
	json_decref(listing);
	return code;
}

static bool has_restarted(const json_t *stats, const json_t *before)
{
	static const char *const counters[] = {
		"uptime_s",	    "paging.faults",	   "paging.pages_in",	"paging.pages_out",
		"flash.page_reads", "flash.page_programs", "flash.block_erases"};

	for (size_t i = 0; i < ARRAY_SIZE(counters); i++)
		if (report_count(stats, counters[i]) < report_count(before, counters[i]))
			return true;
	return false;
}

static uint64_t faults_within(const struct interval *interval, uint64_t us)
{
	return report_faults_within(interval->now.stats, us) -
	       report_faults_within(interval->before.stats, us);
}

/* The time within which that share of the interval's faults were served; 0 if there was none. */
static uint64_t percentile_us(const struct interval *interval, unsigned percent)
{
	const json_t *buckets = report_find(interval->now.stats, "paging.fault_us_buckets");
	uint64_t total = faults_within(interval, UINT64_MAX);

	for (size_t i = 0; total && i < json_array_size(buckets); i++) {
		uint64_t us =
			(uint64_t)json_integer_value(json_array_get(json_array_get(buckets, i), 0));

		if (faults_within(interval, us) * 100 >= total * percent)
			return us;
	}
	return 0;
}

static void complete(struct interval *interval)
{
	json_t *paging = json_object_get(interval->now.stats, "paging");

	if (has_restarted(interval->now.stats, interval->before.stats))
		drop_sample(&interval->before);
	if (!interval->before.stats) {
		interval->seconds = MAX(report_real(interval->now.stats, "uptime_s"), 1);
		return;
	}
	interval->seconds = interval->now.at_s - interval->before.at_s;
	if (report_is_restricted(interval->now.stats))
		return;
	json_object_set_new(paging, "fault_us_p50",
			    json_integer((json_int_t)percentile_us(interval, 50)));
	json_object_set_new(paging, "fault_us_p99",
			    json_integer((json_int_t)percentile_us(interval, 99)));
}

int watch_run(const char *socket, const struct watch_plan *plan)
{
	struct interval interval = {0};
	int code = plan->wants_baseline
			   ? take_sample(socket, plan->wants_programs, &interval.before)
			   : EXIT_DONE;
	bool goes_on = code == EXIT_DONE &&
		       (!plan->wants_baseline || pause_for(plan, MIN(plan->delay_s, BASELINE_S)));

	while (goes_on) {
		code = take_sample(socket, plan->wants_programs, &interval.now);
		if (code != EXIT_DONE)
			break;
		complete(&interval);
		goes_on = plan->show(plan->context, &interval) && fflush(stdout) == 0 &&
			  ++interval.number != plan->count && pause_for(plan, plan->delay_s);
		drop_sample(&interval.before);
		interval.before = interval.now;
		interval.now = (struct sample){0};
	}
	drop_sample(&interval.before);
	drop_sample(&interval.now);
	return code;
}

double watch_rate(const struct interval *interval, const char *path)
{
	return (double)(report_count(interval->now.stats, path) -
			report_count(interval->before.stats, path)) /
	       interval->seconds;
}

double watch_program_rate(const struct interval *interval, const json_t *program, const char *key)
{
	uint64_t pid = report_count(program, "pid");
	uint64_t count = report_count(program, key);

	if (!interval->before.programs || !pid || !json_is_integer(report_find(program, key)))
		return NAN;

	const json_t *before = report_program(interval->before.programs, pid);
	uint64_t earlier = report_count(before, key);

	/* With mode = system a process is listed only once it has pages out, and may be old by
	 * then. */
	if (!before && report_is_system_mode(interval->now.stats))
		return NAN;

	/* After an exec, a program's counters start again. */
	return (double)(count - (earlier <= count ? earlier : 0)) / interval->seconds;
}
