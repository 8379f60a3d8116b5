/* How a pool finds again the pages that its predecessor has left in the vault. */
#include "fassd/pager/pool/parts.h"

#include <errno.h>

/* Until its bytes are found, a handle is HANDLE_GONE, and its address is its group. */
int pool_inherit(struct pool *pool, handle_id id, enum pool_hold hold, group_id group)
{
	const int status = roster_claim(&pool->handles, id);

	if (status < 0)
		return status;

	struct handle *handle = handle_at(&pool->handles, id);

	if ((hold == POOL_NEED ? handle->needs : handle->caches) == POOL_MAX_HOLDERS)
		return -EUCLEAN;
	if (hold == POOL_NEED)
		handle->needs++;
	else
		handle->caches++;
	handle_move(handle, HANDLE_GONE, group);
	return 0;
}

/* A page that was on the move has two copies, and either will do. */
int pool_rebuild(struct pool *pool)
{
	if (!pool->records.arena.vault)
		return 0;
	if (!records_rebuild(&pool->records))
		return -EUCLEAN;
	queues_rebuild(&pool->queues);
	for (slot_id id = flashlog_next(pool->log, 0); id; id = flashlog_next(pool->log, id)) {
		const handle_id owner = flashlog_slot(pool->log, id).owner;

		if (handle_lacks_bytes(&pool->handles, owner)) {
			handle_move(handle_at(&pool->handles, owner), HANDLE_IN_LOG, id);
			flashlog_set_expendable(pool->log, id,
						handle_at(&pool->handles, owner)->needs == 0);
		} else {
			flashlog_release(pool->log, id);
		}
	}
	pool->may_have_copies = pool->records.arena.count > 0;
	return pool_reserve(pool, 0);
}

void pool_resume(struct pool *pool)
{
	if (pool->handles.count)
		drain(pool);
}
