/*
 * Takes the pages of an order out of the program, by way of a staging area. Only the agent calls
 * these. Between claim and answer the daemon may serve no fault, so nothing there may cause one.
 */
#pragma once

#include "common/channel.h"
#include "common/wire.h"

#include <stdbool.h>

struct staging {
	enum wire_evict evict;
	int uffd;
	size_t page_bytes;
	char *anchor;
	struct channel *channel;
	bool takes_code; /* with move: some pages may be both writable and executable */

	char *area;
	size_t pages; /* of the area that are ours: channel_pages(), unless some were forfeited */
	unsigned forfeits; /* how often that has happened */
};

/* Makes the area ready for the next order: maps it or empties it. */
void staging_reset(struct staging *staging);

void staging_close(struct staging *staging);

/* Moves the pages to the area and fills in the results. */
void staging_take(struct staging *staging);

/* Copies the pages that were taken to the channel; if `by_kernel`, with process_vm_readv(). */
void staging_hand_over(const struct staging *staging, bool by_kernel);

/*
 * With remap: returns the very same pages to where they were, and marks them as refused. Returns
 * false if the attempt has cost the program part of a mapping.
 */
bool staging_put_back(const struct staging *staging);

/* Lists the pages that are marked as shared; the daemon may overwrite the order once answered. */
size_t staging_list_shared(const struct staging *staging, uint64_t *addresses);

/* Makes those pages the process's own, so that they can be moved. This may fault. */
void staging_unshare(const struct staging *staging, const uint64_t *addresses, size_t count);
