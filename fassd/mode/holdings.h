/*
 * What mode = programs keeps in the state's file, and how a new process finds it.
 *
 *   │ struct state │ the pool's vault: the log, the arena │ the ledger, the registry, the shelves │
 *
 * Each table is as large as it can ever get. That takes only address space, as the file is sparse.
 */
#pragma once

#include "fassd/pager/pager.h"
#include "fassd/server/desk.h"
#include "fassd/takeover/link.h"

#define HOLDINGS_CHIP_ROLE ESTATE_MODE

/* The mode's part of struct state. */
struct programs_record {
	uint32_t wire_version;
	uint32_t most_pages;
	uint64_t most_pool_bytes;
	uint64_t pool_vault_bytes; /* 0 until the file is laid out */
	bool is_private; /* no later daemon will use the socket, so losses are not recorded */
	struct nand_papers chip;
};

static inline struct programs_record *programs_record(struct state *state)
{
	return (struct programs_record *)(void *)state->mode;
}

struct holdings {
	struct vault pool_vault;
	struct vault vault;
	struct ledger *ledger;
	struct registry *registry;
};

/* At the first start: lays the file out for this chip and these settings, and opens it. */
int holdings_create(struct holdings *holdings, const struct estate *estate,
		    const struct nand_info *chip, struct pool_config config, struct error *error);

/* Later, once the last daemon has ended. Returns 0, -ENOMEM, or -EUCLEAN with the ledger there. */
int holdings_open(struct holdings *holdings, const struct estate *estate, struct error *error);

/* It takes a zeroed struct too. */
void holdings_close(struct holdings *holdings);

/* For a successor, before it opens anything: closes the descriptors that the state does not name.
 */
void holdings_tidy(struct holdings *holdings, const struct link *link);

/* For the keeper: the keys stay out of the kernel's swap while there is no daemon to lock them. */
void holdings_lock_keys(const struct estate *estate);
