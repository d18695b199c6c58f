/* What engine.py calls. Nothing here allocates, and all arguments and results are in the Call. */
#pragma once

#include "problem.h"

#define EXPORT __attribute__((visibility("default")))

/* The bytes that call->work needs. call->scratch needs SCRATCH_COLUMNS (obstacle_count + 8)
 * doubles, and unseen_scratch likewise. All start on a 64-byte boundary. */
EXPORT int oacbf_work_size(void);

/* One control step from call->state. Sets call->input and returns a STATUS_. */
EXPORT int oacbf_step(Call *call);

/* Guards call->input, whose STATUS_ is call->rows, and returns the one that it has then. For
 * STATUS_BRAKING the input is the first evasion. */
EXPORT int oacbf_guard(Call *call);

/* Takes call->state on by one period of call->input, and sets call->clearance. */
EXPORT void oacbf_advance(Call *call);

/* At most call->rows closed-loop steps, a LogRow in call->table each. Leaves the number taken in
 * call->rows, moves the state and the obstacles on, and returns an OUTCOME_. */
EXPORT int oacbf_rollout(Call *call);

/* call->table holds rows of gains. The first of each becomes 1 if its set holds the state, or 0. */
EXPORT void oacbf_in_inner_set(Call *call);

/* call->table holds the gains, then call->rows states a period apart, then room for b_r at the best
 * admissible input, for each state and obstacle. */
EXPORT void oacbf_best_barriers(Call *call);
