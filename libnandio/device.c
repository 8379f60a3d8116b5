#include "libnandio/device.h"

#include "common/units.h"
#include "common/util.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_SIZE_BYTES (256 * MIB)
#define MAX_SIZE_BYTES (1024 * GIB)

static bool parse_number(const char *text, uint64_t limit, uint64_t *number)
{
	if (!*text || text[strspn(text, "0123456789")])
		return false;
	errno = 0;
	*number = strtoull(text, NULL, 10);
	return errno == 0 && *number <= limit;
}

static bool parse_seed(const char *text, void *field)
{
	return parse_number(text, UINT64_MAX, field);
}

static bool parse_count(const char *text, void *field)
{
	uint64_t number;

	if (!parse_number(text, UINT32_MAX, &number))
		return false;
	*(uint32_t *)field = (uint32_t)number;
	return true;
}

static bool parse_endurance(const char *text, void *field)
{
	return parse_count(text, field) && *(uint32_t *)field > 0;
}

static bool parse_size(const char *text, void *field)
{
	uint64_t *bytes = field;

	return units_parse_size(text, bytes) == 0 && *bytes > 0 && *bytes <= MAX_SIZE_BYTES;
}

static bool parse_model(const char *text, void *field)
{
	const struct model **model = field;

	*model = model_find(text);
	return *model != NULL;
}

static bool parse_switch(const char *text, void *field)
{
	*(bool *)field = strcmp(text, "on") == 0;
	return *(bool *)field || strcmp(text, "off") == 0;
}

static bool parse_chance(const char *text, void *field)
{
	char *end;
	double value = strtod(text, &end);

	/* Written so that NaN fails. */
	if (end == text || *end || !(value >= 0 && value <= 1))
		return false;
	*(chance *)field = (chance)(value * CHANCE_CERTAIN + 0.5);
	return true;
}

#define FIELD(member) offsetof(struct sim_options, member)
#define A_CHANCE "a chance from 0 to 1, such as 0.001"

static const struct option {
	const char *name;
	bool (*parse)(const char *text, void *field);
	size_t offset;
	const char *expected;
} options_known[] = {
	{"size", parse_size, FIELD(size_bytes), "a size such as 64M, above 0 and up to 1T"},
	{"chip", parse_model, FIELD(model), "large, small, spi or large4k"},
	{"timing", parse_switch, FIELD(timing), "on or off"},
	{"factory-bad", parse_count, FIELD(factory_bad), "a number of blocks"},
	{"program-fails", parse_chance, FIELD(program_fails), A_CHANCE},
	{"erase-fails", parse_chance, FIELD(erase_fails), A_CHANCE},
	{"page-rots", parse_chance, FIELD(page_rots), A_CHANCE},
	{"bit-flips", parse_chance, FIELD(bit_flips), A_CHANCE},
	{"timeouts", parse_chance, FIELD(timeouts), A_CHANCE},
	{"locked", parse_switch, FIELD(locked), "on or off"},
	{"endurance", parse_endurance, FIELD(endurance), "a number of erases, 1 or more"},
	{"seed", parse_seed, FIELD(seed), "a whole number"},
};

/* Takes the OPTION=VALUE in the first `length` bytes of `text`. */
static int parse_option(const char *text, size_t length, struct sim_options *options,
			struct error *error)
{
	char name[64];

	if (length >= sizeof(name))
		return error_set(error, -EINVAL, "sim: the option '%.24s...' is too long", text);
	memcpy(name, text, length);
	name[length] = '\0';

	char *value = strchrnul(name, '=');

	if (*value)
		*value++ = '\0';
	for (size_t i = 0; i < ARRAY_SIZE(options_known); i++) {
		const struct option *option = &options_known[i];

		if (strcmp(name, option->name) != 0)
			continue;
		if (option->parse(value, (char *)options + option->offset))
			return 0;
		return error_set(error, -EINVAL, "sim: %s must be %s, not '%s'", name,
				 option->expected, value);
	}
	return error_set(error, -EINVAL,
			 "sim: there is no option '%s'; use size, chip, timing, factory-bad, "
			 "program-fails, erase-fails, page-rots, bit-flips, timeouts, locked, "
			 "endurance or seed",
			 name);
}

int device_new_geometry(const struct sim_options *options, const struct model **model,
			uint32_t *blocks, struct error *error)
{
	uint64_t size_bytes = options->size_bytes ? options->size_bytes : DEFAULT_SIZE_BYTES;

	*model = options->model ? options->model : model_find("large");

	uint32_t block_bytes = model_block_bytes(*model);

	if (size_bytes % block_bytes)
		return error_set(error, -EINVAL,
				 "sim: size must be a multiple of the %s chip's %s block; "
				 "try size=%" PRIu64 "K",
				 (*model)->name, units_size(block_bytes).text,
				 ROUND_UP(size_bytes, block_bytes) / KIB);
	*blocks = (uint32_t)(size_bytes / block_bytes);
	if (options->factory_bad > *blocks)
		return error_set(error, -EINVAL,
				 "sim: factory-bad is %u, but the chip has only %u blocks",
				 options->factory_bad, *blocks);
	return 0;
}

static int set_target(struct device *device, const char *text, size_t length, struct error *error)
{
	if (length >= sizeof(device->target))
		return error_set(error, -EINVAL, "the device name '%.24s...' is too long", text);
	memcpy(device->target, text, length);
	return 0;
}

/* `text` is what follows "sim". */
static int parse_sim(const char *text, struct device *device, struct error *error)
{
	const struct model *model;
	uint32_t blocks;
	size_t length;
	int status = 0;

	if (*text == ':') {
		length = strcspn(++text, ",");
		if (length == 0)
			return error_set(
				error, -EINVAL,
				"sim: name a file after the colon, or leave the colon out");
		if (memchr(text, '=', length) && !memchr(text, '/', length))
			return error_set(error, -EINVAL,
					 "sim: options follow a comma, as in sim,size=64M; "
					 "for a file with '=' in its name, write sim:./FILE");
		status = set_target(device, text, length, error);
		text += length;
	}
	for (; status == 0 && *text; text += length) {
		length = strcspn(++text, ",");
		status = parse_option(text, length, &device->sim, error);
	}
	/* What is not given may come from an existing file, so it is too early to judge. */
	if (status < 0 || (device->target[0] && !(device->sim.model && device->sim.size_bytes)))
		return status;
	return device_new_geometry(&device->sim, &model, &blocks, error);
}

/* Takes "ubi:NAME" and "ubiX:NAME", as mount does. Returns the name, or NULL. */
static const char *parse_ubi(const char *text, struct device *device)
{
	if (strncmp(text, "ubi", 3) != 0)
		return NULL;
	text += 3;

	size_t digits = strspn(text, "0123456789");

	if (digits > 4 || text[digits] != ':' || !text[digits + 1])
		return NULL;
	device->ubi_number = digits ? (int)strtol(text, NULL, 10) : -1;
	return text + digits + 1;
}

int device_parse(const char *text, struct device *device, struct error *error)
{
	*device = (struct device){.sim.seed = 1};
	if (strcspn(text, ":,") == 3 && strncmp(text, "sim", 3) == 0) {
		device->kind = DEVICE_SIM;
		return parse_sim(text + 3, device, error);
	}
	if (strncmp(text, "mtd:", 4) == 0 && text[4]) {
		device->kind = DEVICE_MTD_NAME;
		return set_target(device, text + 4, strlen(text + 4), error);
	}

	const char *volume = parse_ubi(text, device);

	if (volume) {
		device->kind = DEVICE_UBI_NAME;
		return set_target(device, volume, strlen(volume), error);
	}
	if (text[0] == '/') {
		device->kind = DEVICE_PATH;
		return set_target(device, text, strlen(text), error);
	}
	return error_set(
		error, -EINVAL,
		"'%.128s' is not a device; use /dev/mtdN, mtd:NAME, /dev/ubiX_Y, ubi:NAME or "
		"sim[:FILE][,OPTION=VALUE]...",
		text);
}
