/* Measuring more than once, and on fewer cores. */
#pragma once

#include <stdbool.h>

#define ROUNDS 5

/* Sorts `values`. NAN if any of them is. */
double rounds_median(double *values, unsigned count);

/* Keeps this process and those that it starts from now on to one core, or frees them again. */
void rounds_on_one_core(bool one);
