#include "fassd/pager/user.h"

#include <stdlib.h>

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

bool user_is_privileged(const struct pager *pager, uid_t uid)
{
	return uid == 0 || uid == pager->uid;
}
