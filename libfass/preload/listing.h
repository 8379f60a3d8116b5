/*
 * Some programs signal every thread in /proc/self/task and wait for all to answer: to stop the
 * world for a garbage collector, or to change the user. Our threads hold nothing of the program's,
 * and the agent has to go on while the others stand still. So libc's ways of reading a directory
 * leave them out. For a program that finds them in another way, see libfass/host.h.
 */
#pragma once

#include "libfass/preload/call.h"

long listing_getdents64(const struct call *call);
