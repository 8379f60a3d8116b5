#include "libfass/tree.h"

#include "common/budget.h"
#include "common/sys.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <time.h>

static bool inherit(struct wire_request *hello)
{
	const char *text = secure_getenv("FASS_TREE");
	char *end;

	if (!text)
		return false;
	hello->token.word[0] = strtoull(text, &end, 16);
	if (*end != '-')
		return false;
	hello->token.word[1] = strtoull(end + 1, &end, 16);
	return *end == '-' && strtoull(end + 1, NULL, 10) == hello->bytes;
}

int tree_from_environment(struct wire_request *hello, struct error *error)
{
	const char *budget = secure_getenv("FASS_BUDGET");
	uint64_t bytes = WIRE_BUDGET_AUTO;
	struct timespec now;
	struct error cause;

	if (budget && *budget && budget_parse(budget, &bytes, &cause) < 0)
		return error_set(error, -EINVAL, "FASS_BUDGET: %s", cause.text);
	if (bytes == WIRE_BUDGET_AUTO)
		return 0;
	hello->bytes = bytes;
	if (inherit(hello) ||
	    sys(getrandom, &hello->token, sizeof(hello->token), GRND_NONBLOCK) > 0)
		return 0;
	/* Early in boot there is no randomness, and waiting for it would stall a service. */
	clock_gettime(CLOCK_MONOTONIC, &now);
	hello->token.word[0] = (uint64_t)now.tv_sec << 32 | (uint64_t)now.tv_nsec;
	hello->token.word[1] = (uint64_t)sys(getpid);
	return 0;
}

bool tree_variable(const struct wire_request *hello, char *text, size_t bytes)
{
	if (!hello->bytes)
		return false;
	snprintf(text, bytes, "FASS_TREE=%" PRIx64 "-%" PRIx64 "-%" PRIu64, hello->token.word[0],
		 hello->token.word[1], hello->bytes);
	return true;
}
