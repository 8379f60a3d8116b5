/* Made-up pages that compress about as well as those of real programs. */
#pragma once

#include <stddef.h>
#include <stdint.h>

static inline uint64_t next_random(uint64_t *state)
{
	*state = *state * 6364136223846793005u + 1442695040888963407u;
	return *state ^ *state >> 32;
}

/* Records of a pointer, a small number and two fields that seldom differ. */
static inline void heap_page_fill(uint64_t *words, size_t count, uint64_t *state)
{
	for (size_t i = 0; i < count; i += 4) {
		uint64_t bits = next_random(state);

		words[i] = 0x7f3a12000000 | (bits & 0xffff0);
		words[i + 1] = bits >> 56;
		words[i + 2] = 0x55d0c0de0040;
		words[i + 3] = bits >> 32 & 1;
	}
}
