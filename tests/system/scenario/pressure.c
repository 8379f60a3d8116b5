#include "tests/system/scenario/pressure.h"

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
