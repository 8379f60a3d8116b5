#include "fassd/pager/user.h"

#include "fassd/kernel/clock.h"

#include <stdlib.h>

/* Time enough to read a hundred mappings twice. */
#define FREE_SCAN_TIME (2 * MS)
#define REST_PER_SCAN_TIME 20

struct user *user_get(struct pager *pager, uid_t uid)
{
	LIST_FOR_EACH(known, &pager->users, struct user, node)
		if (known->uid == uid)
			return known;

	struct user *user = calloc(1, sizeof(*user));

	if (user) {
		user->uid = uid;
		user->leaf_quota = USER_MAX_LEAVES;
		list_add(&pager->users, &user->node);
	}
	return user;
}

void user_put(struct user *user)
{
	if (user->connections || user->spaces)
		return;
	list_remove(&user->node);
	free(user);
}

void user_note_scan(struct user *user, uint64_t began_at)
{
	uint64_t time = clock_ns() - began_at;

	if (time > FREE_SCAN_TIME)
		user->next_scan_at = began_at + REST_PER_SCAN_TIME * time;
}

bool user_is_privileged(const struct pager *pager, uid_t uid)
{
	return uid == 0 || uid == pager->uid;
}
