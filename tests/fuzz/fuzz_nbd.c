/*
 * NBD requests, against the parser and against an export on a real store. Each input is a row of
 * request headers, and a write is given its payload. Each request must get exactly one reply, and
 * a closed export must need nothing of the store.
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
#define MAX_PAYLOAD_BYTES (4 * PAGE_BYTES)

static struct store *store;
static struct export *export;

static void on_progress(void *context)
{
	(void)context;
	export_progress(export);
}

static void set_up(void)
{
	static struct nand *nand;
	static char pool[16 * PAGE_BYTES];
	const struct store_config config = {.page_bytes = PAGE_BYTES, .parity = true};
	struct error error;

	log_start("fuzz", 0);
	REQUIRE(nand_open("sim,size=4M", &nand, &error) == 0);
	REQUIRE(store_open(nand, &config, &(struct store_hooks){.progress = on_progress}, &store,
			   &error) == 0);
	REQUIRE(store_fix(store, PAGES) == 0);
	store_lend_pool(store, pool, sizeof(pool));
}

static void turn(void)
{
	ev_run(EV_DEFAULT, EVRUN_NOWAIT);
	store_run(store);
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
		payload[at] = header[8 + at % 7];
	REQUIRE(send(socket, header, PROTOCOL_REQUEST_BYTES, 0) == PROTOCOL_REQUEST_BYTES);
	REQUIRE(send(socket, payload, bytes, 0) == (ssize_t)bytes);
	turn();
	REQUIRE(export_status(export).has_ended ==
		(!is_request || request.command == PROTOCOL_DISCONNECT));
	if (export_status(export).has_ended || bytes < request.payload_bytes)
		return false;
	await_reply(socket, header, &request);
	return true;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	int pair[2];

	if (!store)
		set_up();
	REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair) == 0);
	export = export_open(EV_DEFAULT, store,
			     &(struct export_config){pair[1], PAGE_BYTES, PAGES, 128, 1});
	for (; size >= PROTOCOL_REQUEST_BYTES && exchange(pair[0], data);
	     size -= PROTOCOL_REQUEST_BYTES)
		data += PROTOCOL_REQUEST_BYTES;
	export_close(export);
	REQUIRE(store_stats(store).pool_pages == 0);
	close(pair[0]);
	close(pair[1]);
	return 0;
}
