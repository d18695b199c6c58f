/* The line search of solver/arc.py. interpreted/arc.py is the reference. */
#pragma once

#include "plan.h"

/* The control between instance->desired[0] and a stop on its arc that is nearest to the former and
 * meets the first stage's rows. If neither end does, the one that breaks them less. */
void slow_on_arc(Instance *instance, Plan *plan);
