#include "tests/unit/swapdev/peer.h"

#include "common/log.h"
#include "fassd/swapdev/policy.h"
#include "tests/chip_fd.h"

#include <endian.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#define MOST_BACKLOG_BYTES (2 * BACKLOG_BYTES)

struct peer peer;

static void on_progress(void *context)
{
	(void)context;
	if (peer.export)
		export_progress(peer.export);
}

static void set_up(void)
{
	log_start("test", 0);
	peer = (struct peer){
		.config = {.flash = {.page_bytes = PAGE_BYTES, .parity = true, .encryption = true},
			   .progress = on_progress},
		.patience_s = 1000,
		.sockets = {-1, -1},
	};
}

static void tear_down(void)
{
	export_close(peer.export);
	peer.export = NULL;
	map_close(peer.map);
	nand_close(peer.nand);
	munmap(peer.vault.base, peer.vault.bytes);
	if (peer.loop)
		ev_loop_destroy(peer.loop);
	close(peer.sockets[0]);
	close(peer.sockets[1]);
}

TCase *peer_case(Suite *suite, const char *name)
{
	TCase *tests = tcase_create(name);

	tcase_add_checked_fixture(tests, set_up, tear_down);
	tcase_set_timeout(tests, 60);
	suite_add_tcase(suite, tests);
	return tests;
}

void peer_make_vault(int sharing)
{
	const struct nand_info *info = nand_info(peer.nand);

	peer.pages = peer.config.pages = flashlog_capacity_pages(
		info, peer.config.flash.parity, PAGE_BYTES, policy_spare_blocks(info->blocks));
	peer.vault.bytes = map_vault_bytes(info, PAGE_BYTES, peer.pages) +
			   export_vault_bytes(PAGE_BYTES) + 2 * (size_t)PAGE_BYTES +
			   MOST_BACKLOG_BYTES;
	peer.vault.base = mmap(NULL, peer.vault.bytes, PROT_READ | PROT_WRITE,
			       sharing | MAP_ANONYMOUS, -1, 0);
	REQUIRE(peer.vault.base != MAP_FAILED);
}

int peer_open_map(void)
{
	struct error error;

	peer.config.flash.vault = &peer.vault;
	peer.config.backlog = peer.vault.base + peer.vault.bytes - MOST_BACKLOG_BYTES;
	if (!vault_open(&peer.vault, PAGE_BYTES))
		return -EUCLEAN;

	const int status = map_open(peer.nand, &peer.config, &peer.map, &error);

	if (status == 0) {
		map_lend(peer.map, BACKLOG_BYTES);
		peer.log = map_log(peer.map);
	}
	return status;
}

void peer_open_export(void)
{
	peer.loop = ev_loop_new(EVBACKEND_POLL);
	peer.export = export_open(peer.loop, peer.map,
				  &(struct export_config){peer.nand, &peer.vault, peer.sockets[1],
							  PAGE_BYTES, peer.pages, QUEUE_PLACES,
							  peer.patience_s,
							  .write_patience_s = peer.patience_s});
	REQUIRE(peer.export);
	driver_start(&peer.driver, peer.loop, peer.nand, peer.log);
}

void peer_open(const char *device)
{
	struct error error;

	REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, peer.sockets) == 0);
	ck_assert_msg(nand_open(device, &peer.nand, &error) == 0, "%s", error.text);
	nand_avoid_io_uring(peer.nand);
	peer_make_vault(MAP_PRIVATE);
	ck_assert_int_eq(peer_open_map(), 0);
	peer_open_export();
}

void peer_damage(uint32_t block, uint32_t page)
{
	const struct nand_info *info = nand_info(peer.nand);
	struct nand_op read = {.kind = NAND_READ, .block = block, .page = page, .pages = 1};
	size_t bytes = (size_t)lseek(chip_fd(), 0, SEEK_END);
	char *image = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, chip_fd(), 0);

	read.data = malloc(info->page_bytes);
	ck_assert_int_eq(nand_run(peer.nand, &read), 0);

	char *place = memmem(image, bytes, read.data, info->page_bytes);

	ck_assert_ptr_nonnull(place);
	memset(place, 0, info->page_bytes);
	munmap(image, bytes);
	free(read.data);
	flashlog_run(peer.log);
}

/* A turn sleeps until the export has an event, so one that has lost a wake-up hangs the test. */
void peer_send(const void *bytes, size_t count)
{
	while (count > 0) {
		ssize_t sent = send(peer.sockets[0], bytes, count, 0);

		if (sent < 0) {
			ev_run(peer.loop, EVRUN_ONCE);
			continue;
		}
		bytes = (const char *)bytes + sent;
		count -= (size_t)sent;
	}
}

void peer_receive(void *bytes, size_t count)
{
	while (count > 0) {
		ssize_t got = recv(peer.sockets[0], bytes, count, 0);

		if (got < 0) {
			ev_run(peer.loop, EVRUN_ONCE);
			continue;
		}
		bytes = (char *)bytes + got;
		count -= (size_t)got;
	}
}

void peer_ask(unsigned command, uint64_t cookie, uint64_t offset, uint32_t bytes)
{
	const struct __attribute__((packed)) {
		uint32_t magic, command;
		uint64_t cookie, offset;
		uint32_t bytes;
	} request = {htobe32(0x25609513), htobe32(command), cookie, htobe64(offset),
		     htobe32(bytes)};

	peer_send(&request, sizeof(request));
}

uint32_t peer_reply(uint64_t *cookie)
{
	struct {
		uint32_t magic, error;
		uint64_t cookie;
	} reply;

	peer_receive(&reply, sizeof(reply));
	REQUIRE(be32toh(reply.magic) == 0x67446698);
	if (cookie)
		*cookie = reply.cookie;
	return be32toh(reply.error);
}

static void make_noise(uint64_t *words, size_t count, uint32_t seed)
{
	uint64_t state = seed * UINT64_C(0x9e3779b97f4a7c15);

	for (size_t at = 0; at < count; at++) {
		state ^= state << 13;
		state ^= state >> 7;
		words[at] = state ^= state << 17;
	}
}

const void *peer_page(uint32_t seed)
{
	static uint64_t words[PAGE_BYTES / sizeof(uint64_t)];
	size_t own = ARRAY_SIZE(words) / (seed & ALIKE ? 16 : seed & HALF_NOISE ? 2 : 1);

	memset(words, 0, sizeof(words));
	make_noise(words, own, seed);
	if (seed & ALIKE)
		make_noise(words + own, own, ALIKE);
	return words;
}

uint32_t peer_write(uint32_t page, uint32_t seed)
{
	peer_ask(PROTOCOL_WRITE, 0, (uint64_t)page * PAGE_BYTES, PAGE_BYTES);
	peer_send(peer_page(seed), PAGE_BYTES);
	return peer_reply(NULL);
}

uint32_t peer_read(uint32_t page, uint32_t seed)
{
	char bytes[PAGE_BYTES];

	peer_ask(PROTOCOL_READ, 0, (uint64_t)page * PAGE_BYTES, PAGE_BYTES);

	uint32_t error = peer_reply(NULL);

	if (error)
		return error;
	peer_receive(bytes, sizeof(bytes));
	REQUIRE(memcmp(bytes, peer_page(seed), sizeof(bytes)) == 0);
	return 0;
}

uint32_t peer_trim(uint32_t first_page, uint32_t pages)
{
	peer_ask(PROTOCOL_TRIM, 0, (uint64_t)first_page * PAGE_BYTES, pages * PAGE_BYTES);
	return peer_reply(NULL);
}
