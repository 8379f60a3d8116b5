/*
 * Serves a map as a block device, to the NBD client at the other end of a stream socket. Page 0
 * is the swap header, which stays in RAM. Nothing here waits or allocates after export_open().
 *
 * Reads are answered in the order in which their pages arrive from the chip. A write is answered
 * once the map has its page in RAM. While its backlog is full the socket is not read, which
 * holds the kernel back.
 *
 * Whoever has the chip's lock may be in reclaim, waiting for a place in the kernel's queue. So no
 * request may keep its place for as long as the chip stands still. A write is then reported as
 * stalled, for the caller to enlarge the backlog, and is refused if that does not happen.
 *
 * How far the stream has come is in the vault. A successor that opens an export on the same socket
 * answers each request that has no reply yet, and no other.
 */
#pragma once

#include "fassd/swapdev/map.h"

#include <ev.h>

struct export_config {
	struct nand *nand;
	struct vault *vault;
	int socket; /* stays the caller's */
	uint32_t page_bytes;
	uint32_t pages;
	uint32_t queue_places; /* the requests that the client can have in flight */
	/* How long a stalled request waits before it fails. */
	double read_patience_s;
	double write_patience_s;
	uint32_t first_number; /* of its page 0 in the map */
	bool is_backing;       /* it is no swap area itself, so page 0 is like any other */
};

struct export_status {
	bool has_ended;	 /* the client has gone, or has broken the protocol */
	bool is_waiting; /* a write has found the backlog full */
	bool is_stalled; /* and the chip is not draining it */
	uint64_t pages_read;
	uint64_t pages_written;
	uint64_t pages_discarded;
	uint64_t writes_refused;
	uint64_t reads_refused;
	uint64_t overhead_bytes;
};

struct export;

/* The part of the vault that one takes, at most. */
size_t export_vault_bytes(uint32_t page_bytes);

/* The map has numbers for all its pages. Returns NULL if there is no memory. */
struct export *export_open(struct ev_loop *loop, struct map *map,
			   const struct export_config *config);
void export_close(struct export *export);

/* While it is held it takes no new request, so the client soon has to wait. */
void export_hold(struct export *export, bool is_held);

/* A count that stands still while the chip does. */
uint64_t export_chip_operations(const struct export *export);

/* Call it from the map's progress hook, and when the backlog's memory has changed. */
void export_progress(struct export *export);

struct export_status export_status(const struct export *export);
