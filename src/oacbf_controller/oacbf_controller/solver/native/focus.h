/* Among very many obstacles, a rollout looks only at those that can decide its next step. A real
 * step always looks at all, so this bears on the choice of gains and on no promise. */
#pragma once

#include "problem.h"

/* Writes to `chosen` every disc that moves or is large, the nearest to the state x in each
 * direction, and the nearest on both sides of each stretch of the way ahead. Returns how many. */
int focus(const Call *call, const double *x, Obstacle *chosen);
