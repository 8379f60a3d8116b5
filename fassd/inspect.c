#include "fassd/inspect.h"

#include "fassd/server/report.h"
#include "libnandio/device.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

static enum store_state flash_state(struct mode *mode)
{
	return store_state(mode->store);
}

static void needs_no_lock(struct mode *mode)
{
	(void)mode;
}

/* As much of a mode as the report on wear uses. */
static const struct mode_ops idle_ops = {
	.flash_state = flash_state,
	.lock = needs_no_lock,
	.unlock = needs_no_lock,
};

/* Opening a simulated chip that does not exist would make one. */
static int check_existence(const char *name, struct error *error)
{
	struct device device;
	int status = device_parse(name, &device, error);

	if (status == 0 && device.kind == DEVICE_SIM && access(device.target, F_OK) < 0)
		return error_set(error, -ENOENT,
				 "%s does not exist; name a chip's file, as in sim:FILE", name);
	return status;
}

int inspect_wear(const struct settings *settings, struct error *error)
{
	struct store_config config = settings->store;
	struct mode mode = {.ops = &idle_ops};
	int status = check_existence(settings->device, error)
			     ?: nand_open(settings->device, &mode.nand, error);

	if (status < 0)
		return status;
	config.compression = STORE_UNCOMPRESSED;
	config.trace_path = NULL;
	config.is_read_only = true;
	status = store_open(mode.nand, &config, NULL, &mode.store, error);
	if (status == 0 &&
	    !report_write(&(struct report_sources){.mode = &mode}, WIRE_WEAR, NULL, stdout))
		status = error_set(error, -EIO, "cannot write the report: %s", strerror(errno));
	store_close(mode.store);
	nand_close(mode.nand);
	return status;
}
