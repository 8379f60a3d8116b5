/* Little-endian numbers at any alignment, for the stored formats. */
#pragma once

#include <stdint.h>

static inline void bytes_put32(uint8_t *bytes, uint32_t value)
{
	for (unsigned i = 0; i < 4; i++)
		bytes[i] = (uint8_t)(value >> 8 * i);
}

static inline void bytes_put64(uint8_t *bytes, uint64_t value)
{
	bytes_put32(bytes, (uint32_t)value);
	bytes_put32(bytes + 4, (uint32_t)(value >> 32));
}

static inline uint32_t bytes_get32(const uint8_t *bytes)
{
	uint32_t value = 0;

	for (unsigned i = 0; i < 4; i++)
		value |= (uint32_t)bytes[i] << 8 * i;
	return value;
}

static inline uint64_t bytes_get64(const uint8_t *bytes)
{
	return bytes_get32(bytes) | (uint64_t)bytes_get32(bytes + 4) << 32;
}
