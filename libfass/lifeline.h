/*
 * With remap, the agent's mremap() waits until its event is read, and only a fatal signal ends that
 * wait. If the daemon and its keeper both die, nobody is left to read the event or send the signal.
 *
 * The lifeline is a pipe that they hold and never write to. While it is armed, the kernel answers
 * its closing with SIGKILL. Only the first process of a pid namespace is immune.
 */
#pragma once

#include <stdbool.h>

/* Aims the signal at the calling thread, so that it cannot hit a program that is exec'd later. */
void lifeline_tie(int fd);

/* Returns false if it has been cut already. */
bool lifeline_arm(int fd);
void lifeline_disarm(int fd);
