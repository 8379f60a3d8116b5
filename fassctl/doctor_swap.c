/* The doctor's checks of what the kernel has for mode = system. */
#include "common/swap.h"
#include "common/util.h"
#include "fassctl/doctor.h"

#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

static bool has_match(const char *pattern)
{
	glob_t found = {0};
	const bool is_found = glob(pattern, 0, NULL, &found) == 0;

	globfree(&found);
	return is_found;
}

static bool has_driver(const char *module)
{
	/* OpenWrt keeps all modules in one folder. */
	static const char *const folders[] = {"", "kernel/drivers/block/",
					      "kernel/drivers/block/*/"};
	struct utsname system = {0};
	char pattern[PATH_MAX];

	uname(&system);
	for (size_t i = 0; i < ARRAY_SIZE(folders); i++) {
		snprintf(pattern, sizeof(pattern), "/lib/modules/%s/%s%s.ko*", system.release,
			 folders[i], module);
		if (has_match(pattern))
			return true;
	}
	snprintf(pattern, sizeof(pattern), "/sys/module/%s", module);
	return has_match(pattern);
}

/* Only a device shows whether the driver can write back, and the doctor makes none. */
static void check_zram(struct doctor *doctor)
{
	static const char remedy[] =
		"FASS then swaps straight to flash, which is slower. Build the kernel "
		"with CONFIG_ZRAM and CONFIG_ZRAM_WRITEBACK.";

	if (has_match("/sys/block/zram*/backing_dev"))
		doctor_say(doctor, VERDICT_OK, NULL, "its zram can write back");
	else if (has_match("/sys/block/zram*"))
		doctor_say(doctor, VERDICT_NOTE, remedy, "its zram cannot write back");
	else if (has_driver("zram"))
		doctor_say(doctor, VERDICT_OK, NULL,
			   "it has zram; load that to see whether it can write back");
	else
		doctor_say(doctor, VERDICT_NOTE, remedy, "it has no zram");
}

static const char *way_to_end_zram(void)
{
	if (has_match("/etc/init.d/zram"))
		return "It is zram-swap's. Run: service zram stop && service zram disable";
	if (has_match("/usr/lib/systemd/system-generators/zram-generator") ||
	    has_match("/lib/systemd/system-generators/zram-generator"))
		return "It is zram-generator's. Run: ln -sf /dev/null "
		       "/etc/systemd/zram-generator.conf, and reboot.";
	return "Turn it off with swapoff, and disable what sets it up.";
}

/* Without writeback, another's zram is the only fast tier that there is. */
static void check_other_zram(struct doctor *doctor)
{
	FILE *swaps = fopen("/proc/swaps", "re");
	char line[256];

	while (swaps && fgets(line, sizeof(line), swaps)) {
		line[strcspn(line, " \t")] = '\0';
		if (!strstr(line, "/zram") ||
		    strcmp(strrchr(line, '/'), strrchr(doctor->zram, '/') ?: "") == 0)
			continue;
		if (has_match("/sys/block/zram*/backing_dev"))
			doctor_say(doctor, VERDICT_NOTE, way_to_end_zram(),
				   "%s is not FASS's, so its cold pages stay in RAM; FASS brings a "
				   "zram of its own",
				   line);
		else
			doctor_say(doctor, VERDICT_OK, NULL,
				   "%s can stay: FASS takes what does not fit there", line);
	}
	if (swaps)
		fclose(swaps);
}

void doctor_check_swap(struct doctor *doctor)
{
	if (access("/proc/swaps", F_OK) == 0)
		doctor_say(doctor, VERDICT_OK, NULL, "the kernel can swap");
	else
		doctor_say(doctor, VERDICT_FAIL, "Build the kernel with CONFIG_SWAP=y.",
			   "the kernel cannot swap");
	if (has_driver("nbd"))
		doctor_say(doctor, VERDICT_OK, NULL, "it has the NBD driver");
	else
		doctor_say(
			doctor, VERDICT_FAIL,
			"Build the kernel with CONFIG_BLK_DEV_NBD, or install kmod-nbd on OpenWrt.",
			"it has no NBD driver");
	if (swap_kernel_is_too_old())
		doctor_say(doctor, VERDICT_FAIL, "Use Linux " SWAP_OLDEST_KERNEL " or later.",
			   SWAP_TOO_OLD);
	check_zram(doctor);
	check_other_zram(doctor);
}
