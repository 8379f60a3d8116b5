#include "libfass/preload/slack.h"

#include "libfass/client.h"
#include "libfass/preload/next.h"

#include <errno.h>

struct slack slack = {0, SLACK_FIRST_TRIM_BYTES};

void slack_trim(void)
{
	const int saved_errno = errno;
	struct wire_usage usage;

	/* The steps grow, so that freeing a large heap walks it only a few times. */
	slack.trim_at_bytes = slack.bytes + MAX(slack.bytes / 2, SLACK_FIRST_TRIM_BYTES);
	/* With remap, the lock would keep the agent from making room for the walk. */
	if (client_state() == CLIENT_ATTACHED && client_evict() == WIRE_EVICT_MOVE &&
	    !guard_bans() && client_usage(&usage) == 0 && usage.swapped_bytes)
		WITH_LAYOUT_LOCK(NEXT(malloc_trim)(0));
	errno = saved_errno;
}
