#include "bench/replay/content.h"

#include <string.h>

/* SplitMix64, so that seeds may simply be counted up. */
static uint64_t word_at(struct content content, size_t offset)
{
	uint64_t word = ((content.seed << 20) + offset + 1) * 0x9e3779b97f4a7c15;

	if (offset >= content.noise_bytes)
		return 0;
	word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9;
	word = (word ^ word >> 27) * 0x94d049bb133111eb;
	return word ^ word >> 31;
}

void content_fill(struct content content, void *page, size_t page_bytes)
{
	for (size_t offset = 0; offset < page_bytes; offset += sizeof(uint64_t)) {
		uint64_t word = word_at(content, offset);

		memcpy((char *)page + offset, &word, sizeof(word));
	}
}

bool content_matches(struct content content, const void *page, size_t page_bytes)
{
	for (size_t offset = 0; offset < page_bytes; offset += sizeof(uint64_t)) {
		uint64_t word = word_at(content, offset);

		if (memcmp((const char *)page + offset, &word, sizeof(word)) != 0)
			return false;
	}
	return true;
}
