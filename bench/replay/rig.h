/* The real store on a simulated chip, driven one step at a time. Any failure is fatal. */
#pragma once

#include "fassd/store/store.h"

struct rig {
	struct nand *nand;
	struct store *store;
	struct nand_counts start;
};

struct nand *rig_open_chip(const char *device);

/* The chip has been filled once, so that the store gets no erase for free. */
struct rig rig_open(const char *device, const struct store_config *config);
void rig_close(struct rig *rig);

/* Lets the store do all that it wants to. */
void rig_drain(const struct rig *rig);

/* Waits for a needed slot's page. */
void rig_get(const struct rig *rig, slot_id slot, void *page);

/* Takes a page, like store_put(). */
slot_id rig_put(const struct rig *rig, const void *page, slot_id kept, bool warm);

/* Chip operations since the store's start-up. */
struct nand_counts rig_counts(const struct rig *rig);
