/*
 * A map on a tiny chip, whose daemon a test can kill at any step and replace. A failure prints its
 * seed, and $FASS_TEST_SEED replays it.
 */
#pragma once

#include "tests/unit/swapdev/peer.h"

#include <stdio.h>
#include <stdlib.h>

#define MAX_PAGES 512
#define ABSENT UINT32_MAX

#define CHECK(condition)                                                                           \
	((condition)                                                                               \
		 ? (void)0                                                                         \
		 : (fprintf(stderr, "seed %u: %s does not hold\n", seed, #condition), abort()))

extern unsigned seed;
extern char device[128];
extern int fds[NAND_MAX_FDS];

/* Called at each step of a commit, and at each operation that changes the chip. */
extern void (*at_step)(void);

/* What each page may hold. The two differ only while a request is under way. */
extern uint32_t before[MAX_PAGES];
extern uint32_t after[MAX_PAGES];

uint32_t below(uint32_t limit);

/* `index` chooses the seed, and `sharing` is the vault's: MAP_SHARED or MAP_PRIVATE. */
void open_chip(unsigned index, const char *options, int sharing);
int take_over(void);

uint32_t draw_content(void);
bool holds(const void *page, uint32_t content);
