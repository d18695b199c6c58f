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
