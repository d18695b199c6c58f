/* The true plant, for simulations and rollouts. */
#pragma once

#include "surroundings.h"

/* Takes x, for which `around` was localised, on by one period. Returns the least gap to any
 * obstacle on the way, m: along the chord, and close to an obstacle along the true path. */
double advance_plant(const Surroundings *around, double *x, const double *input);
