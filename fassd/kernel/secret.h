/* Tokens that a client cannot guess. */
#pragma once

#include "common/wire.h"

#include <sodium.h>
#include <stdbool.h>

/* Neither word is 0. */
static inline struct wire_token secret_token(void)
{
	struct wire_token token;

	randombytes_buf(&token, sizeof(token));
	return (struct wire_token){{token.word[0] | 1, token.word[1] | 1}};
}

static inline bool secret_equals(struct wire_token a, struct wire_token b)
{
	return sodium_memcmp(&a, &b, sizeof(a)) == 0;
}
