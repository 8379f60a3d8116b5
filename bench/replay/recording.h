/* A whole trace in memory. */
#pragma once

#include "fassd/pager/pool/trace.h"

struct recording {
	struct trace_event *events;
	size_t count;
	size_t page_bytes;
	handle_id handles; /* above every handle number in the events */
	uint64_t puts;
};

/* A file that cannot be read, is damaged or has no page-out is fatal. */
struct recording recording_load(const char *path);
void recording_add(struct recording *recording, struct trace_event event);

/* How many events come before the first that uses a hold which does not exist. */
size_t recording_sound_events(const struct recording *recording);

void recording_free(struct recording *recording);
