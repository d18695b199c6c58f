#include "plant.h"

double advance_plant(const Surroundings *around, double *x, const double *input) {
    const Parameters *parameters = around->parameters;
    integrate(parameters, x, input, PERIOD, PLANT_STEPS);
    double local[STATES];
    copy(local, x, STATES);
    local[0] -= parameters->origin[0];
    local[1] -= parameters->origin[1];
    Move move;
    describe_move(&move, around, around->x, local, input, 0, PERIOD, VIEW_EVERYTHING);
    double gap = minimum(gap_of(around, &move), around->gap);
    if (gap - move.sweep.allowance > 0.01) {
        return gap;
    }

    copy(local, around->x, STATES);
    gap = around->gap;
    for (int k = 1; k <= FINE_STEPS; k++) {
        integrate(parameters, local, input, PERIOD / FINE_STEPS, 1);
        gap = minimum(gap, gap_at(around, local, k * PERIOD / FINE_STEPS, VIEW_EVERYTHING));
    }
    return gap;
}
