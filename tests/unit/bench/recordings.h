/* Made-up recordings. */
#pragma once

#include "bench/replay/recording.h"

#define PAGE_BYTES 4096

/* Puts `pages` pages, then `sweeps` times brings each in and puts it again, changed or not. */
struct recording recording_of_sweeps(uint32_t pages, unsigned sweeps, enum trace_content content,
				     uint32_t compressed_bytes);

/* Every kind of event, for `pages` pages that also fork. */
struct recording recording_at_random(unsigned seed, uint32_t pages, unsigned steps);
