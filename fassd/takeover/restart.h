/*
 * The keeper's part in `fassctl restart`. The old daemon serves until the last step, or until the
 * second if it shares its descriptors.
 *
 *   1. The installed program runs as a trial. It reads the settings, checks that it can take over
 *      the state, proposes the settings there, and holds its code in RAM.
 *   2. The keeper replaces itself with that program, and keeps its pid.
 *   3. The new keeper kills the daemon, and the rest is as after a crash.
 */
#pragma once

#include "fassd/takeover/state.h"

struct restart {
	bool is_due;	    /* step 3 is under way */
	int trial_end;	    /* the trial's end of its socket, until it has been forked; or 0 */
	uint64_t latest_ns; /* when the trial's time is up */
};

/* Returns whether to fork a trial. `verdict` stays the caller's. */
bool restart_begin(struct restart *restart, struct estate *estate, int verdict);

/* In the child and in the keeper, after that fork. */
_Noreturn void restart_become_trial(const struct restart *restart, struct estate *estate);
void restart_note_fork(struct restart *restart);

/* For the trial, when it has done step 1. Returns once the keeper no longer needs it. */
void restart_pass_trial(const struct estate *estate);

/* Call it when ESTATE_TRIAL is readable. It returns only if the restart has failed. */
void restart_hear_trial(struct restart *restart, struct estate *estate);
void restart_check_time(struct restart *restart, struct estate *estate);

/* Returns whether this keeper has come by step 2. */
bool restart_arrive(struct restart *restart, struct estate *estate);

/* Between two daemons, and when a successor serves. They do nothing unless this is step 3. */
void restart_apply_settings(const struct restart *restart, struct state *state);
void restart_succeed(struct restart *restart, struct estate *estate);
