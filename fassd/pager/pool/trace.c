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

struct trace {
	FILE *file;
	bool writing;
	char path[];
};

/* Takes over `fd`, which may be the failure of an open(). */
static struct trace *trace_new(const char *path, int fd)
{
	if (fd < 0)
		return NULL;

	size_t path_bytes = strlen(path) + 1;
	struct trace *trace = calloc(1, sizeof(*trace) + path_bytes);

	if (trace)
		trace->file = fdopen(fd, "w");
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
	if (trace->writing && fwrite(record, TRACE_RECORD_BYTES, 1, trace->file) != 1)
		stop_writing(trace);
}

int trace_create(const char *path, size_t page_bytes, struct trace **trace, struct error *error)
{
	struct stat file;

	/* A pipe could stall the daemon, and a device could be somebody's flash. */
	if (stat(path, &file) == 0 && !S_ISREG(file.st_mode))
		return error_set(error, -EINVAL, "the trace %s must be a regular file", path);

	*trace = trace_new(path, open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600));
	if (!*trace)
		return error_set(error, -errno, "cannot create the trace %s: %s", path,
				 strerror(errno));

	uint8_t header[TRACE_RECORD_BYTES];

	memcpy(header, TRACE_MAGIC, sizeof(TRACE_MAGIC) - 1);
	bytes_put32(header + 8, TRACE_VERSION);
	bytes_put32(header + 12, (uint32_t)page_bytes);
	(*trace)->writing = true;
	write_record(*trace, header);
	return 0;
}

void trace_write(struct trace *trace, const struct trace_event *event)
{
	uint32_t flags = event->content | (event->hint.warm ? TRACE_FLAG_WARM : 0U) |
			 (event->hold == POOL_CACHE ? TRACE_FLAG_CACHE_HOLD : 0U) |
			 (event->cached ? TRACE_FLAG_CACHED : 0U);
	uint64_t limit_kib = DIV_ROUND_UP(MIN(event->limit_bytes, UINT32_MAX * KIB), KIB);
	uint8_t record[TRACE_RECORD_BYTES];

	bytes_put32(record, event->kind | flags << 8 | (uint32_t)event->hint.group << 16);
	bytes_put32(record + 4, event->handle);
	bytes_put32(record + 8, event->kept);
	bytes_put32(record + 12,
		    event->kind == TRACE_LIMIT ? (uint32_t)limit_kib : event->compressed_bytes);
	write_record(trace, record);
}

void trace_close(struct trace *trace)
{
	if (!trace)
		return;
	if (fclose(trace->file) != 0 && trace->writing)
		stop_writing(trace);
	free(trace);
}
