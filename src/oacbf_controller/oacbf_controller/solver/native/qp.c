#include "qp.h"

#include <math.h>

#define SATISFIED 1e-9

static inline double pivot_of(const Qp *qp, int p) {
    return maximum(qp->tableau[p][p], QP_SOFTNESS);
}

static inline double held_at(const Qp *qp, int p) {
    return qp->exchanged[p] ? 0 : qp->held[p];
}

/* Changes the held member of pair p by `distance`. */
static void shift_held(Qp *qp, int p, double distance) {
    add_scaled(qp->value, distance, qp->tableau[p], qp->width);
}

/* The rank-one update. The pivot's row stays in registers when `blocks` is a constant. */
static inline __attribute__((always_inline)) void eliminate(Qp *qp, int p, const int blocks) {
    const double inverse = 1 / pivot_of(qp, p);
    Vector lanes;
    for (int i = 0; i < LANES; i++) {
        lanes[i] = i;
    }
    Vector pivot_row[MAX_PAIRS / LANES];
    for (int i = 0; i < blocks; i++) {
        const Vector at_p = -__builtin_convertvector(lanes == (double)(p - i * LANES), Vector);
        pivot_row[i] = (((Vector *)qp->tableau[p])[i] * (1 - at_p) + at_p) * inverse;
    }
    for (int j = 0, size = qp->size; j < size; j++) {
        Vector *row = (Vector *)qp->tableau[j];
        const double factor = qp->tableau[j][p];
        for (int i = 0; i < blocks; i++) {
            row[i] -= factor * pivot_row[i];
        }
        qp->tableau[j][p] = -factor * inverse;
    }
    for (int i = 0; i < blocks; i++) {
        ((Vector *)qp->tableau[p])[i] = pivot_row[i];
    }
}

/* Swaps the roles in pair p. The member that was held has the value `freed`. */
static void exchange(Qp *qp, int p, double freed) {
    const int fewest = WIDTH / LANES;
    const int blocks = qp->width / LANES;
    if (blocks == fewest) {
        eliminate(qp, p, fewest);
    } else if (blocks == fewest + 1 && fewest + 1 <= MAX_PAIRS / LANES) {
        eliminate(qp, p, fewest + 1);
    } else if (blocks == fewest + 2 && fewest + 2 <= MAX_PAIRS / LANES) {
        eliminate(qp, p, fewest + 2);
    } else if (blocks == fewest + 3 && fewest + 3 <= MAX_PAIRS / LANES) {
        eliminate(qp, p, fewest + 3);
    } else {
        eliminate(qp, p, blocks);
    }
    qp->value[p] = freed;
    qp->exchanged[p] = !qp->exchanged[p];
    qp->side[p] = p >= VARIABLES && qp->exchanged[p];
}

/* Brings value p to zero, whatever that does to the others, and holds it there. */
static void pivot_to_zero(Qp *qp, int p) {
    const double distance = -qp->value[p] / pivot_of(qp, p);
    shift_held(qp, p, distance);
    exchange(qp, p, held_at(qp, p) + distance);
}

/* The ratio test: the active constraint whose multiplier reaches zero first, if one does within
 * *length, which is then shortened to that point. */
static int find_blocking(const Qp *qp, int p, double direction, double *length) {
    int blocking = -1;
    for (int i = 0; i < qp->size; i++) {
        const double rate = -direction * qp->side[i] * qp->tableau[p][i];
        const double room = qp->side[i] * qp->value[i];
        if (rate * *length > room && rate > 0) {
            *length = maximum(room, 0) / rate;
            blocking = i;
        }
    }
    return blocking;
}

/* Activates the violated constraint p, and drops those that block it. Returns the pivots. */
static int add_constraint(Qp *qp, int p) {
    const double direction = qp->value[p] < qp->low[p] ? 1 : -1;
    const double target = direction > 0 ? qp->low[p] : qp->high[p];
    double multiplier = 0;
    for (int pivots = 1;; pivots++) {
        double length = direction * (target - qp->value[p]) / pivot_of(qp, p);
        const int blocking = find_blocking(qp, p, direction, &length);
        shift_held(qp, p, direction * length);
        multiplier += direction * length;
        if (blocking < 0) {
            exchange(qp, p, multiplier);
            qp->held[p] = target;
            qp->side[p] = direction;
            return pivots;
        }
        exchange(qp, blocking, held_at(qp, blocking));
    }
}

static int most_negative_multiplier(const Qp *qp) {
    int worst = -1;
    double lowest = 0;
    for (int i = 0; i < qp->size; i++) {
        if (qp->side[i] * qp->value[i] < lowest) {
            lowest = qp->side[i] * qp->value[i];
            worst = i;
        }
    }
    return worst;
}

static int most_violated(const Qp *qp) {
    int worst = -1;
    double largest = SATISFIED;
    for (int i = 0; i < qp->size; i++) {
        const double excess = maximum(qp->low[i] - qp->value[i], qp->value[i] - qp->high[i]);
        if (excess > largest && qp->side[i] == 0) {
            largest = excess;
            worst = i;
        }
    }
    return worst;
}

void qp_start(Qp *qp, const double *hessian, const double *gradient, const double *low,
              const double *high, const int *sides) {
    qp->size = VARIABLES;
    qp->width = WIDTH;
    copy(qp->value, gradient, WIDTH);
    for (int i = 0; i < VARIABLES; i++) {
        copy(qp->tableau[i], hessian + i * WIDTH, WIDTH);
        qp->low[i] = low[i];
        qp->high[i] = high[i];
        qp->side[i] = sides[i];
        qp->held[i] = sides[i] > 0 ? low[i] : sides[i] < 0 ? high[i] : 0;
        qp->exchanged[i] = 0;
        if (qp->held[i] != 0) {
            shift_held(qp, i, qp->held[i]);
        }
    }
    for (int i = 0; i < VARIABLES; i++) {
        if (!sides[i]) {
            pivot_to_zero(qp, i);
        }
    }
}

void qp_add_row(Qp *qp, const double *normal, int used, double constant) {
    const int p = qp->size++;
    if (p == qp->width) {
        for (int j = 0; j < p; j++) {
            clear(qp->tableau[j] + p, LANES);
        }
        clear(qp->value + p, LANES);
        qp->width += LANES;
    }
    /* A basic variable reaches the row through the tableau, and a held one directly. */
    double *restrict row = qp->tableau[p];
    clear(row, qp->width);
    for (int i = 0; i < used; i++) {
        row[i] = qp->exchanged[i] ? 0 : -normal[i];
        constant += normal[i] * (qp->exchanged[i] ? qp->value[i] : qp->held[i]);
    }
    for (int i = 0; i < used; i++) {
        if (qp->exchanged[i]) {
            add_scaled(row, normal[i], qp->tableau[i], qp->width);
        }
    }
    double diagonal = QP_SOFTNESS;
    for (int i = 0; i < used; i++) {
        diagonal += qp->exchanged[i] * normal[i] * row[i];
    }
    /* The tableau is symmetric but for the signs between the two kinds of pair. */
    for (int j = 0; j < p; j++) {
        qp->tableau[j][p] = (2 * (qp->exchanged[j] == (j < VARIABLES)) - 1) * row[j];
    }
    row[p] = diagonal;
    qp->value[p] = constant;
    qp->low[p] = 0;
    qp->high[p] = INFINITY;
    qp->held[p] = 0;
    qp->side[p] = 0;
    qp->exchanged[p] = 0;
}

void qp_guess_active(Qp *qp, int row) {
    const int p = VARIABLES + row;
    if (qp->tableau[p][p] > 1e4 * QP_SOFTNESS) {
        pivot_to_zero(qp, p);
    }
}

void qp_set_slacks(Qp *qp, const double *slacks) {
    const int rows = qp->size - VARIABLES;
    double shifts[MAX_ROWS];
    for (int r = 0; r < rows; r++) {
        shifts[r] = -slacks[r] - QP_SOFTNESS * qp_multiplier(qp, r);
        if (!qp_is_active(qp, r)) {
            qp->value[VARIABLES + r] = slacks[r];
        }
    }
    for (int r = 0; r < rows; r++) {
        if (qp_is_active(qp, r)) {
            shift_held(qp, VARIABLES + r, shifts[r]);
        }
    }
}

double qp_solve(Qp *qp, double *step, int *sides) {
    int p;
    while ((p = most_negative_multiplier(qp)) >= 0) {
        pivot_to_zero(qp, p);
    }
    int pivots = 0;
    while (pivots < 10 * qp->size && (p = most_violated(qp)) >= 0) {
        pivots += add_constraint(qp, p);
    }
    for (int i = 0; i < VARIABLES; i++) {
        step[i] = qp->exchanged[i] ? qp->value[i] : qp->held[i];
        sides[i] = (int)qp->side[i];
    }
    double sum = 0;
    for (int r = 0; r < qp->size - VARIABLES; r++) {
        sum += squared(qp_multiplier(qp, r));
    }
    return sqrt(sum);
}
