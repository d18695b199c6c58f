#include "plant.h"

static void integrate(const Parameters *parameters, double *x, const double *input,
                      double seconds) {
    double next[STATES];
    plant(x, input, &seconds, parameters, next);
    copy(x, next, STATES);
}

/* The least gap while the robot moves evenly to (dx, dy). */
static double gap_along_chord(const Surroundings *around, double dx, double dy) {
    const Discs *discs = &around->discs;
    double gap = INFINITY;
#pragma omp simd reduction(min : gap)
    for (int j = 0; j < PADDED(discs->count); j++) {
        const double mx = dx - STEP * discs->vx[j];
        const double my = dy - STEP * discs->vy[j];
        const double along = (mx * discs->x[j] + my * discs->y[j]) / (mx * mx + my * my + 1e-30);
        const double share = clamp(along, 0, 1);
        const double apart =
            sqrt(squared(discs->x[j] - share * mx) + squared(discs->y[j] - share * my));
        gap = minimum(gap, apart - discs->radius[j]);
    }
    return gap - around->parameters->radius;
}

double advance_plant(const Surroundings *around, double *x, const double *input) {
    const Parameters *parameters = around->parameters;
    for (int k = 0; k < SUBSTEPS; k++) {
        integrate(parameters, x, input, STEP / SUBSTEPS);
    }
    double gap =
        gap_along_chord(around, x[0] - parameters->origin[0], x[1] - parameters->origin[1]);
    gap = minimum(minimum(gap, x[1] - GROUND), around->gap);
    if (gap > 0.01) {
        return gap;
    }
    double local[STATES];
    copy(local, around->x, STATES);
    gap = around->gap;
    for (int k = 1; k <= FINE_STEPS; k++) {
        integrate(parameters, local, input, STEP / FINE_STEPS);
        gap = minimum(gap, gap_at(around, local, k * STEP / FINE_STEPS));
    }
    return gap;
}
