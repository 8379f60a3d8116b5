/*
 * What a pager is made of. This header is for the pager's own modules, which docs/design.md lists.
 *
 * Each module declares its own part of struct pager and of struct space. Any module may read a
 * part, but only the module that declares it changes it. The other fields here are pager.c's.
 * What must outlive the daemon is in the ledger, under the same rule.
 */
#pragma once

#include "fassd/kernel/descriptors.h"
#include "fassd/kernel/uffd.h"
#include "fassd/pager/account.h"
#include "fassd/pager/batch.h"
#include "fassd/pager/fault.h"
#include "fassd/pager/idle.h"
#include "fassd/pager/pageout.h"
#include "fassd/pager/pager.h"
#include "fassd/pager/user.h"

/* Each shelf has an entry for so many of the pages that the pool may have. */
#define PAGES_FOR_AN_ENTRY 16

struct pager {
	struct ev_loop *loop;
	struct pool *pool;
	struct vault *vault;
	struct ledger *ledger;
	struct ledger_counts *counts; /* the ledger's */
	struct pager_config config;
	const struct method *method;
	struct uffd_abilities abilities;
	size_t page_bytes;
	bool is_stopping;
	bool has_said_no_room;

	char *scratch; /* a buffer for any module, whose contents last until that module returns */
	const char *zeros;
	uint32_t scratch_pages;
	uint32_t zero_pages;

	ev_timer headroom_timer;
	ev_io pressure_watcher;
	struct pressure_alarm pressure;

	struct list accounts;
	struct list spaces;
	struct list programs; /* the clients that have said hello */

	struct descriptors descriptors;
	struct shelf leaves;
	struct shelf ranges;
	struct shelf events;
	struct workqueue work;
	struct users users;
	struct account global;
	struct all_batches batches;
	struct all_pageins pageins;
	struct all_faults faults;
	struct all_idle idle;
};
