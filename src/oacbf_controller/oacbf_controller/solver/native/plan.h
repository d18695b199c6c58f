/* The cost of a plan, and the true, nonlinear value of every one of its constraints.
 * interpreted/plan.py is the reference. */
#pragma once

#include "surroundings.h"

#define NEAR 0.05 /* a row below this goes into the QP before it is violated */

/* One step's problem, with its numbers filled in. */
typedef struct {
    const Surroundings *around;
    int task_kind;
    double gains[GAINS];
    double clearance; /* what the barriers add to an obstacle's radius, m */
    double reference[STATES];
    double desired[HORIZON][CONTROLS];
    double previous[CONTROLS];
    double lowest[HORIZON][STATES];
    double highest[HORIZON][STATES];
    double features[HORIZON][ROW_FEATURES]; /* of the plan that was evaluated last */
} Instance;

typedef enum { OF_OBSTACLE, OF_CONSTRAINT, OF_LOWER_LIMIT, OF_UPPER_LIMIT } RowKind;

/* One inequality at one stage. `index` is that of the obstacle, the constraint or the state. */
typedef struct {
    short stage;
    char kind;
    char active;
    int index;
    double value; /* less its back-off */
} Row;

typedef struct {
    double controls[HORIZON][CONTROLS];
    double states[HORIZON + 1][STATES];
    double cost;
    double violation; /* the 2-norm of what the rows lack */
    int feasible;
    Row binding; /* the barrier with the largest multiplier; its `active` says if there is one */
    int near_count;
    Row near[MAX_NEAR + 1]; /* rows that are violated or nearly so */
} Plan;

/* Fills in everything that follows from plan->controls. */
void evaluate_plan(Instance *instance, Plan *plan);

/* The same for the first stage alone. */
void evaluate_first_stage(Instance *instance, Plan *plan);

/* A row's value at the plan that was evaluated last. */
double row_at(const Instance *instance, const Plan *plan, Row row);

/* How much more than zero a solver asks of a row. */
double backoff(const Instance *instance, Row row);

/* Feasible first, then cheaper or less violating. */
int is_better(const Plan *plan, const Plan *other);

void copy_plan(Plan *to, const Plan *from);

/* The cost's weight on a control's distance from the desired one. */
static inline double control_weight(const Instance *instance, int stage, int i) {
    const double weight = instance->around->parameters->control_weights[instance->task_kind][i];
    return i < INPUTS ? weight * FADING[stage] : weight;
}
