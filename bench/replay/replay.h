/* Plays a recording to the real store, with pages that compress as the recorded ones did. */
#pragma once

#include "bench/replay/recording.h"
#include "bench/replay/rig.h"

enum replay_mode {
	/* Every page that comes in is read and checked, and the chip never falls behind. */
	REPLAY_EXACT,
	/* For wear alone: nothing is read, and pages go to the chip in batches. */
	REPLAY_WRITES,
};

/* Releases what the recording leaves, so it can be played again. A wrong page is fatal. */
void replay(const struct rig *rig, const struct recording *recording, enum replay_mode mode);
