#include "bench/harness/plot.h"

#include "bench/harness/fatal.h"
#include "bench/harness/report.h"
#include "common/util.h"

#include <math.h>
#include <string.h>

#define WIDTH 720
#define MARGIN 16
#define TITLE_HEIGHT 44
#define ROW_HEIGHT 20

#define BAR_LEFT 210
#define BAR_LONGEST 420

#define CURVES_HEIGHT 400
#define AXES_LEFT 64
#define AXES_WIDTH 624
#define AXES_BOTTOM 348
#define AXES_HEIGHT 290

#define BLUE "#0b69c7"
#define ORANGE "#d1600a"
#define GREY "#9aa3ad"

static FILE *begin(const char *path, const char *title, size_t height)
{
	FILE *out = fopen(path, "we");

	if (!out)
		fatal("cannot write %s: %m", path);
	fprintf(out,
		"<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%zu' "
		"font-family='sans-serif' font-size='13' fill='#1f2328'>\n"
		"<rect width='%d' height='%zu' fill='white'/>\n"
		"<text x='%d' y='28' font-size='16' font-weight='bold'>%s</text>\n",
		WIDTH, height, WIDTH, height, MARGIN, title);
	return out;
}

static void end(FILE *out, const char *path)
{
	if (fputs("</svg>\n", out) < 0 || fclose(out))
		fatal("cannot write %s: %m", path);
}

static void draw_count(FILE *out, double x, double y, const char *anchor, double value)
{
	fprintf(out, "<text x='%.1f' y='%.1f' text-anchor='%s'>", x, y, anchor);
	print_count(value, out);
	fputs("</text>\n", out);
}

static bool starts_group(const struct bar *bars, size_t index)
{
	return index == 0 || strcmp(bars[index].group, bars[index - 1].group) != 0;
}

void plot_bars(const char *path, const char *title, const struct bar *bars, size_t count)
{
	size_t height = TITLE_HEIGHT + count * ROW_HEIGHT + MARGIN;
	double most = 1;
	int y = TITLE_HEIGHT;

	for (size_t i = 0; i < count; i++)
		height += starts_group(bars, i) ? ROW_HEIGHT * 3 / 2 : 0;

	FILE *out = begin(path, title, height);

	for (size_t i = 0; i < count; i++, y += ROW_HEIGHT) {
		if (starts_group(bars, i)) {
			most = MAX(1, bars[i].value);
			for (size_t j = i + 1; j < count && !starts_group(bars, j); j++)
				most = MAX(most, bars[j].value);
			y += ROW_HEIGHT * 3 / 2;
			fprintf(out, "<text x='%d' y='%d' font-weight='bold'>%s</text>\n", MARGIN,
				y - 7, bars[i].group);
		}

		double length = BAR_LONGEST * bars[i].value / most;

		fprintf(out,
			"<text x='%d' y='%d' text-anchor='end'>%s</text>\n"
			"<rect x='%d' y='%d' width='%.1f' height='15' fill='%s'/>\n",
			BAR_LEFT - 8, y + 12, bars[i].label, BAR_LEFT, y, length,
			bars[i].ours ? BLUE : GREY);
		draw_count(out, BAR_LEFT + length + 6, y + 12, "start", bars[i].value);
	}
	end(out, path);
}

/* 1, 2 or 5 times a power of ten, for at most eight steps up to `most`. */
static double tick_step(double most)
{
	double step = 1;

	for (int i = 0; most / step > 8; i++)
		step *= i % 3 == 1 ? 2.5 : 2;
	return step;
}

static void draw_axes(FILE *out, const char *x_label, double x_most, double y_most)
{
	double x_step = tick_step(x_most), y_step = tick_step(y_most);

	for (int i = 0; i * y_step <= y_most; i++) {
		double y = AXES_BOTTOM - AXES_HEIGHT * i * y_step / y_most;

		fprintf(out, "<path d='M%d %.1fh%d' stroke='#e1e4e8'/>\n", AXES_LEFT, y,
			AXES_WIDTH);
		draw_count(out, AXES_LEFT - 8, y + 4, "end", i * y_step);
	}
	for (int i = 0; i * x_step <= x_most; i++)
		draw_count(out, AXES_LEFT + AXES_WIDTH * i * x_step / x_most, AXES_BOTTOM + 18,
			   "middle", i * x_step);
	fprintf(out, "<text x='%d' y='%d' text-anchor='middle'>%s</text>\n",
		AXES_LEFT + AXES_WIDTH / 2, AXES_BOTTOM + 40, x_label);
}

void plot_curves(const char *path, const char *title, const char *x_label,
		 const struct curve *curves, size_t count)
{
	FILE *out = begin(path, title, CURVES_HEIGHT + count * ROW_HEIGHT);
	double x_most = 1, y_most = 1;

	for (const struct curve *curve = curves; curve < curves + count; curve++) {
		for (size_t i = 0; i < curve->points; i++) {
			x_most = MAX(x_most, curve->x[i]);
			y_most = MAX(y_most, curve->y[i]);
		}
	}
	draw_axes(out, x_label, x_most, y_most);
	for (size_t index = 0; index < count; index++) {
		const struct curve *curve = &curves[index];
		size_t legend_y = CURVES_HEIGHT + index * ROW_HEIGHT + 4;

		fprintf(out, "<path fill='none' stroke-width='2' stroke='%s' %sd='M%d %zuh36",
			index / 2 % 2 ? ORANGE : BLUE,
			curve->dashed ? "stroke-dasharray='6 4' " : "", AXES_LEFT, legend_y);
		for (size_t i = 0; i < curve->points; i++)
			fprintf(out, "%c%.1f %.1f", i ? 'L' : 'M',
				AXES_LEFT + AXES_WIDTH * curve->x[i] / x_most,
				AXES_BOTTOM - AXES_HEIGHT * curve->y[i] / y_most);
		fprintf(out, "'/>\n<text x='%d' y='%zu'>%s</text>\n", AXES_LEFT + 44, legend_y + 4,
			curve->label);
	}
	end(out, path);
}
