#include "bench/speed/rounds.h"

#include "bench/harness/fatal.h"
#include "common/util.h"

#include <math.h>
#include <sched.h>
#include <unistd.h>

double rounds_median(double *values, unsigned count)
{
	for (unsigned i = 0; i < count; i++) {
		double value = values[i];
		unsigned place = i;

		if (isnan(value))
			return NAN;
		for (; place > 0 && values[place - 1] > value; place--)
			values[place] = values[place - 1];
		values[place] = value;
	}
	return values[count / 2];
}

void rounds_on_one_core(bool one)
{
	cpu_set_t cores;

	CPU_ZERO(&cores);
	if (one)
		CPU_SET((size_t)MAX(sched_getcpu(), 0), &cores);
	/* The process that waits for this one still has the cores that the user gave. */
	else if (sched_getaffinity(getppid(), sizeof(cores), &cores) < 0)
		fatal("cannot list the cores: %m");
	if (sched_setaffinity(0, sizeof(cores), &cores) < 0)
		fatal("cannot choose the cores: %m");
}
