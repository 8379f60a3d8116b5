/* SVG plots. Texts must need no XML escapes. A file that cannot be written is fatal. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct bar {
	const char *group; /* bars of one group are neighbours, and share a scale */
	const char *label;
	double value;
	bool ours;
};

void plot_bars(const char *path, const char *title, const struct bar *bars, size_t count);

#define CURVE_POINTS 101

struct curve {
	const char *label;
	double x[CURVE_POINTS], y[CURVE_POINTS]; /* neither is negative */
	size_t points;
	bool dashed;
};

/* Neighbours in pairs share a colour. */
void plot_curves(const char *path, const char *title, const char *x_label,
		 const struct curve *curves, size_t count);
