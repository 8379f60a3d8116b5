/* Tells from a program's file whether the preload will reach it. */
#pragma once

#include "common/error.h"

enum program_kind {
	PROGRAM_SUITABLE, /* or there is no telling */
	PROGRAM_IMMUNE,	  /* it ignores the preload, though programs that it starts may not */
	PROGRAM_FOREIGN,  /* its loader would stumble over the preload */
};

/* Looks `name` up as execvp() does and follows #! lines. Unless it is suitable, `why` says why. */
enum program_kind program_inspect(const char *name, struct error *why);

/* Returns 0 if execvp() would find something to run, else -ENOENT or another cause. */
int program_check(const char *name);
