#include "fassd/pager/pool/trace.h"

#include "common/log.h"
#include "common/util.h"
#include "fassd/base/bytes.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* The file's header is as long as a record. */
#define RECORD_BYTES 16

static const uint8_t magic[8] = {'F', 'A', 'S', 'S', 'T', 'R', 'C', 'E'};

enum flag {
	FLAG_CONTENT = 0x03,
	FLAG_WARM = 0x04,
	FLAG_CACHE_HOLD = 0x08,
	FLAG_CACHED = 0x10,
};

struct trace {
	FILE *file;
	size_t page_bytes;
	bool writing;
	char path[];
};

/* Takes over `fd`, which may be the failure of an open(). */
static struct trace *trace_new(const char *path, int fd, const char *mode)
{
	if (fd < 0)
		return NULL;

	size_t path_bytes = strlen(path) + 1;
	struct trace *trace = calloc(1, sizeof(*trace) + path_bytes);

	if (trace)
		trace->file = fdopen(fd, mode);
	if (!trace || !trace->file) {
		free(trace);
		close(fd);
		errno = ENOMEM;
		return NULL;
	}
	memcpy(trace->path, path, path_bytes);
	return trace;
}

static void stop_writing(struct trace *trace)
{
	log_warning("the trace %s ends here: %s", trace->path, strerror(errno));
	trace->writing = false;
}

static void write_record(struct trace *trace, const uint8_t *record)
{
	if (trace->writing && fwrite(record, RECORD_BYTES, 1, trace->file) != 1)
		stop_writing(trace);
}

int trace_create(const char *path, size_t page_bytes, struct trace **trace, struct error *error)
{
	struct stat file;

	/* A pipe could stall the daemon, and a device could be somebody's flash. */
	if (stat(path, &file) == 0 && !S_ISREG(file.st_mode))
		return error_set(error, -EINVAL, "the trace %s must be a regular file", path);

	*trace = trace_new(path, open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600), "w");
	if (!*trace)
		return error_set(error, -errno, "cannot create the trace %s: %s", path,
				 strerror(errno));

	uint8_t header[RECORD_BYTES];

	memcpy(header, magic, sizeof(magic));
	bytes_put32(header + 8, TRACE_VERSION);
	bytes_put32(header + 12, (uint32_t)page_bytes);
	(*trace)->page_bytes = page_bytes;
	(*trace)->writing = true;
	write_record(*trace, header);
	return 0;
}

void trace_write(struct trace *trace, const struct trace_event *event)
{
	uint32_t flags = event->content | (event->hint.warm ? FLAG_WARM : 0U) |
			 (event->hold == POOL_CACHE ? FLAG_CACHE_HOLD : 0U) |
			 (event->cached ? FLAG_CACHED : 0U);
	uint64_t limit_kib = DIV_ROUND_UP(MIN(event->limit_bytes, UINT32_MAX * KIB), KIB);
	uint8_t record[RECORD_BYTES];

	bytes_put32(record, event->kind | flags << 8 | (uint32_t)event->hint.group << 16);
	bytes_put32(record + 4, event->handle);
	bytes_put32(record + 8, event->kept);
	bytes_put32(record + 12,
		    event->kind == TRACE_LIMIT ? (uint32_t)limit_kib : event->compressed_bytes);
	write_record(trace, record);
}

static int read_header(struct trace *trace, struct error *error)
{
	uint8_t header[RECORD_BYTES];

	if (fread(header, sizeof(header), 1, trace->file) != 1 ||
	    memcmp(header, magic, sizeof(magic)) != 0)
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

int trace_open(const char *path, struct trace **trace, struct error *error)
{
	*trace = trace_new(path, open(path, O_RDONLY | O_CLOEXEC), "r");
	if (!*trace)
		return error_set(error, -errno, "cannot open the trace %s: %s", path,
				 strerror(errno));

	int status = read_header(*trace, error);

	if (status < 0) {
		trace_close(*trace);
		*trace = NULL;
	}
	return status;
}

size_t trace_page_bytes(const struct trace *trace)
{
	return trace->page_bytes;
}

static bool is_sound(const struct trace *trace, const struct trace_event *event)
{
	return event->kind >= TRACE_PUT && event->kind <= TRACE_LIMIT &&
	       (event->handle == HANDLE_NONE) == (event->kind == TRACE_LIMIT) &&
	       (event->handle | event->kept) >> HANDLE_BITS == 0 &&
	       event->content <= TRACE_REPEATED && event->compressed_bytes <= trace->page_bytes &&
	       event->hint.group < POOL_MAX_GROUPS;
}

int trace_read(struct trace *trace, struct trace_event *event, struct error *error)
{
	uint8_t record[RECORD_BYTES];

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
		.content = flags & FLAG_CONTENT,
		.compressed_bytes = record[0] == TRACE_LIMIT ? 0 : amount,
		.hint = {.group = (group_id)(bytes_get32(record) >> 16), .warm = flags & FLAG_WARM},
		.hold = flags & FLAG_CACHE_HOLD ? POOL_CACHE : POOL_NEED,
		.cached = flags & FLAG_CACHED,
		.limit_bytes = record[0] == TRACE_LIMIT ? amount * KIB : 0,
	};
	if (!is_sound(trace, event))
		return error_set(error, -EINVAL, "the trace %s is damaged at byte %lld",
				 trace->path, (long long)ftello(trace->file) - RECORD_BYTES);
	return 1;
}

void trace_close(struct trace *trace)
{
	if (!trace)
		return;
	if (fclose(trace->file) != 0 && trace->writing)
		stop_writing(trace);
	free(trace);
}
