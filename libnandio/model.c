#include "libnandio/model.h"

#include "common/util.h"

#include <string.h>

#define NS_PER_US UINT64_C(1000)

/* Typical figures for SLC chips of each class. Chip files hold the names: never change one. */
static const struct model models[] = {
	/* name, page, pages, read, program, erase, bus, endurance */
	{"large", 2048, 64, 25, 250, 2000, 40, 100000},
	{"small", 512, 32, 12, 200, 2000, 20, 100000},
	{"spi", 2048, 64, 100, 300, 2500, 54, 60000},
	{"large4k", 4096, 64, 25, 300, 2000, 40, 100000},
};

const struct model *model_find(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(models); i++) {
		if (strcmp(name, models[i].name) == 0)
			return &models[i];
	}
	return NULL;
}

uint32_t model_block_bytes(const struct model *model)
{
	return model->page_bytes * model->pages_per_block;
}

static uint64_t transfer_ns(const struct model *model)
{
	return model->page_bytes * NS_PER_US / model->bus_bytes_per_us;
}

uint64_t model_read_ns(const struct model *model)
{
	return model->read_us * NS_PER_US + transfer_ns(model);
}

uint64_t model_program_ns(const struct model *model)
{
	return model->program_us * NS_PER_US + transfer_ns(model);
}

uint64_t model_erase_ns(const struct model *model)
{
	return model->erase_us * NS_PER_US;
}
