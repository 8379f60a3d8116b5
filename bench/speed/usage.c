#include "bench/speed/usage.h"

#include "bench/harness/fatal.h"
#include "bench/harness/memory.h"

#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Adds up a field of "Name: value" lines over the files that match a pattern. */
static double sum_field(const char *directory, const char *files, const char *name)
{
	AUTO_FREE char *pattern = text_new("%s/%s", directory, files);
	double sum = 0;
	glob_t found;

	if (glob(pattern, 0, NULL, &found))
		return 0;
	for (size_t i = 0; i < found.gl_pathc; i++) {
		FILE *file = fopen(found.gl_pathv[i], "re");
		char line[256];

		if (!file)
			continue;
		while (fgets(line, sizeof(line), file))
			if (strncmp(line, name, strlen(name)) == 0)
				sum += strtod(line + strlen(name), NULL);
		fclose(file);
	}
	globfree(&found);
	return sum;
}

struct usage usage_of(pid_t pid)
{
	struct usage usage = {0};
	glob_t processes;

	if (glob("/proc/[0-9]*", 0, NULL, &processes))
		fatal("/proc lists no processes; mount it");
	for (size_t i = 0; i < processes.gl_pathc; i++) {
		const char *process = processes.gl_pathv[i];

		if (sum_field(process, "status", "Pid:") != pid &&
		    sum_field(process, "status", "PPid:") != pid)
			continue;
		usage.memory_bytes += 1024 * (sum_field(process, "smaps_rollup", "Pss_Anon:") +
					      sum_field(process, "status", "RssShmem:"));
		usage.switches +=
			sum_field(process, "task/*/status", "voluntary_ctxt_switches:") +
			sum_field(process, "task/*/status", "nonvoluntary_ctxt_switches:");
	}
	globfree(&processes);
	return usage;
}
