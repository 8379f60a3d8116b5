#include "fassd/pager/user.h"

#include "common/log.h"
#include "fassd/kernel/clock.h"
#include "fassd/pager/parts.h"

#include <errno.h>
#include <stdlib.h>

/* A scan that is shorter than this needs no rest. It is enough to read a hundred mappings twice. */
#define FREE_SCAN_TIME (2 * MS)
#define REST_PER_SCAN_TIME 20

struct user *user_find(struct pager *pager, uid_t uid)
{
	LIST_FOR_EACH(known, &pager->users.list, struct user, node)
		if (known->uid == uid)
			return known;

	const int64_t share = pager->config.most_pages / PAGES_FOR_AN_ENTRY / 2;
	struct user *user = malloc(sizeof(*user));

	if (user) {
		*user = (struct user){.uid = uid,
				      .leaf_quota = USER_MAX_LEAVES,
				      .range_quota = share,
				      .event_quota = share};
		list_add(&pager->users.list, &user->node);
	}
	return user;
}

static void free_if_unused(struct user *user)
{
	if (user->connections || user->spaces)
		return;
	list_remove(&user->node);
	free(user);
}

int user_connect(struct pager *pager, uid_t uid, struct user **user, struct error *error)
{
	*user = user_find(pager, uid);
	if (!*user)
		return error_set(error, -ENOMEM, "the daemon is out of memory");
	if ((*user)->connections >= USER_MAX_CONNECTIONS)
		return error_set(error, -EUSERS,
				 "this user has reached the limit of %d connections",
				 USER_MAX_CONNECTIONS);
	(*user)->connections++;
	return 0;
}

void user_disconnect(struct user *user)
{
	user->connections--;
	free_if_unused(user);
}

void user_count_space(struct pager *pager, struct user *user, int change)
{
	pager->users.spaces += change;
	user->spaces += change;
	free_if_unused(user);
}

void user_extend_quota(struct user *user, int64_t leaves)
{
	user->leaf_quota += leaves;
}

void user_warn_of_quota(struct user *user)
{
	if (!user->is_warned)
		log_warning("user %u is past the limit on managed memory, or the daemon is out of "
			    "memory: further pages stay in RAM",
			    user->uid);
	user->is_warned = true;
}

void user_note_scan(struct user *user, uint64_t began_at)
{
	uint64_t time = clock_ns() - began_at;

	if (time > FREE_SCAN_TIME)
		user->next_scan_at = began_at + REST_PER_SCAN_TIME * time;
}
