/* One control step: which gains, which input, and an honest status.
 * interpreted/engine.py is the reference. */
#pragma once

#include "sqp.h"

/* All the room that a step needs. It starts as zeros, and carries nothing from step to step. */
typedef struct Workspace {
    Sqp sqp;
    Instance instance;
    Surroundings around;
} Workspace;

/* Writes the input for the state x, updates the call's memory, and returns a STATUS_.
 * `offer` is a schedule to change to, or NULL. */
int control_step(const Call *call, const double *x, const Schedule *offer, double *input);

/* Guards an input that comes from elsewhere, for the state x. `status` is what it would have
 * had, and for STATUS_BRAKING the input is the first evasion. Returns the STATUS_ that it has now.
 */
int guard_input(const Call *call, const double *x, int status, double *input);

/* Completes the memory's answer for the input of the last of those two calls. */
void finish_answer(const Call *call, const double *input);
