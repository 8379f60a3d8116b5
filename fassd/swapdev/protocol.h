/* The NBD protocol's transmission phase, which is all that the kernel's driver speaks. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define PROTOCOL_REQUEST_BYTES 28
#define PROTOCOL_REPLY_BYTES 16

/* The protocol's own numbers, which differ from errno values on some processors. */
enum protocol_error {
	PROTOCOL_OK = 0,
	PROTOCOL_EIO = 5,
	PROTOCOL_EINVAL = 22,
	PROTOCOL_ENOSPC = 28,
};

enum protocol_command {
	PROTOCOL_READ = 0,
	PROTOCOL_WRITE = 1,
	PROTOCOL_DISCONNECT = 2,
	PROTOCOL_FLUSH = 3,
	PROTOCOL_TRIM = 4,
};

struct protocol_request {
	uint16_t command;
	enum protocol_error error; /* the answer to a request that cannot be carried out */
	uint64_t cookie;
	uint32_t first_page; /* without an error, these pages lie within the device */
	uint32_t pages;
	uint32_t payload_bytes; /* what follows on the stream, even after an error */
};

/*
 * A read must be for one page: a reply has one status, and a lost page must not take its neighbours
 * with it. Returns false if the bytes are no request, after which the stream cannot be followed.
 */
bool protocol_parse(const uint8_t bytes[PROTOCOL_REQUEST_BYTES], uint32_t page_bytes,
		    uint32_t device_pages, struct protocol_request *request);

void protocol_reply(uint8_t bytes[PROTOCOL_REPLY_BYTES], uint64_t cookie,
		    enum protocol_error error);

/* Fills in the first page of a swap area, as mkswap does. */
void protocol_swap_header(uint8_t *page, uint32_t page_bytes, uint32_t device_pages);
