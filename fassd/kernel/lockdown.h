/* Makes the process fit to hold other programs' memory. */
#pragma once

#include <stdbool.h>

/* Keeps its pages in RAM as they are touched. Returns false if it may not do so without limit. */
bool lockdown_memory(void);

/* No core dump, no tracing by its own user, and, where permitted, no death by the OOM killer. */
void lockdown_process(void);
