#include "tests/unit/bench/recordings.h"

#include "bench/harness/memory.h"

#include <stdlib.h>

struct page {
	handle_id handle;
	enum pool_hold hold;
};

static void page_out(struct recording *recording, struct page *page, enum trace_content content,
		     uint32_t compressed_bytes)
{
	handle_id kept = page->handle;

	if (content != TRACE_UNCHANGED)
		page->handle = recording->handles;
	page->hold = POOL_NEED;
	recording_add(recording, (struct trace_event){.kind = TRACE_PUT,
						      .handle = page->handle,
						      .kept = kept,
						      .content = content,
						      .compressed_bytes = compressed_bytes});
}

static void page_in(struct recording *recording, struct page *page, bool cached)
{
	recording_add(recording, (struct trace_event){.kind = TRACE_SETTLE,
						      .handle = page->handle,
						      .cached = cached});
	*page = (struct page){cached ? page->handle : HANDLE_NONE, POOL_CACHE};
}

static void change_holders(struct recording *recording, enum trace_kind kind, struct page page)
{
	if (page.handle)
		recording_add(recording, (struct trace_event){.kind = kind,
							      .handle = page.handle,
							      .hold = page.hold});
}

struct recording recording_of_sweeps(uint32_t pages, unsigned sweeps, enum trace_content content,
				     uint32_t compressed_bytes)
{
	struct recording recording = {.page_bytes = PAGE_BYTES, .handles = 1};
	AUTO_FREE struct page *memory = allocate(pages, sizeof(*memory));

	for (uint32_t i = 0; i < pages; i++)
		page_out(&recording, &memory[i], TRACE_COMPRESSED, compressed_bytes);
	for (uint32_t i = 0; i < pages * sweeps; i++) {
		page_in(&recording, &memory[i % pages], true);
		page_out(&recording, &memory[i % pages], content, compressed_bytes);
	}
	return recording;
}

struct recording recording_at_random(unsigned seed, uint32_t pages, unsigned steps)
{
	struct recording recording = {.page_bytes = PAGE_BYTES, .handles = 1};
	AUTO_FREE struct page *memory = allocate(pages, sizeof(*memory));

	while (steps--) {
		struct page *page = &memory[(uint32_t)rand_r(&seed) % pages];
		struct page *other = &memory[(uint32_t)rand_r(&seed) % pages];
		uint32_t bytes = 100 + (uint32_t)rand_r(&seed) % (PAGE_BYTES - 99);
		int roll = rand_r(&seed) % 100;

		if (roll == 0) {
			recording_add(&recording, (struct trace_event){.kind = TRACE_LIMIT,
								       .limit_bytes = bytes * 64});
		} else if (roll < 10) {
			change_holders(&recording, TRACE_SHARE, *other);
			change_holders(&recording, TRACE_RELEASE, *page);
			*page = *other;
		} else if (page->handle && page->hold == POOL_NEED) {
			page_in(&recording, page, roll < 90);
		} else if (page->handle && roll < 50) {
			page_out(&recording, page, TRACE_UNCHANGED, bytes);
		} else {
			page_out(&recording, page, roll < 95 ? TRACE_COMPRESSED : TRACE_REPEATED,
				 bytes);
		}
	}
	return recording;
}
