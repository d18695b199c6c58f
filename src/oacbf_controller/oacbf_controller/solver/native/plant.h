/* The true plant, for simulations, rollouts and the guard. */
#pragma once

#include "surroundings.h"

/* Takes x on by `seconds` of the input, in that many Runge-Kutta steps. */
static inline void integrate(const Parameters *parameters, double *x, const double *input,
                             double seconds, int steps) {
    for (int k = 0; k < steps; k++) {
        double next[STATES];
        plant(x, input, (const double[]){seconds / steps}, parameters, next);
        copy(x, next, STATES);
    }
}

/* Takes x, for which `around` was localised, on by one period. Returns the least gap to any
 * obstacle on the way, m: along the chord, and close to an obstacle along the true path. */
double advance_plant(const Surroundings *around, double *x, const double *input);
