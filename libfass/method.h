/*
 * How the agent takes pages: by UFFDIO_MOVE (method_move.c), or on kernels before 6.8 by mremap()
 * (method_remap.c). The daemon chooses, and fassd/pager/method.h is its side.
 */
#pragma once

#include "libfass/staging.h"

struct method {
	/* Makes the staging area ready for the first batch. */
	void (*start)(struct staging *staging);
	/* Answers the batch that is posted, if there is one, and gets ready for the next. */
	void (*serve)(struct staging *staging);
};

extern const struct method method_move;
extern const struct method method_remap;
