/* How to stop clear of the obstacles. interpreted/surroundings.py is the reference. */
#pragma once

#include "surroundings.h"

/* Whether an evasion stays clear, with room to spare, after one step of this control. */
int can_stop_after(const Surroundings *around, const double *control);

/* The control of the first evasion that stays clear, or else of the clearest. */
void evade(const Surroundings *around, double *control);
