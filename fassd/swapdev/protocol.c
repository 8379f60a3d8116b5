#include "fassd/swapdev/protocol.h"

#include <string.h>

#define REQUEST_MAGIC 0x25609513
#define REPLY_MAGIC 0x67446698

/* The places of the fields of the kernel's union swap_header. */
#define SWAP_VERSION_AT 1024
#define SWAP_LABEL_AT 1052
#define SWAP_MAGIC "SWAPSPACE2"
#define SWAP_LABEL "fass"

static uint64_t get(const uint8_t *bytes, unsigned count)
{
	uint64_t value = 0;

	while (count--)
		value = value << 8 | *bytes++;
	return value;
}

static void put(uint8_t *bytes, unsigned count, uint64_t value)
{
	for (; count--; value >>= 8)
		bytes[count] = (uint8_t)value;
}

bool protocol_parse(const uint8_t bytes[PROTOCOL_REQUEST_BYTES], uint32_t page_bytes,
		    uint32_t device_pages, struct protocol_request *request)
{
	uint16_t command = (uint16_t)get(bytes + 6, 2);
	uint64_t offset = get(bytes + 16, 8);
	uint32_t length = (uint32_t)get(bytes + 24, 4);
	uint64_t first_page = offset / page_bytes;
	uint32_t pages = length / page_bytes;

	*request = (struct protocol_request){
		.command = command,
		.cookie = get(bytes + 8, 8),
		.payload_bytes = command == PROTOCOL_WRITE ? length : 0,
	};
	if (command > PROTOCOL_TRIM || offset % page_bytes || length % page_bytes ||
	    first_page + pages > device_pages || (command == PROTOCOL_READ && pages != 1)) {
		request->error = PROTOCOL_EINVAL;
	} else {
		request->first_page = (uint32_t)first_page;
		request->pages = pages;
	}
	return get(bytes, 4) == REQUEST_MAGIC;
}

void protocol_reply(uint8_t bytes[PROTOCOL_REPLY_BYTES], uint64_t cookie, enum protocol_error error)
{
	put(bytes, 4, REPLY_MAGIC);
	put(bytes + 4, 4, error);
	put(bytes + 8, 8, cookie);
}

void protocol_swap_header(uint8_t *page, uint32_t page_bytes, uint32_t device_pages)
{
	const uint32_t version_and_last_page[] = {1, device_pages - 1};

	memset(page, 0, page_bytes);
	memcpy(page + SWAP_VERSION_AT, version_and_last_page, sizeof(version_and_last_page));
	memcpy(page + SWAP_LABEL_AT, SWAP_LABEL, sizeof(SWAP_LABEL));
	memcpy(page + page_bytes - (sizeof(SWAP_MAGIC) - 1), SWAP_MAGIC, sizeof(SWAP_MAGIC) - 1);
}
