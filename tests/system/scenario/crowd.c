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
