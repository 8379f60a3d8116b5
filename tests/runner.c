#include "tests/runner.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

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
	SRunner *runner = srunner_create(test_suite());

	srunner_run_all(runner, CK_ENV);
	int failed = srunner_ntests_failed(runner);
	int run = srunner_ntests_run(runner);

	srunner_free(runner);
	return failed == 0 && run > 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
