/* Ends a program to free memory, as the kernel would if it knew that swap is full. */
#pragma once

#include <stdbool.h>

/* Calls the kernel's OOM killer, which runs on a work queue. Returns false if there is no way to.
 */
bool oom_call_kernel(void);

/* Kills the process that the kernel would choose, and frees its memory without waiting for it. */
void oom_kill_highest(void);
