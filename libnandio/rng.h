/* Seeded chance for the simulated chip (SplitMix64): the same on every machine and libc. */
#pragma once

#include <stdint.h>

struct rng {
	uint64_t state;
};

static inline uint32_t rng_below(struct rng *rng, uint32_t limit)
{
	rng->state += UINT64_C(0x9e3779b97f4a7c15);

	uint64_t mixed = rng->state;

	mixed = (mixed ^ (mixed >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
	mixed = (mixed ^ (mixed >> 27)) * UINT64_C(0x94d049bb133111eb);
	return (uint32_t)((mixed ^ (mixed >> 31)) % limit);
}
