#include "evasion.h"

static double stopping_gap(const Surroundings *around) {
    return minimum(around->parameters->margin / 2, around->gap) - 1e-9;
}

/* The first evasion from `start` that keeps the stopping gap, or else the clearest. Each is judged
 * as it is, and with its distances from the origin longer by the share `reserve`. */
static double best_evasion(const Surroundings *around, const double *start, double seconds,
                           double reserve, int *best) {
    const double enough = stopping_gap(around);
    double clearest = -INFINITY;
    *best = 0;
    for (int e = 0; e < EVASIONS && clearest < enough; e++) {
        double gap = gap_at(around, start, seconds);
        double spare = gap - enough - reserve * hypot(start[0], start[1]);
        double motion = 1;
        double x[STATES];
        copy(x, start, STATES);
        for (int k = 1; k <= STOP_STEPS && motion > 1e-9 && gap > clearest; k++) {
            double before[STATES];
            double controls[EVASIONS][CONTROLS];
            copy(before, x, STATES);
            evasions(x, around->parameters, (double *)controls);
            predict_in_place(x, controls[e], around->parameters);
            const double stride = sqrt(squared(x[0] - before[0]) + squared(x[1] - before[1]));
            spare -= (1 + reserve) * stride + STEP * around->fastest;
            if (!(spare > 0)) { /* until then, the gap need not be measured */
                const double further[] = {(1 + reserve) * x[0], (1 + reserve) * x[1]};
                const double now = minimum(gap_at(around, x, seconds + k * STEP),
                                           gap_at(around, further, seconds + k * STEP));
                gap = minimum(gap, now);
                spare = now - enough;
            }
            motion = 0;
            for (int i = 0; i < STATES; i++) {
                motion += fabs(x[i] - before[i]);
            }
        }
        if (gap > clearest) {
            clearest = gap;
            *best = e;
        }
    }
    return clearest;
}

int can_stop_after(const Surroundings *around, const double *control) {
    double next[STATES];
    int evasion;
    predict(around->x, control, around->parameters, next);
    return best_evasion(around, next, STEP, RESERVE, &evasion) >= stopping_gap(around);
}

void evade(const Surroundings *around, double *control) {
    double controls[EVASIONS][CONTROLS];
    int evasion;
    best_evasion(around, around->x, 0, 0, &evasion);
    evasions(around->x, around->parameters, (double *)controls);
    copy(control, controls[evasion], CONTROLS);
}
