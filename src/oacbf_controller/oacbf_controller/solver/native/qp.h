/* A dense QP solver: the dual active-set method of Goldfarb and Idnani, by principal pivoting.
 *
 *     minimise d'Hd / 2 + g'd   subject to   low <= d <= high,   A d + c >= 0.
 *
 * Each variable pairs with its entry of the Lagrangian's gradient, and each row's multiplier with
 * its slack. One of a pair is held and the other is basic, so that changing the active set is a
 * single rank-one update of the tableau.
 *
 * A slack is given QP_SOFTNESS times its multiplier. That keeps every pivot positive, and makes the
 * answer to an infeasible problem the step whose rows are least violated, as nearly as
 * such small pivots allow.
 */
#pragma once

#include "problem.h" /* VARIABLES and MAX_ROWS */
#include "vector.h"

#define QP_SOFTNESS 1e-10
#define WIDTH PADDED(VARIABLES)
#define MAX_PAIRS PADDED(VARIABLES + MAX_ROWS)

/* Pair p is variable p, or from VARIABLES on, row p - VARIABLES. */
typedef struct {
    double tableau[MAX_PAIRS][MAX_PAIRS] ALIGNED; /* [p][i]: d value[i] / d (held member of p) */
    double value[MAX_PAIRS] ALIGNED;              /* of the basic member */
    double side[MAX_PAIRS] ALIGNED;               /* 1 or -1 where `low` or `high` is active */
    double low[MAX_PAIRS];
    double high[MAX_PAIRS];
    double held[MAX_PAIRS];   /* where a variable is held while it is not basic */
    int exchanged[MAX_PAIRS]; /* whether the variable, or the row's multiplier, is basic */
    int size;                 /* pairs in use */
    int width;                /* the same, padded */
} Qp;

/* Starts on a QP with no rows. H is positive definite, and its rows and g are aligned and padded
 * with zeros. `sides` is a guess of each variable's active bound, as in Qp.side. */
void qp_start(Qp *qp, const double *hessian, const double *gradient, const double *low,
              const double *high, const int *sides);

/* Appends the row normal' d + constant >= 0, inactive. The normal is zero from `used` on. */
void qp_add_row(Qp *qp, const double *normal, int used, double constant);

/* Guesses that a row is active, unless it depends on those that already are. */
void qp_guess_active(Qp *qp, int row);

/* Changes the constants of all rows, so that their slacks at the present step are these. */
void qp_set_slacks(Qp *qp, const double *slacks);

/* Solves from the present active set. Writes the step and each variable's active bound, and returns
 * the 2-norm of the rows' multipliers: about the violation over QP_SOFTNESS if it is infeasible. */
double qp_solve(Qp *qp, double *step, int *sides);

static inline int qp_is_active(const Qp *qp, int row) {
    return qp->exchanged[VARIABLES + row];
}

static inline double qp_multiplier(const Qp *qp, int row) {
    return qp_is_active(qp, row) ? qp->value[VARIABLES + row] : 0;
}
