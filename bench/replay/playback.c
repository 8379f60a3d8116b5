#include "bench/replay/playback.h"

#include "common/util.h"
#include "fassd/base/bytes.h"

#include <errno.h>

static int read_header(struct playback *trace, struct error *error)
{
	uint8_t header[TRACE_RECORD_BYTES];

	if (fread(header, sizeof(header), 1, trace->file) != 1 ||
	    memcmp(header, TRACE_MAGIC, sizeof(TRACE_MAGIC) - 1) != 0)
		return error_set(error, -EINVAL, "%s is not a FASS trace", trace->path);

	uint32_t version = bytes_get32(header + 8);
	uint32_t page_bytes = bytes_get32(header + 12);

	if (version > TRACE_VERSION)
		return error_set(error, -EPROTONOSUPPORT,
				 "%s is a trace of version %u, and this FASS reads %u; upgrade it",
				 trace->path, version, TRACE_VERSION);
	if (version == 0 || page_bytes < 4 * KIB || page_bytes > 64 * KIB || !powerof2(page_bytes))
		return error_set(error, -EINVAL, "the trace %s has a damaged header", trace->path);
	trace->page_bytes = page_bytes;
	return 0;
}

int playback_open(struct playback *trace, const char *path, struct error *error)
{
	*trace = (struct playback){.file = fopen(path, "re"), .path = path};
	if (!trace->file)
		return error_set(error, -errno, "cannot open the trace %s: %s", path,
				 strerror(errno));

	int status = read_header(trace, error);

	if (status < 0)
		playback_close(trace);
	return status;
}

void playback_close(struct playback *trace)
{
	fclose(trace->file);
}

static bool is_sound(const struct playback *trace, const struct trace_event *event)
{
	return event->kind >= TRACE_PUT && event->kind <= TRACE_LIMIT &&
	       (event->handle == HANDLE_NONE) == (event->kind == TRACE_LIMIT) &&
	       (event->handle | event->kept) >> HANDLE_BITS == 0 &&
	       event->content <= TRACE_REPEATED && event->compressed_bytes <= trace->page_bytes &&
	       event->hint.group < POOL_MAX_GROUPS;
}

int playback_read(struct playback *trace, struct trace_event *event, struct error *error)
{
	uint8_t record[TRACE_RECORD_BYTES];

	if (fread(record, sizeof(record), 1, trace->file) != 1) {
		if (!ferror(trace->file))
			return 0;
		return error_set(error, -errno, "cannot read the trace %s: %s", trace->path,
				 strerror(errno));
	}

	uint8_t flags = record[1];
	uint32_t amount = bytes_get32(record + 12);

	*event = (struct trace_event){
		.kind = record[0],
		.handle = bytes_get32(record + 4),
		.kept = bytes_get32(record + 8),
		.content = flags & TRACE_FLAG_CONTENT,
		.compressed_bytes = record[0] == TRACE_LIMIT ? 0 : amount,
		.hint = {.group = (group_id)(bytes_get32(record) >> 16),
			 .warm = flags & TRACE_FLAG_WARM},
		.hold = flags & TRACE_FLAG_CACHE_HOLD ? POOL_CACHE : POOL_NEED,
		.cached = flags & TRACE_FLAG_CACHED,
		.limit_bytes = record[0] == TRACE_LIMIT ? amount * KIB : 0,
	};
	if (!is_sound(trace, event))
		return error_set(error, -EINVAL, "the trace %s is damaged at byte %lld",
				 trace->path, (long long)ftello(trace->file) - TRACE_RECORD_BYTES);
	return 1;
}
