/*
 * A view that is drawn again and again in place. It uses only what a VT100 has, so that it works
 * on a serial console. Where standard output is no such terminal, frames follow one another.
 */
#pragma once

#include <stdbool.h>
#include <termios.h>

struct screen {
	bool is_live;
	bool reads_keys;
	struct termios saved;
	unsigned lines_left;
};

void screen_open(struct screen *screen);
void screen_close(const struct screen *screen);

void screen_begin_frame(struct screen *screen);
void screen_end_line(struct screen *screen);
void screen_end_frame(const struct screen *screen);

/* Waits that long. Returns false at once if the user presses q, or a signal asks for the end. */
bool screen_pause(struct screen *screen, double seconds);
