/* The client's reading of the anchor, here on plain memory. */
#include "common/channel.h"
#include "libfass/anchor.h"
#include "tests/runner.h"

#include <sys/mman.h>
#include <unistd.h>

/* A token's only certain bit is the lowest of each word, wherever the machine keeps that. */
START_TEST(any_byte_of_the_token_gives_the_all_clear)
{
	size_t page_bytes = (size_t)getpagesize();
	char *anchor = mmap(NULL, ANCHOR_PAGES * page_bytes, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	ck_assert(anchor_is_abandoned(anchor, page_bytes));
	anchor[ANCHOR_ALL_CLEAR * page_bytes + _i] = 1;
	ck_assert(!anchor_is_abandoned(anchor, page_bytes));
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("anchor");
	TCase *tcase = tcase_create("anchor");

	tcase_add_loop_test(tcase, any_byte_of_the_token_gives_the_all_clear, 0,
			    sizeof(struct wire_token));
	suite_add_tcase(suite, tcase);
	return suite;
}
