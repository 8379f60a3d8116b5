/* Any text is a device that makes sense, or is refused in words. */
#include "libnandio/device.h"
#include "tests/fuzz/fuzz.h"

#include <errno.h>
#include <string.h>

static void check_sim(const struct device *device)
{
	const struct sim_options *options = &device->sim;
	const struct model *model;
	struct error error;
	uint32_t blocks;

	REQUIRE(!strchr(device->target, ','));
	REQUIRE(options->program_fails <= CHANCE_CERTAIN && options->erase_fails <= CHANCE_CERTAIN);
	REQUIRE(options->page_rots <= CHANCE_CERTAIN && options->bit_flips <= CHANCE_CERTAIN);
	if (device_new_geometry(options, &model, &blocks, &error) < 0) {
		/* Only an existing file could still free_list a geometry that fits. */
		REQUIRE(device->target[0]);
		return;
	}
	REQUIRE(blocks > 0 && options->factory_bad <= blocks);
	REQUIRE(!options->size_bytes ||
		options->size_bytes == (uint64_t)blocks * model_block_bytes(model));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char *text = strndup((const char *)data, size);
	struct error error = {""};
	struct device device;

	REQUIRE(text);

	int status = device_parse(text, &device, &error);

	if (status != 0)
		REQUIRE(status == -EINVAL && error.text[0]);
	else if (device.kind == DEVICE_SIM)
		check_sim(&device);
	else
		REQUIRE(strcmp(device.target, text[0] == '/' ? text : strchr(text, ':') + 1) == 0);
	free(text);
	return 0;
}
