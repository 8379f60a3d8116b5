#include "libfass/preload/capabilities.h"

#include "common/sys.h"
#include "libfass/guard.h"

static bool started_without;

uint32_t capabilities_permitted(void)
{
	struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

	sys(capget, &header, sets);
	return sets[0].permitted;
}

void capabilities_keep(uint32_t mask)
{
	struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
	bool is_filtered = guard_bans() & BAN_EXTRAS;

	/* Filters for services without privileges often forbid capset(). */
	if (is_filtered && started_without)
		return;
	if (mask && !is_filtered)
		sets[0].permitted = sets[0].effective = capabilities_permitted() & mask;
	sys(capset, &header, sets);
}

void capabilities_note_none(void)
{
	started_without = true;
}
