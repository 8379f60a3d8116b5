/* Where the harness finds the rest of FASS, installed or in a build tree, and keeps its files. */
#pragma once

struct site {
	char *preload;
	char *workloads;
	char *scratch; /* a fresh directory on disk */
};

/*
 * Puts fassd, fassctl and the harness's helpers first in PATH and makes the scratch directory.
 * Returns in a new process: the original one waits for it, however it ends, to end what it
 * left running and to remove that directory.
 */
struct site site_enter(void);
void site_free(struct site *site);
