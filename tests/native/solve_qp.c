/* qp.c behind one call. */
#include "qp.c"

/* Rows of `hessian` and `normals` have VARIABLES numbers. Returns the multipliers' norm. */
double solve_qp(const double *hessian, const double *gradient, const double *low,
                const double *high, const double *normals, const double *constants, int rows,
                int *sides, double *step) {
    static Qp qp;
    double padded[VARIABLES + 1][WIDTH] ALIGNED = {{0}};
    for (int i = 0; i < VARIABLES; i++) {
        copy(padded[i], hessian + i * VARIABLES, VARIABLES);
    }
    copy(padded[VARIABLES], gradient, VARIABLES);
    qp_start(&qp, (const double *)padded, padded[VARIABLES], low, high, sides);
    for (int r = 0; r < rows; r++) {
        qp_add_row(&qp, normals + r * VARIABLES, VARIABLES, constants[r]);
    }
    for (int r = 0; r < rows; r += 3) {
        qp_guess_active(&qp, r);
    }
    return qp_solve(&qp, step, sides);
}
