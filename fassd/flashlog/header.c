#include "fassd/flashlog/header.h"

#include "common/util.h"
#include "fassd/base/bytes.h"

#include <sodium.h>
#include <string.h>

static const uint8_t magic[8] = {'F', 'A', 'S', 'S', 'S', 'W', 'A', 'P'};

enum offset {
	AT_VERSION = 8,
	AT_FLAGS = 12,
	AT_FORMAT_ID = 16,
	AT_BLOCK = 24,
	AT_BLOCKS = 28,
	AT_PAGE_BYTES = 32,
	AT_PAGES_PER_BLOCK = 36,
	AT_ERASES = 40,
	AT_UNTOUCHED_FROM = 44,
	AT_SEQUENCE = 48,
	AT_TOTAL_ERASES = 56,
	AT_SERVICE_S = 64,
	AT_SPENT_ERASES = 72,
	AT_CHECKSUM = 80,
};

#define CHECKSUM_BYTES (HEADER_BYTES - AT_CHECKSUM)
#define FLAG_FROM_FORMAT 1U

static void checksum(const uint8_t *page, uint8_t *sum)
{
	crypto_generichash(sum, CHECKSUM_BYTES, page, AT_CHECKSUM, NULL, 0);
}

void header_encode(const struct header *header, uint8_t *page, size_t page_bytes)
{
	memset(page, 0xff, page_bytes);
	memcpy(page, magic, sizeof(magic));
	bytes_put32(page + AT_VERSION, HEADER_VERSION);
	bytes_put32(page + AT_FLAGS, header->from_format ? FLAG_FROM_FORMAT : 0);
	bytes_put64(page + AT_FORMAT_ID, header->format_id);
	bytes_put32(page + AT_BLOCK, header->block);
	bytes_put32(page + AT_BLOCKS, header->blocks);
	bytes_put32(page + AT_PAGE_BYTES, header->page_bytes);
	bytes_put32(page + AT_PAGES_PER_BLOCK, header->pages_per_block);
	bytes_put32(page + AT_ERASES, MIN(header->erases, HEADER_MAX_ERASES));
	bytes_put32(page + AT_UNTOUCHED_FROM, header->untouched_from);
	bytes_put64(page + AT_SEQUENCE, header->sequence);
	bytes_put64(page + AT_TOTAL_ERASES, header->total_erases);
	bytes_put64(page + AT_SERVICE_S, header->service_s);
	bytes_put64(page + AT_SPENT_ERASES, header->spent_erases);
	checksum(page, page + AT_CHECKSUM);
}

enum header_kind header_decode(const uint8_t *page, size_t page_bytes, struct header *header)
{
	if (memcmp(page, magic, sizeof(magic)) != 0)
		return header_is_blank(page, page_bytes) ? HEADER_BLANK : HEADER_UNKNOWN;

	/* A later version may keep its checksum elsewhere. All ones is a program cut short. */
	*header = (struct header){.version = bytes_get32(page + AT_VERSION)};
	if (header->version > HEADER_VERSION && header->version != UINT32_MAX)
		return HEADER_NEWER;

	uint8_t sum[CHECKSUM_BYTES];

	checksum(page, sum);
	if (header->version != HEADER_VERSION || memcmp(sum, page + AT_CHECKSUM, sizeof(sum)) != 0)
		return HEADER_DAMAGED;
	header->from_format = bytes_get32(page + AT_FLAGS) & FLAG_FROM_FORMAT;
	header->format_id = bytes_get64(page + AT_FORMAT_ID);
	header->block = bytes_get32(page + AT_BLOCK);
	header->blocks = bytes_get32(page + AT_BLOCKS);
	header->page_bytes = bytes_get32(page + AT_PAGE_BYTES);
	header->pages_per_block = bytes_get32(page + AT_PAGES_PER_BLOCK);
	header->erases = bytes_get32(page + AT_ERASES);
	header->untouched_from = bytes_get32(page + AT_UNTOUCHED_FROM);
	header->sequence = bytes_get64(page + AT_SEQUENCE);
	header->total_erases = bytes_get64(page + AT_TOTAL_ERASES);
	header->service_s = bytes_get64(page + AT_SERVICE_S);
	header->spent_erases = bytes_get64(page + AT_SPENT_ERASES);
	if (header->block >= header->blocks || header->untouched_from > header->blocks ||
	    header->erases > HEADER_MAX_ERASES)
		return HEADER_DAMAGED;
	return HEADER_VALID;
}

const char *header_foreign_name(const uint8_t *page)
{
	static const struct {
		const char *bytes;
		const char *name;
	} signatures[] = {
		{"UBI#", "UBI"},
		{"UBI!", "UBI"},
		{"\x31\x18\x10\x06", "UBIFS"},
		{"\x85\x19", "JFFS2"},
		{"\x19\x85", "JFFS2"},
		{"hsqs", "SquashFS"},
		{"\x45\x3d\xcd\x28", "cramfs"},
		{"\x27\x05\x19\x56", "U-Boot image"},
		{"\xd0\x0d\xfe\xed", "device tree or FIT image"},
		{"\177ELF", "ELF"},
	};

	for (size_t i = 0; i < ARRAY_SIZE(signatures); i++)
		if (memcmp(page, signatures[i].bytes, strlen(signatures[i].bytes)) == 0)
			return signatures[i].name;
	return NULL;
}

bool header_is_blank(const uint8_t *data, size_t bytes)
{
	return data[0] == 0xff && memcmp(data, data + 1, bytes - 1) == 0;
}
