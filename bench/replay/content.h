/* A trace has no contents. These stand in for them: noise of a chosen length, then zeros. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct content {
	uint64_t seed;
	size_t noise_bytes; /* 0 makes a page of one repeated word */
};

void content_fill(struct content content, void *page, size_t page_bytes);
bool content_matches(struct content content, const void *page, size_t page_bytes);
