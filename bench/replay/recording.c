#include "bench/replay/recording.h"

#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"
#include "bench/replay/playback.h"
#include "common/util.h"

#include <stdlib.h>

#define EVENTS_AT_ONCE 65536

void recording_add(struct recording *recording, struct trace_event event)
{
	if (recording->count % EVENTS_AT_ONCE == 0)
		recording->events = reallocate(recording->events, recording->count + EVENTS_AT_ONCE,
					       sizeof(event));
	recording->events[recording->count++] = event;
	recording->handles = MAX(recording->handles, MAX(event.handle, event.kept) + 1);
	recording->puts += event.kind == TRACE_PUT;
}

/* The holders of a handle, by enum pool_hold. */
struct holders {
	uint32_t of[2];
};

static bool take_one(uint32_t *count)
{
	return *count > 0 && (*count)--;
}

static bool follows(struct holders *all, const struct trace_event *event)
{
	uint32_t *holders = all[event->handle].of;

	if (event->kind != TRACE_LIMIT && event->handle == HANDLE_NONE)
		return false;
	switch (event->kind) {
	case TRACE_PUT:
		if (event->kept && !take_one(&all[event->kept].of[POOL_CACHE]))
			return false;
		if (event->content == TRACE_UNCHANGED ? event->kept != event->handle
						      : holders[POOL_NEED] || holders[POOL_CACHE])
			return false;
		return holders[POOL_NEED]++ < POOL_MAX_HOLDERS;
	case TRACE_SETTLE:
		holders[POOL_CACHE] += event->cached;
		return take_one(&holders[POOL_NEED]);
	case TRACE_SHARE:
		return holders[event->hold] > 0 && holders[event->hold]++ < POOL_MAX_HOLDERS;
	case TRACE_RELEASE:
		return take_one(&holders[event->hold]);
	case TRACE_LIMIT:
		break;
	}
	return true;
}

size_t recording_sound_events(const struct recording *recording)
{
	AUTO_FREE struct holders *all = allocate(recording->handles, sizeof(*all));
	size_t count = 0;

	while (count < recording->count && follows(all, &recording->events[count]))
		count++;
	return count;
}

struct recording recording_load(const char *path)
{
	struct recording recording = {0};
	struct trace_event event;
	struct playback trace;
	struct error error;
	int status;

	if (playback_open(&trace, path, &error) < 0)
		fatal("%s", error.text);
	recording.page_bytes = trace.page_bytes;
	while ((status = playback_read(&trace, &event, &error)) > 0)
		recording_add(&recording, event);
	if (status < 0)
		fatal("%s", error.text);
	playback_close(&trace);

	size_t sound = recording_sound_events(&recording);

	if (sound < recording.count)
		fatal("%s is damaged: event %zu does not follow from those before", path,
		      sound + 1);
	if (!recording.puts)
		fatal("%s: nothing was paged out; see 'fassctl doctor', or lower the budget", path);
	return recording;
}

void recording_free(struct recording *recording)
{
	free(recording->events);
}
