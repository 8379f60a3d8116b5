/* Has one program ended for lack of memory. */
#pragma once

/*
 * Calls the kernel's OOM killer. Where that cannot be called, as without CONFIG_MAGIC_SYSRQ, it
 * kills the process to which the kernel gives the highest oom_score.
 */
void oom_kill_one(void);
