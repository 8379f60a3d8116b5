/* Reads the events of a trace that fassd has written. */
#pragma once

#include "fassd/pager/pool/trace.h"

#include <stdio.h>

struct playback {
	FILE *file;
	const char *path;
	size_t page_bytes;
};

/* Refuses what is not a trace, or is of a newer version. `path` must outlast it. */
int playback_open(struct playback *trace, const char *path, struct error *error);
void playback_close(struct playback *trace);

/* Returns 1 for an event, 0 at the end (a last record that was cut off too), or an error. */
int playback_read(struct playback *trace, struct trace_event *event, struct error *error);
