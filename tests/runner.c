#include "tests/runner.h"

#include "tests/skip.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

/* Shared with the processes in which Check runs the tests. */
static int *skipped;

void runner_skip(const char *name, const char *reason)
{
	fprintf(stderr, "skipped: %s: %s\n", name, reason);
	++*skipped;
}

int runner_number(const char *name, int fallback)
{
	const char *text = getenv(name);
	char *end;

	if (!text)
		return fallback;
	long number = strtol(text, &end, 10);

	if (end == text || *end || number < 0 || number > INT_MAX) {
		fprintf(stderr, "%s is \"%s\"; set it to a whole number\n", name, text);
		exit(EXIT_FAILURE);
	}
	return (int)number;
}

int main(void)
{
	skipped = mmap(NULL, sizeof(*skipped), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS,
		       -1, 0);
	if (skipped == MAP_FAILED)
		return EXIT_FAILURE;

	SRunner *runner = srunner_create(test_suite());

	srunner_run_all(runner, CK_ENV);
	int failed = srunner_ntests_failed(runner);
	int run = srunner_ntests_run(runner);

	srunner_free(runner);
	if (*skipped)
		printf("Of those, %d were skipped and %d passed\n", *skipped,
		       run - failed - *skipped);
	if (failed || run == 0)
		return EXIT_FAILURE;
	return *skipped == run ? EXIT_SKIPPED : EXIT_SUCCESS;
}
