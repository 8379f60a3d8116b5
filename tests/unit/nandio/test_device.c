/* How devices are named. */
#include "common/util.h"
#include "libnandio/device.h"
#include "tests/unit/nandio/fixture.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

static const struct {
	const char *text;
	enum device_kind kind;
	const char *target;
} good[] = {
	{"/dev/mtd3", DEVICE_PATH, "/dev/mtd3"},
	{"mtd:swap, or so", DEVICE_MTD_NAME, "swap, or so"},
	{"/dev/ubi0_3", DEVICE_PATH, "/dev/ubi0_3"},
	{"ubi:swap", DEVICE_UBI_NAME, "swap"},
	{"ubi12:a:b", DEVICE_UBI_NAME, "a:b"},
	{"sim", DEVICE_SIM, ""},
	{"sim,chip=small,size=48K", DEVICE_SIM, ""},
	{"sim:my chip.img", DEVICE_SIM, "my chip.img"},
	{"sim:./a=b,size=48K", DEVICE_SIM, "./a=b"},
};

static const struct {
	const char *text;
	const char *words;
} bad[] = {
	{"", "is not a device"},
	{"mtd3", "/dev/mtdN"},
	{"mtd:", "is not a device"},
	{"ubi:", "ubi:NAME"},
	{"ubi0_1", "/dev/ubiX_Y"},
	{"ubi-1:swap", "is not a device"},
	{"ubi99999999999:swap", "is not a device"},
	{"simple", "is not a device"},
	{"sim:", "name a file"},
	{"sim:size=64M", "options follow a comma"},
	{"sim,", "no option ''"},
	{"sim,sise=64M", "no option 'sise'"},
	{"sim,size", "size must be a size"},
	{"sim,size=0", "size must be a size"},
	{"sim,size=2T", "up to 1T"},
	{"sim,size=64MB", "try size=62592K"},
	{"sim:chip,size=128K,chip=large4k", "256.0 KiB block"},
	{"sim,chip=huge", "large, small, spi or large4k"},
	{"sim,timing=1", "on or off"},
	{"sim,factory-bad=-1", "number of blocks"},
	{"sim,size=1M,factory-bad=9", "only 8 blocks"},
	{"sim,program-fails=1.01", "from 0 to 1"},
	{"sim,erase-fails=nan", "from 0 to 1"},
	{"sim,page-rots=-0.1", "from 0 to 1"},
	{"sim,bit-flips=1%", "from 0 to 1"},
	{"sim,endurance=0", "1 or more"},
	{"sim,endurance=4294967297", "1 or more"},
	{"sim,seed=18446744073709551616", "whole number"},
};

START_TEST(takes_a_name_apart)
{
	struct device device;
	struct error error;

	ck_assert_int_eq(device_parse(good[_i].text, &device, &error), 0);
	ck_assert_int_eq(device.kind, good[_i].kind);
	ck_assert_str_eq(device.target, good[_i].target);
	ck_assert_uint_eq(device.sim.seed, 1);
}

START_TEST(reads_every_option)
{
	struct device device;
	struct error error;

	ck_assert_int_eq(device_parse("sim,size=1G,size=2M,chip=spi,timing=on,factory-bad=3,seed=0,"
				      "program-fails=0.001,erase-fails=1,page-rots=1e-4,"
				      "bit-flips=.5,endurance=70",
				      &device, &error),
			 0);
	ck_assert_uint_eq(device.sim.size_bytes, 2 * MIB);
	ck_assert_str_eq(device.sim.model->name, "spi");
	ck_assert(device.sim.timing);
	ck_assert_uint_eq(device.sim.factory_bad, 3);
	ck_assert_uint_eq(device.sim.seed, 0);
	ck_assert_uint_eq(device.sim.program_fails, CHANCE_CERTAIN / 1000);
	ck_assert_uint_eq(device.sim.erase_fails, CHANCE_CERTAIN);
	ck_assert_uint_eq(device.sim.page_rots, CHANCE_CERTAIN / 10000);
	ck_assert_uint_eq(device.sim.bit_flips, CHANCE_CERTAIN / 2);
	ck_assert_uint_eq(device.sim.endurance, 70);
}

START_TEST(says_what_is_wrong)
{
	struct error error;

	ck_assert_int_eq(nand_check_device(bad[_i].text, &error), -EINVAL);
	ck_assert_msg(strstr(error.text, bad[_i].words), "%s: %s", bad[_i].text, error.text);
}

START_TEST(refuses_what_would_be_cut_short)
{
	static const char *const starts[] = {"sim:", "sim,", "mtd:", "/dev"};
	char text[PATH_MAX + 8] = "";
	struct error error;

	memset(text, 'x', sizeof(text) - 1);
	memcpy(text, starts[_i], 4);
	ck_assert_int_eq(nand_check_device(text, &error), -EINVAL);
	ck_assert_ptr_nonnull(strstr(error.text, "too long"));
}

START_TEST(checking_creates_nothing)
{
	struct error error;

	ck_assert_int_eq(nand_check_device("sim:chip", &error), 0);
	ck_assert_int_ne(access("chip", F_OK), 0);
}

START_TEST(refuses_what_is_no_partition)
{
	assert_refused("/dev/null", -ENODEV, "is not NAND");
	assert_refused("/dev/null/mtd0", -ENOTDIR, "/proc/mtd");
	assert_refused("mtd:no partition has this name", -ENODEV, "/proc/mtd");
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("device");
	TCase *tests = fixture_case(suite, "device");

	tcase_add_loop_test(tests, takes_a_name_apart, 0, ARRAY_SIZE(good));
	tcase_add_test(tests, reads_every_option);
	tcase_add_loop_test(tests, says_what_is_wrong, 0, ARRAY_SIZE(bad));
	tcase_add_loop_test(tests, refuses_what_would_be_cut_short, 0, 4);
	tcase_add_test(tests, checking_creates_nothing);
	tcase_add_test(tests, refuses_what_is_no_partition);
	return suite;
}
