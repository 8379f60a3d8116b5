#include "tests/unit/flashlog/crowd.h"

struct crowd crowd;

void crowd_add(uint32_t noise_bytes)
{
	REQUIRE(crowd.count < CROWD_MAX);
	crowd.contents[crowd.count] = (struct content){++crowd.last_seed, noise_bytes};
	crowd.handles[crowd.count] = rig_put(crowd.contents[crowd.count]);
	crowd.count++;
}

void crowd_gather(uint32_t count, uint32_t noise_bytes)
{
	crowd.count = 0;
	while (crowd.count < count)
		crowd_add(noise_bytes);
}

void crowd_rewrite(uint32_t index)
{
	pool_release(rig.pool, crowd.handles[index], POOL_NEED);
	crowd.contents[index].seed = ++crowd.last_seed;
	crowd.handles[index] = rig_put(crowd.contents[index]);
}

void crowd_churn(uint32_t first, uint32_t times)
{
	while (times-- > 0)
		crowd_rewrite(first + rig_below(crowd.count - first));
}

uint32_t crowd_check(void)
{
	uint32_t lost = 0;

	for (uint32_t i = 0; i < crowd.count; i++)
		lost += rig_get(crowd.handles[i], crowd.contents[i]) < 0;
	rig_rest();
	rig_check_invariants();
	return lost;
}

void crowd_release(void)
{
	while (crowd.count > 0)
		pool_release(rig.pool, crowd.handles[--crowd.count], POOL_NEED);
	rig_rest();
}
