/* What the kernel says that a process and its children use. */
#pragma once

#include <sys/types.h>

struct usage {
	double memory_bytes; /* anonymous and shared memory; what fork left shared counts once */
	double switches;     /* context switches of all their threads so far */
};

struct usage usage_of(pid_t pid);
