/* Everything here comes from sysfs, so it needs no rights, and works on a device that is in use. */
#include "common/util.h"
#include "fassctl/doctor.h"
#include "fassctl/output.h"
#include "fassd/swapdev/policy.h"
#include "libnandio/sysfs.h"
#include "libnandio/ubidev.h"

#include <glob.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct phrase {
	char text[128];
};

/* Empty if there is no such file. */
static struct phrase attribute(const char *folder, const char *name)
{
	struct phrase value;
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", folder, name);

	FILE *file = fopen(path, "re");

	if (!file || !fgets(value.text, sizeof(value.text), file))
		*value.text = '\0';
	if (file)
		fclose(file);
	value.text[strcspn(value.text, "\n")] = '\0';
	return value;
}

static uint64_t number(const char *folder, const char *name)
{
	return strtoull(attribute(folder, name).text, NULL, 10);
}

struct geometry {
	uint64_t page_bytes;
	uint64_t block_bytes;
	uint64_t blocks;
	uint64_t bad_blocks;
};

/* What swap-size = auto gives without zram, with the default of parity. */
static struct phrase room_in(struct geometry flash)
{
	const struct nand_info info = {
		.page_bytes = (uint32_t)flash.page_bytes,
		.pages_per_block = (uint32_t)(flash.block_bytes / MAX(flash.page_bytes, 1)),
		.blocks = (uint32_t)flash.blocks,
	};
	uint32_t page_bytes = (uint32_t)getpagesize();
	uint32_t bad_blocks = (uint32_t)flash.bad_blocks + policy_spare_blocks(info.blocks);
	uint64_t pages = info.pages_per_block > 2
				 ? flashlog_capacity_pages(&info, true, page_bytes, bad_blocks)
				 : 0;
	struct phrase room = {"no room for swap"};

	if (pages)
		snprintf(room.text, sizeof(room.text), "room for %s of swap",
			 units_size(pages * page_bytes).text);
	return room;
}

static void check_volumes(struct doctor *doctor, const char *device)
{
	char pattern[PATH_MAX];
	glob_t volumes = {0};

	snprintf(pattern, sizeof(pattern), "%s_*", device);
	glob(pattern, 0, NULL, &volumes);
	for (size_t i = 0; i < volumes.gl_pathc; i++) {
		const char *volume = volumes.gl_pathv[i];
		const struct geometry flash = {
			.page_bytes = number(device, "min_io_size"),
			.block_bytes = number(volume, "usable_eb_size"),
			.blocks = number(volume, "reserved_ebs"),
		};

		if (strcmp(attribute(volume, "type").text, "dynamic") == 0)
			doctor_say(doctor, VERDICT_OK, NULL, "/dev%s \"%s\" is a volume of %s: %s",
				   strrchr(volume, '/'), attribute(volume, "name").text,
				   units_size(flash.blocks * flash.block_bytes).text,
				   room_in(flash).text);
	}
	globfree(&volumes);
}

static void check_ubi(struct doctor *doctor, const char *partition, int ubi_number)
{
	struct ubidev_advice advice = ubidev_advise(ubi_number);
	char device[32];
	char remedy[256];

	snprintf(device, sizeof(device), SYSFS_UBI "%d", ubi_number);
	snprintf(remedy, sizeof(remedy), "To swap to a volume, %s.", advice.remedy);

	const struct geometry unused = {
		.page_bytes = number(device, "min_io_size"),
		.block_bytes = number(device, "eraseblock_size"),
		.blocks = advice.blocks,
	};

	doctor_say(doctor, doctor->is_served ? VERDICT_OK : VERDICT_NOTE, remedy,
		   "/dev%s \"%s\" is NAND, %s, and attached as %s%s%s", strrchr(partition, '/'),
		   attribute(partition, "name").text, units_size(number(partition, "size")).text,
		   advice.state, advice.blocks ? ": " : "",
		   advice.blocks ? room_in(unused).text : "");
	check_volumes(doctor, device);
}

static void check_raw(struct doctor *doctor, const char *partition)
{
	const char *node = strrchr(partition, '/');
	uint64_t bytes = number(partition, "size");
	const struct geometry flash = {
		.page_bytes = number(partition, "writesize"),
		.block_bytes = number(partition, "erasesize"),
		.blocks = bytes / MAX(number(partition, "erasesize"), 1),
		/* The blocks that hold the table of bad ones count as bad themselves. */
		.bad_blocks = number(partition, "bad_blocks") + number(partition, "bbt_blocks"),
	};

	doctor_say(doctor, VERDICT_OK, NULL, "/dev%s \"%s\" is raw NAND, %s: %s", node,
		   attribute(partition, "name").text, units_size(bytes).text, room_in(flash).text);
	if (number(partition, "bad_blocks") > flash.blocks / 2)
		doctor_say(doctor, VERDICT_NOTE,
			   "The driver may be unable to read this chip; see dmesg.",
			   "the kernel takes most blocks of /dev%s for bad", node);
}

void doctor_check_flash(struct doctor *doctor)
{
	glob_t partitions = {0};
	bool found = false;

	glob("/sys/class/mtd/mtd*[0-9]", 0, NULL, &partitions);
	for (size_t i = 0; i < partitions.gl_pathc; i++) {
		const char *partition = partitions.gl_pathv[i];
		int ubi_number = ubidev_on_partition(sysfs_mtd_number(partition));

		if (!strstr(attribute(partition, "type").text, "nand"))
			continue;
		found = true;
		if (ubi_number >= 0)
			check_ubi(doctor, partition, ubi_number);
		else
			check_raw(doctor, partition);
	}
	globfree(&partitions);
	if (!found)
		doctor_say(doctor, VERDICT_NOTE,
			   "Enable CONFIG_MTD and the chip's driver. To try FASS without, use "
			   "--device sim.",
			   "there is no raw NAND partition");
}
