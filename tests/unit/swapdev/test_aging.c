#include "common/util.h"
#include "fassd/swapdev/pressure.h"
#include "tests/runner.h"

/* A machine of 100 MiB that is short of memory, of which zram has that many. */
static struct aging_facts machine_with(uint64_t zram_mib)
{
	return (struct aging_facts){.machine = {zram_mib * MIB, (100 - zram_mib) * MIB, true},
				    .swapping_ms = 3600000,
				    .allowance_share = 1,
				    .idle_after_s = AGING_AUTO};
}

static uint64_t age_ms(struct aging_facts facts)
{
	return aging_plan(&facts).least_age_ms;
}

START_TEST(with_ram_to_spare_nothing_is_due)
{
	struct aging_facts facts = machine_with(90);

	facts.machine.is_short = false;
	facts.growth_bytes = 50 * MIB;
	ck_assert_uint_eq(age_ms(facts), AGING_NEVER);
	ck_assert(!aging_plan(&facts).throttles);
	facts.idle_after_s = 3600;
	ck_assert_uint_eq(age_ms(facts), 3600000);
}

START_TEST(the_age_falls_as_zram_grows)
{
	ck_assert_uint_eq(age_ms(machine_with(5)), AGING_NEVER);
	ck_assert_uint_gt(age_ms(machine_with(30)), 300000);
	for (uint64_t mib = 1; mib < 100; mib++)
		ck_assert_uint_le(age_ms(machine_with(mib)), age_ms(machine_with(mib - 1)));
	ck_assert_uint_eq(age_ms(machine_with(85)), 0);
}

START_TEST(a_cgroup_counts_as_a_machine_does)
{
	struct aging_facts facts = machine_with(40);

	facts.cgroups = facts.machine;
	facts.machine = (struct aging_domain){40 * MIB, GIB, false};
	ck_assert_uint_eq(age_ms(facts), age_ms(machine_with(40)));
}

START_TEST(what_is_swapped_first_goes_sooner)
{
	struct aging_facts facts = machine_with(25);

	facts.swapping_ms = 100000;
	ck_assert_uint_lt(age_ms(facts), facts.swapping_ms);
}

START_TEST(refaults_raise_the_age)
{
	struct aging_facts facts = machine_with(40);

	facts.refault_share = 1;
	ck_assert_uint_gt(age_ms(facts), 8 * age_ms(machine_with(40)));
}

START_TEST(some_times_allow_only_what_is_urgent)
{
	for (uint64_t mib = 40; mib <= 85; mib += 45) {
		struct aging_facts facts = machine_with(mib);

		facts.is_stopping = _i == 0;
		facts.allowance_share = _i == 1 ? 0.1 : 1;
		facts.idle_after_s = _i == 2 ? 0 : 1;
		ck_assert_uint_eq(age_ms(facts), mib == 40 ? AGING_NEVER : 0);
	}
}

START_TEST(the_throttle_comes_before_a_burst_has_ended_and_stays)
{
	struct aging_facts facts = machine_with(50);

	facts.growth_bytes = 40 * MIB;
	ck_assert(aging_plan(&facts).throttles);
	facts = machine_with(84);
	ck_assert(aging_plan(&facts).is_urgent && !aging_plan(&facts).throttles);
	facts.was_throttling = true;
	ck_assert(aging_plan(&facts).throttles);
	facts.machine = machine_with(50).machine;
	ck_assert(!aging_plan(&facts).throttles);
}

START_TEST(noise_does_not_stay_in_zram)
{
	struct aging_facts facts = machine_with(30);

	facts.packed_share = 0.5;
	ck_assert(!aging_plan(&facts).is_urgent);
	facts.packed_share = 1;
	ck_assert(aging_plan(&facts).throttles);
}

START_TEST(it_looks_more_often_as_the_margin_shrinks)
{
	const struct aging_facts empty = machine_with(0), tight = machine_with(75);

	ck_assert_uint_ge(aging_plan(&empty).pause_ms, 100);
	ck_assert_uint_le(aging_plan(&tight).pause_ms, 25);
}

START_TEST(marks_move_towards_the_present)
{
	ck_assert_uint_eq(aging_next_mark_s(4000000, 0), 1000);
	ck_assert_uint_eq(aging_next_mark_s(100000, 80000), 60);
	ck_assert_uint_eq(aging_next_mark_s(3000, 0), 1);
	ck_assert_uint_eq(aging_next_mark_s(1500, 0), 0);
}

#define WANTS(held, live, room, calm)                                                              \
	aging_wants_census(&(struct aging_stock){held, live, room, 10000, calm})

START_TEST(a_census_must_pay)
{
	ck_assert(!WANTS(0, 0, 10000, true));
	ck_assert(!WANTS(1000, 1010, 9000, true));
	ck_assert(!WANTS(1000, 700, 9000, true));
	ck_assert(WANTS(1000, 400, 9000, true));
	ck_assert(!WANTS(1000, 400, 9000, false));
	ck_assert(!WANTS(30000, 29800, 0, false));
	ck_assert(WANTS(30000, 28000, 0, false));
	/* An allocator that rotates leaves dead pages behind it, until they crowd the chip. */
	ck_assert(WANTS(20000, 5000, 3000, false));
}

START_TEST(locked_memory_is_not_part_of_the_machine)
{
	const struct aging_domain machine =
		pressure_from_meminfo("MemTotal: 90000 kB\nMemAvailable: 1500 kB\nSReclaimable: "
				      "500 kB\nActive: 7 kB\nActive(anon): 2000 kB\n"
				      "Inactive(anon): 3000 kB\nUnevictable: 80000 kB\n",
				      MIB);

	ck_assert_uint_eq(machine.working_bytes, 6000 * KIB);
	ck_assert(machine.is_short);
	ck_assert(!pressure_from_meminfo("MemAvailable: 9000 kB\n", MIB).is_short);
	ck_assert(!pressure_from_meminfo("", 9 * MIB).is_short);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("aging");
	TCase *tests = tcase_create("aging");

	tcase_add_test(tests, with_ram_to_spare_nothing_is_due);
	tcase_add_test(tests, the_age_falls_as_zram_grows);
	tcase_add_test(tests, a_cgroup_counts_as_a_machine_does);
	tcase_add_test(tests, what_is_swapped_first_goes_sooner);
	tcase_add_test(tests, refaults_raise_the_age);
	tcase_add_loop_test(tests, some_times_allow_only_what_is_urgent, 0, 3);
	tcase_add_test(tests, the_throttle_comes_before_a_burst_has_ended_and_stays);
	tcase_add_test(tests, noise_does_not_stay_in_zram);
	tcase_add_test(tests, it_looks_more_often_as_the_margin_shrinks);
	tcase_add_test(tests, marks_move_towards_the_present);
	tcase_add_test(tests, a_census_must_pay);
	tcase_add_test(tests, locked_memory_is_not_part_of_the_machine);
	suite_add_tcase(suite, tests);
	return suite;
}
