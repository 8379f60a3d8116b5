#include "libfass/preload/identity.h"

#include "common/sys.h"
#include "libfass/client.h"
#include "libfass/preload/capabilities.h"

#include <limits.h>
#include <sys/prctl.h>

#define sys_ids(name, ...) sys_number(SYS_IDS(name), __VA_ARGS__)

#define GROUPS_BYTES (NGROUPS_MAX * sizeof(gid_t))

struct identity {
	uid_t user[3]; /* real, effective and saved */
	gid_t group[3];
	gid_t *groups; /* NULL if they stay */
	long group_count;
	uint32_t capabilities;
	bool is_taken;
};

/* Runs in the agent. */
static void take_on(void *argument)
{
	struct identity *identity = argument;
	const uid_t *user = identity->user;
	const gid_t *group = identity->group;

	/* The program may keep its capabilities too, and change its groups next. */
	sys(prctl, PR_SET_KEEPCAPS, 1L, 0L, 0L, 0L);
	identity->is_taken = (!identity->groups ||
			      sys_ids(setgroups, identity->group_count, identity->groups) == 0) &&
			     sys_ids(setresgid, group[0], group[1], group[2]) == 0 &&
			     sys_ids(setresuid, user[0], user[1], user[2]) == 0;
	capabilities_keep(identity->capabilities);
}

static bool pass_to_agent(bool has_new_groups)
{
	struct identity identity = {.capabilities =
					    capabilities_permitted() & CAPABILITIES_OF_AGENT};

	sys_ids(getresuid, &identity.user[0], &identity.user[1], &identity.user[2]);
	sys_ids(getresgid, &identity.group[0], &identity.group[1], &identity.group[2]);
	if (has_new_groups) {
		identity.groups = sys_map_private(GROUPS_BYTES);
		if (!identity.groups)
			return false;
		identity.group_count = sys_ids(getgroups, NGROUPS_MAX, identity.groups);
	}
	client_run_in_agent(take_on, &identity);
	if (has_new_groups)
		sys(munmap, identity.groups, GROUPS_BYTES);
	return identity.is_taken;
}

static bool agent_can_follow(void)
{
	return client_state() == CLIENT_ATTACHED && !(guard_bans() & BAN_EXTRAS);
}

void identity_share(bool has_new_groups)
{
	int saved_errno = errno;
	struct guard guard;

	if (!agent_can_follow() || !pass_to_agent(has_new_groups)) {
		client_suspend_agent(&guard);
		client_resume_agent(&guard);
	}
	errno = saved_errno;
}

static void keep_capabilities(void *mask)
{
	capabilities_keep(*(uint32_t *)mask);
}

void identity_share_capabilities(void)
{
	if (!agent_can_follow())
		return;

	uint32_t mask = capabilities_permitted() & CAPABILITIES_OF_AGENT;

	if (mask != CAPABILITIES_OF_AGENT)
		client_run_in_agent(keep_capabilities, &mask);
}
