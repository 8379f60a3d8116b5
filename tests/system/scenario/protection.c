/* mprotect and the mlock family. */
#include "tests/system/scenario/calls.h"

#include <signal.h>

static void expect_segfault(volatile char *address, bool writing)
{
	pid_t child = child_fork();

	if (child == 0) {
		if (writing)
			*address = 1;
		_exit(*address);
	}
	EXPECT(child_await_signal(child) == SIGSEGV);
}

SCENARIO(protect_pages_that_are_out, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);

	call_mprotect(region, PROT_NONE);
	expect_segfault(region.base, false);
	call_mprotect(region, PROT_READ);
	expect_segfault(region.base, true);
	region_check(region);
	region_squeeze();
	region_check(region);
	call_mprotect(region, READ_WRITE);
	region_cycle(region);
}

SCENARIO(protect_resident_pages, ALSO_RAW)
{
	static const int protections[] = {PROT_NONE, PROT_READ, PROT_READ | PROT_EXEC,
					  READ_WRITE | PROT_EXEC};
	struct region region = region_paged_out(REGION_BYTES);

	for (size_t i = 0; i < ARRAY_SIZE(protections); i++) {
		region_check(region_quarter(region, i));
		call_mprotect(region_quarter(region, i), protections[i]);
	}
	region_squeeze();
	expect_segfault(region_quarter(region, 1).base, true);
	call_mprotect(region, READ_WRITE);
	region_cycle(region);
}

static void unprotect_page(int signal, siginfo_t *info, void *context)
{
	char *address = info->si_addr;

	(void)signal, (void)context;
	call_mprotect(region_at(address - (uintptr_t)address % PAGE, PAGE), READ_WRITE);
}

/* As a garbage collector's write barrier does. */
SCENARIO(unprotect_in_a_handler, 0)
{
	struct sigaction action = {.sa_sigaction = unprotect_page, .sa_flags = SA_SIGINFO};
	struct region region = region_paged_out(REGION_BYTES);

	EXPECT(sigaction(SIGSEGV, &action, NULL) == 0);
	call_mprotect(region, PROT_READ);
	region_cycle(region);
}

/* Only FASS's wrappers can keep `evict = remap` from taking locked pages. */
static void expect_locked(struct region region)
{
	region_squeeze();
	EXPECT(scenario_raw || region_resident_bytes(region) == region.bytes);
	region_check(region);
}

SCENARIO(lock_more_than_the_budget, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES);

	EXPECT(CALL(mlock, region.base, region.bytes) == 0);
	expect_locked(region);
	EXPECT(CALL(munlock, region.base, region.bytes) == 0);
	call_cycle(region);
}

SCENARIO(lock_a_part_on_fault, ALSO_RAW)
{
	struct region region = region_paged_out(REGION_BYTES), part = region_quarter(region, 1);

	EXPECT(CALL(mlock2, part.base, part.bytes, MLOCK_ONFAULT) == 0);
	region_check(region);
	expect_locked(part);
	region_check(region);
}

SCENARIO(lock_when_mapping, 0)
{
	struct region other = region_paged_out(REGION_BYTES);

	expect_locked(region_fill(
		region_at(mmap(NULL, REGION_BYTES, READ_WRITE, ANONYMOUS | MAP_LOCKED, -1, 0),
			  REGION_BYTES)));
	region_check(other);
}

/* The program with its libraries is more than an ordinary user may lock. */
SCENARIO(lock_everything, ROOT | ALSO_RAW)
{
	struct region before = region_paged_out(REGION_BYTES);

	EXPECT(CALL(mlockall, MCL_CURRENT | MCL_FUTURE) == 0);
	struct region after = region_fill(region_map(REGION_BYTES));

	expect_locked(before);
	expect_locked(after);
	EXPECT(munlockall() == 0);
	call_cycle(before);
	region_check(after);
}
