#include "fassd/swapdev/export.h"

#include "common/util.h"
#include "fassd/swapdev/protocol.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>

/* The deepest queue that the kernel has for an NBD device. */
#define MAX_READS 128

/* Several erases. Patience is counted in these, so that it does not run while we are stopped. */
#define TICK_S 0.02

/* Each buffer holds this many pages with their headers. */
#define BUFFER_PAGES 4

struct buffer {
	uint8_t *bytes;
	size_t start;
	size_t end;
};

struct waiting_read {
	uint64_t cookie;
	uint32_t page;
};

struct export
{
	struct ev_loop *loop;
	struct map *map;
	struct export_config config;
	struct export_status status;
	uint8_t *header;

	size_t buffer_bytes;
	struct buffer in;
	struct buffer out;
	struct protocol_request write; /* the one whose payload is arriving */
	struct waiting_read reads[MAX_READS];
	unsigned read_count;
	bool are_reads_due; /* one of them may have its page by now */
	bool is_held;

	uint64_t chip_operations;
	unsigned still_ticks; /* that requests have waited since the chip last moved */
	unsigned stalled_ticks;

	ev_io reader;
	ev_io writer;
	ev_timer ticker;
};

static size_t length_of(const struct buffer *buffer)
{
	return buffer->end - buffer->start;
}

static void compact(struct buffer *buffer)
{
	memmove(buffer->bytes, buffer->bytes + buffer->start, length_of(buffer));
	buffer->end -= buffer->start;
	buffer->start = 0;
}

static void flush(struct export *export)
{
	struct buffer *out = &export->out;

	if (length_of(out) == 0)
		return;

	ssize_t sent = send(export->config.socket, out->bytes + out->start, length_of(out),
			    MSG_DONTWAIT | MSG_NOSIGNAL);

	if (sent > 0) {
		out->start += (size_t)sent;
		compact(out);
	} else if (errno == EPIPE || errno == ECONNRESET) {
		export->status.has_ended = true;
	}
}

/* Whether the largest reply fits. */
static bool can_reply(struct export *export)
{
	size_t most = export->buffer_bytes - PROTOCOL_REPLY_BYTES - export->config.page_bytes;

	if (export->out.end > most)
		flush(export);
	return export->out.end <= most;
}

static void reply(struct export *export, uint64_t cookie, enum protocol_error error)
{
	protocol_reply(export->out.bytes + export->out.end, cookie, error);
	export->out.end += PROTOCOL_REPLY_BYTES;
}

static uint32_t number_of(const struct export *export, uint32_t page)
{
	return export->config.first_number + page;
}

static bool is_header(const struct export *export, uint32_t page)
{
	return page == 0 && !export->config.is_backing;
}

/* Returns false if the page is still on its way from the chip. */
static bool answer_read(struct export *export, struct waiting_read read)
{
	uint8_t *page = export->out.bytes + export->out.end + PROTOCOL_REPLY_BYTES;
	bool is_stored = map_has(export->map, number_of(export, read.page));
	int status = 0;

	/* Partition scans and udev read pages that were never written. Swap itself never does. */
	if (is_header(export, read.page))
		memcpy(page, export->header, export->config.page_bytes);
	else if (!is_stored)
		memset(page, 0, export->config.page_bytes);
	else
		status = map_read(export->map, number_of(export, read.page), page);
	if (status == -EINPROGRESS || status == -EBUSY)
		return false;
	reply(export, read.cookie, status < 0 ? PROTOCOL_EIO : PROTOCOL_OK);
	if (status < 0)
		return true;
	export->out.end += export->config.page_bytes;
	export->status.pages_read += is_stored;
	return true;
}

static void answer_due_reads(struct export *export)
{
	unsigned kept = 0;

	if (!export->are_reads_due)
		return;
	export->are_reads_due = false;
	for (unsigned at = 0; at < export->read_count; at++) {
		export->are_reads_due = export->are_reads_due || !can_reply(export);
		if (export->are_reads_due || !answer_read(export, export->reads[at]))
			export->reads[kept++] = export->reads[at];
	}
	export->read_count = kept;
}

/* No progress may follow for a read that was waiting for the bytes that a page had before. */
static void note_change(struct export *export)
{
	export->are_reads_due |= export->read_count > 0;
}

static void discard(struct export *export, uint32_t first_page, uint32_t pages)
{
	for (uint32_t page = first_page; page < first_page + pages; page++) {
		export->status.pages_discarded += map_has(export->map, number_of(export, page));
		map_discard(export->map, number_of(export, page));
	}
	note_change(export);
}

/*
 * Returns false if the page has to wait. Reads are behind it on the socket, so on a chip that takes
 * nothing more it cannot wait for ever. The kernel keeps a page whose write has failed.
 */
static bool take_page(struct export *export, const uint8_t *page)
{
	struct protocol_request *write = &export->write;

	if (is_header(export, write->first_page)) {
		memcpy(export->header, page, export->config.page_bytes);
		return true;
	}

	bool is_replacing = map_has(export->map, number_of(export, write->first_page));
	bool has_room = map_write(export->map, number_of(export, write->first_page), page) == 0;

	export->status.is_stalled =
		!has_room &&
		(export->still_ticks || flashlog_state(map_log(export->map)) != FLASHLOG_WRITING);
	if (has_room) {
		if (is_replacing)
			note_change(export);
		export->status.pages_written++;
		export->stalled_ticks = 0;
	} else if (export->stalled_ticks * TICK_S >= export->config.write_patience_s) {
		write->error = PROTOCOL_ENOSPC;
		export->status.writes_refused++;
	}
	export->status.is_waiting = !has_room && !write->error;
	return !export->status.is_waiting;
}

/* These two return whether they have consumed input. */
static bool take_payload(struct export *export)
{
	struct protocol_request *write = &export->write;
	uint32_t bytes = MIN(write->payload_bytes, export->config.page_bytes);

	if (length_of(&export->in) < bytes ||
	    (!write->error && !take_page(export, export->in.bytes + export->in.start)))
		return false;
	export->in.start += bytes;
	write->first_page++;
	write->payload_bytes -= bytes;
	if (write->payload_bytes == 0)
		reply(export, write->cookie, write->error);
	return true;
}

static bool take_request(struct export *export)
{
	struct protocol_request request;

	if (length_of(&export->in) < PROTOCOL_REQUEST_BYTES || export->read_count == MAX_READS)
		return false;
	if (!protocol_parse(export->in.bytes + export->in.start, export->config.page_bytes,
			    export->config.pages, &request) ||
	    request.command == PROTOCOL_DISCONNECT) {
		export->status.has_ended = true;
		return false;
	}
	export->in.start += PROTOCOL_REQUEST_BYTES;
	if (request.payload_bytes > 0) {
		export->write = request;
	} else if (request.command == PROTOCOL_READ && !request.error) {
		struct waiting_read read = {request.cookie, request.first_page};

		if (!answer_read(export, read))
			export->reads[export->read_count++] = read;
	} else {
		if (request.command == PROTOCOL_TRIM)
			discard(export, request.first_page, request.pages);
		reply(export, request.cookie, request.error);
	}
	return true;
}

static void watch(struct export *export, ev_io *watcher, bool is_wanted)
{
	if (is_wanted && !export->status.has_ended)
		ev_io_start(export->loop, watcher);
	else
		ev_io_stop(export->loop, watcher);
}

/* The block layer is sure to wake all who wait for a place only once half of them are free. */
static bool do_reads_fill_queue(const struct export *export)
{
	return export->read_count > export->config.queue_places / 2;
}

static void watch_chip(struct export *export)
{
	if (!export->status.is_waiting && !do_reads_fill_queue(export))
		ev_timer_stop(export->loop, &export->ticker);
	else if (!ev_is_active(&export->ticker))
		ev_timer_again(export->loop, &export->ticker);
}

static void work(struct export *export)
{
	bool is_blocked = false;

	while (!export->status.has_ended) {
		/* A program waits for each read, so its reply goes out before more is compressed.
		 */
		if (export->are_reads_due) {
			answer_due_reads(export);
			flush(export);
		}
		is_blocked = !can_reply(export);
		if (is_blocked ||
		    !(export->write.payload_bytes ? take_payload(export) : take_request(export)))
			break;
	}
	flush(export);
	compact(&export->in);
	watch(export, &export->reader, export->in.end < export->buffer_bytes && !export->is_held);
	watch(export, &export->writer,
	      is_blocked || export->are_reads_due || length_of(&export->out) > 0);
	watch_chip(export);
}

static void on_readable(struct ev_loop *loop, ev_io *watcher, int events)
{
	struct export *export = CONTAINER_OF(watcher, struct export, reader);
	struct buffer *in = &export->in;
	ssize_t got = recv(watcher->fd, in->bytes + in->end, export->buffer_bytes - in->end,
			   MSG_DONTWAIT);

	(void)loop, (void)events;
	if (got > 0)
		in->end += (size_t)got;
	else if (got == 0 || errno == ECONNRESET)
		export->status.has_ended = true;
	work(export);
}

static void on_writable(struct ev_loop *loop, ev_io *watcher, int events)
{
	(void)loop, (void)events;
	work(CONTAINER_OF(watcher, struct export, writer));
}

/* A failed read costs a program its page. The only other way out would be the reset button. */
static void refuse_read(struct export *export)
{
	reply(export, export->reads[--export->read_count].cookie, PROTOCOL_EIO);
	export->status.reads_refused++;
}

static void on_tick(struct ev_loop *loop, ev_timer *timer, int events)
{
	struct export *export = CONTAINER_OF(timer, struct export, ticker);

	(void)loop, (void)events;
	export->still_ticks++;
	export->stalled_ticks += export->status.is_stalled;
	if (do_reads_fill_queue(export) &&
	    export->still_ticks * TICK_S >= export->config.read_patience_s && can_reply(export))
		refuse_read(export);
	work(export);
}

struct export *export_open(struct ev_loop *loop, struct map *map,
			   const struct export_config *config)
{
	size_t buffer_bytes = BUFFER_PAGES * ((size_t)config->page_bytes + PROTOCOL_REQUEST_BYTES);
	size_t bytes = sizeof(struct export) + config->page_bytes + 2 * buffer_bytes;
	struct export *export = calloc(1, bytes);

	if (!export)
		return NULL;
	export->loop = loop;
	export->map = map;
	export->config = *config;
	export->status.overhead_bytes = bytes;
	export->buffer_bytes = buffer_bytes;
	export->header = (uint8_t *)(export + 1);
	export->in.bytes = export->header + config->page_bytes;
	export->out.bytes = export->in.bytes + buffer_bytes;
	protocol_swap_header(export->header, config->page_bytes, config->pages);
	ev_io_init(&export->reader, on_readable, config->socket, EV_READ);
	ev_io_init(&export->writer, on_writable, config->socket, EV_WRITE);
	ev_timer_init(&export->ticker, on_tick, 0, TICK_S);
	ev_io_start(loop, &export->reader);
	return export;
}

void export_close(struct export *export)
{
	if (!export)
		return;
	ev_io_stop(export->loop, &export->reader);
	ev_io_stop(export->loop, &export->writer);
	ev_timer_stop(export->loop, &export->ticker);
	free(export);
}

void export_hold(struct export *export, bool is_held)
{
	export->is_held = is_held;
	work(export);
}

uint64_t export_chip_operations(const struct export *export)
{
	struct nand_counts counts = nand_counts(export->config.nand);

	return counts.page_reads + counts.page_programs + counts.block_erases;
}

void export_progress(struct export *export)
{
	uint64_t operations = export_chip_operations(export);

	if (operations != export->chip_operations) {
		export->chip_operations = operations;
		export->still_ticks = 0;
		ev_timer_stop(export->loop, &export->ticker);
	}
	export->status.is_stalled &= export->status.is_waiting;
	export->are_reads_due = export->read_count > 0;
	work(export);
}

struct export_status export_status(const struct export *export)
{
	return export->status;
}
