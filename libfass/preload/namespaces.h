/*
 * unshare() and setns(), which the agent has to step aside for. The kernel lets only a process with
 * one thread change some namespaces, and the others would change for the calling thread alone. So
 * the agent ends before the call, and a new one starts after it.
 *
 * Once a process has chosen another pid namespace for its children, it can start no thread. That
 * part of a call therefore comes last, and by itself.
 */
#pragma once

#include "libfass/guard.h"

/* `next_call` is the function that the caller stands in front of. */
int namespaces_unshare(int (*next_call)(int flags), int flags);
int namespaces_enter(int (*next_call)(int fd, int types), int fd, int types);

/* As client_suspend_agent(). But if no new agent could start, the old one stays if it may. */
void namespaces_suspend_agent(struct guard *guard, bool is_necessary);
