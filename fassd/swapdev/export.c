#include "fassd/swapdev/export.h"

#include "common/util.h"
#include "fassd/swapdev/protocol.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The deepest queue that the kernel has for an NBD device. */
#define MAX_READS 128

/* Several erases. Patience is counted in these, so that it does not run while we are stopped. */
#define TICK_S 0.02

/* Each buffer holds this many pages with their headers. */
#define BUFFER_PAGES 4

struct buffer {
	uint32_t start;
	uint32_t end;
};

/* It is committed once a request has been carried out, and before its reply is sent. */
struct position {
	struct buffer in;
	struct buffer out;
	struct protocol_request write; /* the one whose payload is arriving */
};

struct waiting_read {
	uint64_t cookie;
	uint32_t page;
	uint32_t is_waiting;
};

struct export_truth {
	struct position position;
	/*
	 * A process can be killed before it sees what recv() or send() returns. recvmmsg() and
	 * sendmmsg() store it in `msg_len` first. These bytes are not in the position yet.
	 */
	struct mmsghdr received;
	struct mmsghdr sent;
	struct export_status status;
	struct waiting_read reads[MAX_READS];
};

struct export
{
	struct ev_loop *loop;
	struct map *map;
	struct export_config config;
	struct export_truth *truth;
	struct export_status *status;

	uint32_t buffer_bytes;
	uint8_t *header;
	uint8_t *in;
	uint8_t *out;
	struct position at;
	uint8_t reads[MAX_READS]; /* the truth's places: first those that wait, oldest first */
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

static uint32_t length_of(struct buffer buffer)
{
	return buffer.end - buffer.start;
}

/* What else has been staged changes with the position. */
static void commit(struct export *export)
{
	VAULT_STAGE(export->config.vault, export->truth->position, export->at);
	vault_commit(export->config.vault);
}

static void count_transfers(struct export *export)
{
	struct export_truth *truth = export->truth;

	export->at.in.end += truth->received.msg_len;
	export->at.out.start += truth->sent.msg_len;
	if (length_of(export->at.out) == 0)
		export->at.out = (struct buffer){0};
	VAULT_STAGE(export->config.vault, truth->received.msg_len, (unsigned){0});
	VAULT_STAGE(export->config.vault, truth->sent.msg_len, (unsigned){0});
	commit(export);
}

static void flush(struct export *export)
{
	struct iovec part = {export->out + export->at.out.start, length_of(export->at.out)};
	struct mmsghdr *message = &export->truth->sent;

	if (part.iov_len == 0)
		return;
	message->msg_hdr = (struct msghdr){.msg_iov = &part, .msg_iovlen = 1};
	/* musl's own function stores the length only afterwards. */
	if (syscall(SYS_sendmmsg, export->config.socket, message, 1, MSG_DONTWAIT | MSG_NOSIGNAL) >
	    0)
		count_transfers(export);
	else if (errno == EPIPE || errno == ECONNRESET)
		export->status->has_ended = true;
}

static void receive(struct export *export)
{
	const uint32_t end = export->at.in.end;
	struct iovec part = {export->in + end, export->buffer_bytes - end};
	struct mmsghdr *message = &export->truth->received;

	message->msg_hdr = (struct msghdr){.msg_iov = &part, .msg_iovlen = 1};

	const int got = recvmmsg(export->config.socket, message, 1, MSG_DONTWAIT, NULL);

	if (got > 0 && message->msg_len > 0)
		count_transfers(export);
	else if (got > 0 || errno == ECONNRESET)
		export->status->has_ended = true;
}

/* The rest moves to the front once it is so short that more may be needed. */
static void compact_input(struct export *export)
{
	const struct buffer in = export->at.in;

	if (in.start == 0 || length_of(in) > export->config.page_bytes)
		return;
	vault_stage(export->config.vault, export->in, export->in + in.start, length_of(in));
	export->at.in = (struct buffer){0, length_of(in)};
	commit(export);
}

/* Whether the largest reply fits. */
static bool can_reply(struct export *export)
{
	const uint32_t most =
		export->buffer_bytes - PROTOCOL_REPLY_BYTES - export->config.page_bytes;

	if (export->at.out.end > most)
		flush(export);
	return export->at.out.end <= most;
}

static void reply(struct export *export, uint64_t cookie, enum protocol_error error)
{
	protocol_reply(export->out + export->at.out.end, cookie, error);
	export->at.out.end += PROTOCOL_REPLY_BYTES;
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
	uint8_t *page = export->out + export->at.out.end + PROTOCOL_REPLY_BYTES;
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
	export->at.out.end += export->config.page_bytes;
	export->status->pages_read += is_stored;
	return true;
}

static struct waiting_read *read_at(const struct export *export, unsigned index)
{
	return &export->truth->reads[export->reads[index]];
}

/* The read's reply has been made. */
static void end_read(struct export *export, unsigned index)
{
	const uint8_t place = export->reads[index];

	VAULT_STAGE(export->config.vault, *read_at(export, index), (struct waiting_read){0});
	commit(export);
	memmove(export->reads + index, export->reads + index + 1, --export->read_count - index);
	export->reads[export->read_count] = place;
}

static void answer_due_reads(struct export *export)
{
	for (unsigned at = 0; at < export->read_count;) {
		if (!can_reply(export))
			return;
		if (answer_read(export, *read_at(export, at)))
			end_read(export, at);
		else
			at++;
	}
	export->are_reads_due = false;
}

/* No progress may follow for a read that was waiting for the bytes that a page had before. */
static void note_change(struct export *export)
{
	export->are_reads_due |= export->read_count > 0;
}

static void discard(struct export *export, uint32_t first_page, uint32_t pages)
{
	for (uint32_t page = first_page; page < first_page + pages; page++) {
		export->status->pages_discarded += map_has(export->map, number_of(export, page));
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
	struct protocol_request *write = &export->at.write;

	if (is_header(export, write->first_page)) {
		memcpy(export->header, page, export->config.page_bytes);
		return true;
	}

	bool is_replacing = map_has(export->map, number_of(export, write->first_page));
	bool has_room = map_write(export->map, number_of(export, write->first_page), page) == 0;

	export->status->is_stalled =
		!has_room &&
		(export->still_ticks || flashlog_state(map_log(export->map)) != FLASHLOG_WRITING);
	if (has_room) {
		if (is_replacing)
			note_change(export);
		export->status->pages_written++;
		export->stalled_ticks = 0;
	} else if (export->stalled_ticks * TICK_S >= export->config.write_patience_s) {
		write->error = PROTOCOL_ENOSPC;
		export->status->writes_refused++;
	}
	export->status->is_waiting = !has_room && !write->error;
	return !export->status->is_waiting;
}

/* These two return whether they have consumed input. */
static bool take_payload(struct export *export)
{
	struct protocol_request *write = &export->at.write;
	uint32_t bytes = MIN(write->payload_bytes, export->config.page_bytes);

	if (length_of(export->at.in) < bytes ||
	    (!write->error && !take_page(export, export->in + export->at.in.start)))
		return false;
	export->at.in.start += bytes;
	write->first_page++;
	write->payload_bytes -= bytes;
	if (write->payload_bytes == 0)
		reply(export, write->cookie, write->error);
	commit(export);
	return true;
}

static bool take_request(struct export *export)
{
	struct protocol_request request;

	if (length_of(export->at.in) < PROTOCOL_REQUEST_BYTES || export->read_count == MAX_READS)
		return false;
	if (!protocol_parse(export->in + export->at.in.start, export->config.page_bytes,
			    export->config.pages, &request) ||
	    request.command == PROTOCOL_DISCONNECT) {
		export->status->has_ended = true;
		return false;
	}
	export->at.in.start += PROTOCOL_REQUEST_BYTES;
	if (request.payload_bytes > 0) {
		export->at.write = request;
	} else if (request.command == PROTOCOL_READ && !request.error) {
		struct waiting_read read = {request.cookie, request.first_page, true};

		if (!answer_read(export, read))
			vault_stage(export->config.vault, read_at(export, export->read_count++),
				    &read, sizeof(read));
	} else {
		if (request.command == PROTOCOL_TRIM)
			discard(export, request.first_page, request.pages);
		reply(export, request.cookie, request.error);
	}
	commit(export);
	return true;
}

static void watch(struct export *export, ev_io *watcher, bool is_wanted)
{
	if (is_wanted && !export->status->has_ended)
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
	if (!export->status->is_waiting && !do_reads_fill_queue(export))
		ev_timer_stop(export->loop, &export->ticker);
	else if (!ev_is_active(&export->ticker))
		ev_timer_again(export->loop, &export->ticker);
}

static void work(struct export *export)
{
	bool is_blocked = false;

	while (!export->status->has_ended) {
		/* A program waits for each read, so its reply goes out before more is compressed.
		 */
		if (export->are_reads_due) {
			answer_due_reads(export);
			flush(export);
		}
		is_blocked = !can_reply(export);
		if (is_blocked ||
		    !(export->at.write.payload_bytes ? take_payload(export) : take_request(export)))
			break;
	}
	flush(export);
	compact_input(export);
	watch(export, &export->reader,
	      export->at.in.end < export->buffer_bytes && !export->is_held);
	watch(export, &export->writer,
	      is_blocked || export->are_reads_due || length_of(export->at.out) > 0);
	watch_chip(export);
}

static void on_readable(struct ev_loop *loop, ev_io *watcher, int events)
{
	struct export *export = CONTAINER_OF(watcher, struct export, reader);

	(void)loop, (void)events;
	receive(export);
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
	reply(export, read_at(export, export->read_count - 1)->cookie, PROTOCOL_EIO);
	end_read(export, export->read_count - 1);
	export->status->reads_refused++;
}

static void on_tick(struct ev_loop *loop, ev_timer *timer, int events)
{
	struct export *export = CONTAINER_OF(timer, struct export, ticker);

	(void)loop, (void)events;
	export->still_ticks++;
	export->stalled_ticks += export->status->is_stalled;
	if (do_reads_fill_queue(export) &&
	    export->still_ticks * TICK_S >= export->config.read_patience_s && can_reply(export))
		refuse_read(export);
	work(export);
}

static uint32_t buffer_bytes_for(uint32_t page_bytes)
{
	return BUFFER_PAGES * (page_bytes + PROTOCOL_REQUEST_BYTES);
}

size_t export_vault_bytes(uint32_t page_bytes)
{
	return sizeof(struct export_truth) + 2 * (size_t)buffer_bytes_for(page_bytes) + page_bytes +
	       (size_t)KIB;
}

/* Goes on where the truth says. What was half done is done again, which changes nothing. */
static void find_position(struct export *export)
{
	unsigned free_index = MAX_READS;

	export->at = export->truth->position;
	count_transfers(export);
	for (uint8_t place = 0; place < MAX_READS; place++)
		export->reads[export->truth->reads[place].is_waiting ? export->read_count++
								     : --free_index] = place;
	export->are_reads_due = export->read_count > 0;
	export->status->is_waiting = export->status->is_stalled = false;
	export->status->overhead_bytes =
		sizeof(*export) + export_vault_bytes(export->config.page_bytes);
}

struct export *export_open(struct ev_loop *loop, struct map *map,
			   const struct export_config *config)
{
	struct export *export = calloc(1, sizeof(*export));

	if (!export)
		return NULL;
	export->loop = loop;
	export->map = map;
	export->config = *config;
	export->truth = vault_take(config->vault, sizeof(*export->truth));
	export->status = &export->truth->status;
	export->buffer_bytes = buffer_bytes_for(config->page_bytes);
	export->in = vault_take(config->vault, export->buffer_bytes);
	export->out = vault_take(config->vault, export->buffer_bytes);
	export->header = vault_take(config->vault, config->page_bytes);
	find_position(export);
	if (!config->vault->is_inherited && !config->is_backing)
		protocol_swap_header(export->header, config->page_bytes, config->pages);
	ev_io_init(&export->reader, on_readable, config->socket, EV_READ);
	ev_io_init(&export->writer, on_writable, config->socket, EV_WRITE);
	ev_timer_init(&export->ticker, on_tick, 0, TICK_S);
	/* Its first turn finds what a predecessor has left. */
	ev_io_start(loop, &export->writer);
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
	export->status->is_stalled &= export->status->is_waiting;
	export->are_reads_due = export->read_count > 0;
	work(export);
}

struct export_status export_status(const struct export *export)
{
	return *export->status;
}
