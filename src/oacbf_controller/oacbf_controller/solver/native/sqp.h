/* Sequential quadratic programming over the controls. interpreted/sqp.py is the reference.
 * Only rows that are near or violated enter a QP, but a plan is feasible only by all of them. */
#pragma once

#include "condense.h"

typedef struct {
    Qp qp;
    Condensed condensed;
    double step[VARIABLES];
    int sides[VARIABLES]; /* each variable's active bound in the last QP */
    Row rows[MAX_ROWS];   /* those in the QP */
    int row_count;
} Sqp;

/* Improves best->controls to the cheapest feasible plan found, or else the least violating.
 * A feasible plan is refined for at most `refinements` iterations. */
void optimise(Sqp *sqp, Instance *instance, Plan *best, int refinements);
