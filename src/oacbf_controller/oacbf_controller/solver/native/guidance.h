/* From a task to what the cost is measured from. interpreted/guidance.py is the reference. */
#pragma once

#include "plan.h"

/* Moves the memory's progress on to the next waypoint or the nearest route point, for the state x
 * in the world's frame. Returns 1 on arrival. */
int make_progress(const Call *call, const double *x);

/* Sets the instance's reference state and desired controls. */
void guide(Instance *instance, const Call *call, const Phase *phase);

static inline int has_goal(const Call *call) {
    return call->task_kind == TASK_WAYPOINTS || call->task_kind == TASK_ROUTE;
}
