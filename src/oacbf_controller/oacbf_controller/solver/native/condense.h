/* Condensing: the cost and the rows as functions of the controls alone, linearised about a plan. */
#pragma once

#include "plan.h"
#include "qp.h"

typedef struct {
    double hessian[VARIABLES][WIDTH] ALIGNED;
    double gradient[WIDTH] ALIGNED;
    double sensitivity[HORIZON + 1][STATES][WIDTH] ALIGNED; /* d state / d controls; [0] is zero */
} Condensed;

/* The Gauss-Newton Hessian with the dynamics' curvature added, and the gradient. */
void condense(Condensed *condensed, const Instance *instance, const Plan *plan);

/* Writes a row's gradient into the aligned `normal` (WIDTH), and returns its value. */
double linearise_row(const Condensed *condensed, const Instance *instance, const Plan *plan,
                     Row row, double *normal);
