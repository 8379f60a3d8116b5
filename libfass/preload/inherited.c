#include "libfass/preload/inherited.h"

#include "common/sys.h"
#include "libfass/preload/capabilities.h"
#include "libfass/preload/filter.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

#define VARIABLE "FASS_FILTERS"

static struct {
	unsigned long installed;
	unsigned long allowing_all;
	unsigned long allowing_write;
	char variable[64]; /* part of the environment */
} filters = {.variable = VARIABLE "=0,0"};

static void update_variable(void)
{
	snprintf(filters.variable, sizeof(filters.variable), VARIABLE "=%lu,%lu",
		 filters.allowing_all, filters.allowing_write);
}

static unsigned long count_installed(void)
{
	static const char key[] = "\nSeccomp_filters:\t";
	char status[2048];
	const char *field;

	sys_read_text("/proc/self/status", status, sizeof(status));
	if (strstr(status, "\nCapPrm:\t0000000000000000"))
		capabilities_note_none();
	if ((field = strstr(status, key)))
		return field[strlen(key)] == '0' ? 0 : strtoul(field + strlen(key), NULL, 10);
	return sys(prctl, PR_GET_SECCOMP) > 0;
}

enum inherited inherited_inspect(void)
{
	int saved_errno = errno;
	char *known = secure_getenv(VARIABLE);

	filters.installed = filters.allowing_all = filters.allowing_write = count_installed();
	errno = saved_errno;
	/* The usual case does without libc's number conversions, which cost six page faults. */
	if (filters.installed == 0)
		return INHERITED_NOTHING;
	if (known) {
		filters.allowing_all = strtoul(known, &known, 10);
		filters.allowing_write = strtoul(known + (*known == ','), NULL, 10);
	}
	update_variable();
	errno = saved_errno;
	if (filters.installed <= filters.allowing_all)
		return INHERITED_TRUSTED;
	return filters.installed <= filters.allowing_write ? INHERITED_ALLOWS_WRITE
							   : INHERITED_UNKNOWN;
}

void inherited_export(void)
{
	putenv(filters.variable);
}

void inherited_add(const struct sock_fprog *filter)
{
	if (!filter)
		return;
	if (filters.allowing_all == filters.installed && filter_allows_start(filter))
		filters.allowing_all++;
	if (filters.allowing_write == filters.installed && filter_allows(filter, SYS_write))
		filters.allowing_write++;
	filters.installed++;
	update_variable();
}
