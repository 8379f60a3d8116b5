/* Plays the kernel's part against an export on a simulated chip, over a socket pair. */
#pragma once

#include "common/util.h"
#include "fassd/driver.h"
#include "fassd/swapdev/export.h"
#include "fassd/swapdev/protocol.h"
#include "tests/runner.h"

#define PAGE_BYTES 4096
#define BACKLOG_BYTES (16 * (size_t)PAGE_BYTES)
#define QUEUE_PLACES 128

/* Like ck_assert(), which makes a system call even when it holds. */
#define REQUIRE(condition) ((condition) ? (void)0 : ck_abort_msg("%s does not hold", #condition))

struct peer {
	struct map_config config;
	double patience_s;
	struct ev_loop *loop;
	struct nand *nand;
	struct map *map;
	struct flashlog *log;
	struct export *export;
	struct driver driver;
	uint32_t pages;
	int sockets[2]; /* the kernel's end, then the export's */
	struct vault vault;
};

extern struct peer peer;

/* The export is as large as a daemon would make it. */
void peer_open(const char *device);

/* The steps of that, for a chip that is open. The second is a takeover if the vault is inherited.
 */
void peer_make_vault(int sharing);
int peer_open_map(void);
void peer_open_export(void);

TCase *peer_case(Suite *suite, const char *name);

/* Overwrites a flash page with zeros, behind the log's back. */
void peer_damage(uint32_t block, uint32_t page);

/* Each runs the export for as long as it takes. */
void peer_send(const void *bytes, size_t count);
void peer_receive(void *bytes, size_t count);
void peer_ask(unsigned command, uint64_t cookie, uint64_t offset, uint32_t bytes);

/* Returns the next reply's error. */
uint32_t peer_reply(uint64_t *cookie);

/* The page that `seed` decides. It is noise, unless the seed has one of these bits. */
#define ALIKE 0x40000000U      /* a sixteenth is its own, and as much again is common to all such */
#define HALF_NOISE 0x80000000U /* two such pages do not fit in one */
const void *peer_page(uint32_t seed);

/* These return the reply's error. A read fails the test if it succeeds with other bytes. */
uint32_t peer_write(uint32_t page, uint32_t seed);
uint32_t peer_read(uint32_t page, uint32_t seed);
uint32_t peer_trim(uint32_t first_page, uint32_t pages);
