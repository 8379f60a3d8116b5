/* The block header: any bytes decode safely, and a valid header survives the round trip. */
#include "common/util.h"
#include "fassd/flashlog/header.h"
#include "tests/fuzz/fuzz.h"

#include <sodium.h>
#include <string.h>

#define PAGE_BYTES 256
#define CHECKSUM_BYTES 16
#define FLAGS_AT 12

static void check_valid(uint8_t *page, const struct header *header)
{
	uint8_t again[PAGE_BYTES];

	REQUIRE(header->version == HEADER_VERSION && header->block < header->blocks);
	REQUIRE(header->untouched_from <= header->blocks && header->erases <= HEADER_MAX_ERASES);
	REQUIRE(!header_foreign_name(page));

	/* Unknown flags are not kept. */
	header_encode(header, again, sizeof(again));
	REQUIRE(memcmp(page, again, FLAGS_AT) == 0);
	REQUIRE(memcmp(page + FLAGS_AT + 4, again + FLAGS_AT + 4,
		       HEADER_BYTES - CHECKSUM_BYTES - FLAGS_AT - 4) == 0);

	struct header other;

	REQUIRE(header_decode(again, sizeof(again), &other) == HEADER_VALID);
	REQUIRE(other.from_format == header->from_format);
	again[page[HEADER_BYTES] % HEADER_BYTES] ^= (uint8_t)(1U << page[HEADER_BYTES + 1] % 8);
	REQUIRE(header_decode(again, sizeof(again), &other) != HEADER_VALID);
}

static void check(uint8_t *page)
{
	struct header header;
	enum header_kind kind = header_decode(page, PAGE_BYTES, &header);
	size_t erased = 0;

	while (erased < PAGE_BYTES && page[erased] == 0xff)
		erased++;
	REQUIRE((kind == HEADER_BLANK) == (erased == PAGE_BYTES));
	REQUIRE(kind == HEADER_UNKNOWN || !header_foreign_name(page));
	REQUIRE(kind != HEADER_NEWER || header.version > HEADER_VERSION);
	if (kind == HEADER_VALID)
		check_valid(page, &header);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	uint8_t page[PAGE_BYTES];

	memset(page, 0xff, sizeof(page));
	memcpy(page, data, MIN(size, sizeof(page)));
	check(page);

	/* No fuzzer guesses a checksum. */
	crypto_generichash(page + HEADER_BYTES - CHECKSUM_BYTES, CHECKSUM_BYTES, page,
			   HEADER_BYTES - CHECKSUM_BYTES, NULL, 0);
	check(page);
	return 0;
}
