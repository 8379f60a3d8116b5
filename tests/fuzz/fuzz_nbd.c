/*
 * NBD requests, against the parser and against an export on a real log. Each input is a row of
 * request headers, and a write is given its payload. Each request must get exactly one reply, and
 * a read the bytes that were written last.
 */
#include "common/log.h"
#include "common/util.h"
#include "fassd/swapdev/export.h"
#include "fassd/swapdev/protocol.h"
#include "tests/fuzz/fuzz.h"

#include <sys/socket.h>
#include <unistd.h>

#define PAGE_BYTES 4096
#define PAGES 64
#define BACKLOG_BYTES (16 * (size_t)PAGE_BYTES)
#define MAX_PAYLOAD_BYTES (4 * PAGE_BYTES)

static _Alignas(64) char memory[MIB];
static struct vault vault = {memory, sizeof(memory), .is_inherited = false};
static struct nand *nand;
static struct map *map;
static uint8_t device[PAGES][PAGE_BYTES];
static struct export *export;

static void on_progress(void *context)
{
	(void)context;
	export_progress(export);
}

static void set_up(void)
{
	const struct map_config config = {
		.flash = {.page_bytes = PAGE_BYTES, .parity = true, .vault = &vault},
		.backlog = memory + sizeof(memory) - BACKLOG_BYTES,
		.pages = PAGES,
		.progress = on_progress};
	struct error error;

	log_start("fuzz", 0);
	REQUIRE(nand_open("sim,size=4M", &nand, &error) == 0);
	REQUIRE(vault_open(&vault, PAGE_BYTES));
	REQUIRE(map_open(nand, &config, &map, &error) == 0);
	map_lend(map, BACKLOG_BYTES);
}

static void turn(void)
{
	ev_run(EV_DEFAULT, EVRUN_NOWAIT);
	flashlog_run(map_log(map));
}

static void await_reply(int socket, const uint8_t *header, const struct protocol_request *request)
{
	uint8_t reply[PROTOCOL_REPLY_BYTES + PAGE_BYTES + 1];
	bool has_page = request->command == PROTOCOL_READ && !request->error;
	ssize_t got;

	while ((got = recv(socket, reply, sizeof(reply), 0)) < 0)
		turn();
	REQUIRE(got == PROTOCOL_REPLY_BYTES + (has_page ? PAGE_BYTES : 0));
	REQUIRE(reply[7] == request->error && memcmp(reply + 8, header + 8, 8) == 0);
	REQUIRE(!has_page ||
		memcmp(reply + PROTOCOL_REPLY_BYTES, device[request->first_page], PAGE_BYTES) == 0);
}

/* The first page is the swap header, which is never discarded. */
static void follow(const struct protocol_request *request, const uint8_t *payload)
{
	for (size_t at = 0; !request->error && at < request->pages; at++)
		if (request->command == PROTOCOL_WRITE)
			memcpy(device[request->first_page + at], payload + at * PAGE_BYTES,
			       PAGE_BYTES);
		else if (request->command == PROTOCOL_TRIM && request->first_page + at > 0)
			memset(device[request->first_page + at], 0, PAGE_BYTES);
}

/* Returns whether the stream can go on. */
static bool exchange(int socket, const uint8_t *header)
{
	static uint8_t payload[MAX_PAYLOAD_BYTES];
	struct protocol_request request;
	bool is_request = protocol_parse(header, PAGE_BYTES, PAGES, &request);
	uint32_t bytes = MIN(request.payload_bytes, MAX_PAYLOAD_BYTES);

	REQUIRE((uint64_t)request.first_page + request.pages <= PAGES);
	for (size_t at = 0; at < bytes; at++)
		payload[at] = (uint8_t)(header[8 + at % 7] + at / PAGE_BYTES);
	REQUIRE(send(socket, header, PROTOCOL_REQUEST_BYTES, 0) == PROTOCOL_REQUEST_BYTES);
	REQUIRE(send(socket, payload, bytes, 0) == (ssize_t)bytes);
	turn();
	REQUIRE(export_status(export).has_ended ==
		(!is_request || request.command == PROTOCOL_DISCONNECT));
	if (export_status(export).has_ended || bytes < request.payload_bytes)
		return false;
	await_reply(socket, header, &request);
	follow(&request, payload);
	return true;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	int pair[2];

	if (!map)
		set_up();

	const size_t used_bytes = vault.used_bytes;

	REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair) == 0);
	export = export_open(EV_DEFAULT, map,
			     &(struct export_config){nand, &vault, pair[1], PAGE_BYTES, PAGES, 128,
						     1, .write_patience_s = 1});
	memset(device, 0, sizeof(device));
	protocol_swap_header(device[0], PAGE_BYTES, PAGES);
	for (; size >= PROTOCOL_REQUEST_BYTES && exchange(pair[0], data);
	     size -= PROTOCOL_REQUEST_BYTES)
		data += PROTOCOL_REQUEST_BYTES;
	export_close(export);
	memset(memory + used_bytes, 0, vault.used_bytes - used_bytes);
	vault.used_bytes = used_bytes;
	for (uint32_t number = 0; number < PAGES; number++)
		map_discard(map, number);
	REQUIRE(map_stats(map).backlog_pages == 0 && !flashlog_check(map_log(map)));
	close(pair[0]);
	close(pair[1]);
	return 0;
}
