#include "fassd/inspect.h"

#include "fassd/server/report.h"
#include "libnandio/device.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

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
	struct flashlog_config config = settings->flash;
	struct mode mode = {0};
	int status = check_existence(settings->device, error)
			     ?: nand_open(settings->device, &mode.nand, error);

	if (status < 0)
		return status;
	config.compression = COMPRESSION_NONE;
	config.is_read_only = true;
	status = flashlog_open(mode.nand, &config, settings->limits, &(struct flashlog_hooks){0},
			       &mode.log, error);
	if (status == 0 &&
	    !report_write(&(struct report_sources){.mode = &mode}, WIRE_WEAR, NULL, stdout))
		status = error_set(error, -EIO, "cannot write the report: %s", strerror(errno));
	flashlog_close(mode.log);
	nand_close(mode.nand);
	return status;
}
