#include "tests/system/scenario/crowd.h"

struct member {
	pthread_t thread;
	pthread_barrier_t *start;
	void (*work)(size_t index);
	size_t index;
};

static void *run_member(void *argument)
{
	const struct member *member = argument;

	pthread_barrier_wait(member->start);
	member->work(member->index);
	return NULL;
}

void crowd_run(void (*work)(size_t index))
{
	struct member members[CROWD_SIZE];
	pthread_barrier_t start;

	EXPECT(pthread_barrier_init(&start, NULL, CROWD_SIZE) == 0);
	for (size_t i = 0; i < CROWD_SIZE; i++) {
		members[i] = (struct member){.start = &start, .work = work, .index = i};
		EXPECT(pthread_create(&members[i].thread, NULL, run_member, &members[i]) == 0);
	}
	for (size_t i = 0; i < CROWD_SIZE; i++)
		EXPECT(pthread_join(members[i].thread, NULL) == 0);
	pthread_barrier_destroy(&start);
}

static void *press(void *argument)
{
	struct pressure *pressure = argument;
	struct region parts[32];
	size_t bytes = pressure->region.bytes / ARRAY_SIZE(parts);

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		parts[i] = region_slice(pressure->region, i * bytes, bytes);
	for (size_t i = 0; !pressure->stop; i = (i + 1) % ARRAY_SIZE(parts)) {
		region_check(parts[i]);
		if (scenario_random(4) == 0)
			parts[i] = region_fill(parts[i]);
	}
	return NULL;
}

void pressure_start(struct pressure *pressure)
{
	pressure->region = region_fill(region_map(REGION_BYTES));
	pressure->stop = false;
	EXPECT(pthread_create(&pressure->thread, NULL, press, pressure) == 0);
}

void pressure_stop(struct pressure *pressure)
{
	pressure->stop = true;
	EXPECT(pthread_join(pressure->thread, NULL) == 0);
	region_unmap(pressure->region);
}
