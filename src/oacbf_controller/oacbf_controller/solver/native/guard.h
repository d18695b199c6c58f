/* The guard's search over the functions of guard.py. interpreted/guard.py is the reference. */
#pragma once

#include "surroundings.h"

/* Changes plan[0] as little as it must for a backup to stay clear after it, at once or after the
 * plan's other `stages`, and commits that course to the memory. Sets the answer's `safe_for` among
 * the standing obstacles and `guarded`, and, if it steps in, `cause` and `index`. `reserve` is the
 * share of the limits that is not counted on. */
void guard(const Surroundings *around, Memory *memory, double reserve, double plan[][CONTROLS],
           int stages);

/* For how long no moving obstacle can touch the robot after this control, whatever follows, s. */
double safe_among_movers(const Surroundings *around, const double *control);
