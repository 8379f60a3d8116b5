/* How many of a UBI device's spare blocks FASS leaves alone, and how volumes are named. */
#include "libnandio/device.h"
#include "libnandio/ubidev.h"
#include "tests/unit/nandio/fixture.h"

#include <errno.h>

START_TEST(a_full_reserve_is_enough_to_write)
{
	for (uint32_t blocks = 128; blocks <= 65536; blocks++) {
		uint32_t floor = ubidev_spare_floor(blocks);

		/* The kernel's default is 20 in 1,024, rounded up. */
		if (floor < 2 || floor >= (blocks * 20 + 1023) / 1024)
			ck_abort_msg("%u blocks have a floor of %u", blocks, floor);
	}
	ck_assert_uint_eq(ubidev_spare_floor(1024), 4);
}

START_TEST(a_suggested_volume_leaves_enough_spare_blocks)
{
	ck_assert_uint_eq(ubidev_room_blocks(1024, 20, 100), 100);
	ck_assert_uint_eq(ubidev_room_blocks(1024, 5, 100), 100);
	ck_assert_uint_eq(ubidev_room_blocks(1024, 4, 100), 99);
	ck_assert_uint_eq(ubidev_room_blocks(1024, 0, 100), 95);
	ck_assert_uint_eq(ubidev_room_blocks(1024, 0, 3), 0);
}

START_TEST(a_name_may_choose_its_device)
{
	struct device device;
	struct error error;

	ck_assert_int_eq(device_parse("ubi:swap", &device, &error), 0);
	ck_assert_int_eq(device.ubi_number, -1);
	ck_assert_int_eq(device_parse("ubi0:swap", &device, &error), 0);
	ck_assert_int_eq(device.ubi_number, 0);
	ck_assert_int_eq(device_parse("ubi31:swap", &device, &error), 0);
	ck_assert_int_eq(device.ubi_number, 31);
}

/* The kernel numbers its UBI devices from 0 to 31. */
START_TEST(refuses_what_is_no_volume)
{
	assert_refused("ubi99:swap", -ENODEV, "no UBI volume is named 'swap'");
	assert_refused("/dev/ubi99_0", -ENOENT, "ubinfo");
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("ubidev");
	TCase *tests = fixture_case(suite, "ubidev");

	tcase_add_test(tests, a_full_reserve_is_enough_to_write);
	tcase_add_test(tests, a_suggested_volume_leaves_enough_spare_blocks);
	tcase_add_test(tests, a_name_may_choose_its_device);
	tcase_add_test(tests, refuses_what_is_no_volume);
	return suite;
}
