/* The real store on a simulated chip, driven one step at a time. Any failure is fatal. */
#pragma once

#include "fassd/pager/pool/pool.h"

struct rig {
	struct nand *nand;
	struct pool *pool;
	struct nand_counts start;
};

struct nand *rig_open_chip(const char *device);

/* The chip has been filled once, so that the pool gets no erase for free. */
struct rig rig_open(const char *device, const struct pool_config *config);
void rig_close(struct rig *rig);

/* Lets the pool do all that it wants to. */
void rig_drain(const struct rig *rig);

/* Waits for a needed handle's page. */
void rig_get(const struct rig *rig, handle_id handle, void *page);

/* Takes a page, like pool_put(). */
handle_id rig_put(const struct rig *rig, const void *page, handle_id kept, bool warm);

uint64_t rig_puts(const struct rig *rig);

/* Chip operations since the pool's start-up. */
struct nand_counts rig_counts(const struct rig *rig);
