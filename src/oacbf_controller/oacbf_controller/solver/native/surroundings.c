#include "surroundings.h"

/* A macro, so that the generated function is inlined and the loop is vectorised. That also needs a
 * local copy of the columns' addresses, which a store could otherwise be changing. */
#define DEFINE_FOR_EVERY_DISC(name, function)                                                      \
    __attribute__((flatten)) int name(const Discs *discs, const double *restrict features,         \
                                      double seconds, double level) {                              \
        const Discs columns = *discs;                                                              \
        double *restrict values = discs->values;                                                   \
        const long count = PADDED((long)discs->count);                                             \
        long below = 0;                                                                            \
        _Pragma("GCC ivdep") for (long j = 0; j < count; j++) {                                    \
            double value;                                                                          \
            function(features, DISC(&columns, j, seconds), &value);                                \
            values[j] = value;                                                                     \
            below += value >= level ? 0 : 1;                                                       \
        }                                                                                          \
        return below > 0;                                                                          \
    }

DEFINE_FOR_EVERY_DISC(every_row, row_value)
DEFINE_FOR_EVERY_DISC(every_best_barrier, best_barrier_value)
DEFINE_FOR_EVERY_DISC(every_inner, inner_value)

/* Lays `count` obstacles out in `room`, measured from the point x. */
static Discs in_columns(const Obstacle *obstacles, int count, double *room, const double *x) {
    const size_t padded = PADDED(count);
    const Discs discs = {room,
                         room + padded,
                         room + 2 * padded,
                         room + 3 * padded,
                         room + 4 * padded,
                         room + 5 * padded,
                         count};
    for (int j = 0; j < (int)padded; j++) {
        const Obstacle *disc = obstacles + (j < count ? j : count - 1);
        discs.x[j] = disc->x - x[0];
        discs.y[j] = disc->y - x[1];
        discs.radius[j] = disc->radius;
        discs.vx[j] = disc->vx;
        discs.vy[j] = disc->vy;
    }
    return discs;
}

void localise(Surroundings *around, const Call *call, const double *x) {
    Parameters *parameters = &call->memory->parameters;
    around->parameters = parameters;
    around->discs = in_columns(call->obstacles, call->obstacle_count, call->scratch, x);
    around->unseen.count = 0;
    if (call->unseen_count) {
        around->unseen = in_columns(call->unseen, call->unseen_count, call->unseen_scratch, x);
    }
    around->fastest = 0;
    for (int j = 0; j < call->obstacle_count; j++) {
        const double speed = fabs(around->discs.vx[j]) + fabs(around->discs.vy[j]);
        around->fastest = maximum(around->fastest, speed);
    }
    copy(parameters->origin, x, 2);
    copy(around->x, x, STATES);
    around->x[0] = 0;
    around->x[1] = 0;
    around->gap = gap_at(around, around->x, 0, VIEW_EVERYTHING);
    constraint_deficits(around->x, parameters, parameters->deficits);
}

__attribute__((flatten)) static double least_swept(const Discs *discs,
                                                   const double *restrict features) {
    const Discs columns = *discs;
    double *restrict values = discs->values;
    const long count = PADDED((long)discs->count);
    double shared[SWEPT_FEATURES]; /* a local array may be read in a branch that is not taken */
    memcpy(shared, features, sizeof shared);
#pragma GCC ivdep
    for (long j = 0; j < count; j++) {
        double value;
        swept_value(shared, DISC(&columns, j, 0), &value);
        values[j] = value;
    }
    double gap = INFINITY;
#pragma omp simd reduction(min : gap)
    for (long j = 0; j < count; j++) {
        gap = minimum(gap, values[j]);
    }
    return gap;
}

double gap_of(const Surroundings *around, const Move *move) {
    const double gap = minimum(move->sweep.bounds, least_swept(&around->discs, move->features));
    if (!around->unseen.count || move->sweep.lift >= FAR) {
        return gap;
    }
    /* Its first value is the least, for `disc_at`. */
    around->unseen.values[0] = least_swept(&around->unseen, move->features) + move->sweep.lift;
    return minimum(gap, around->unseen.values[0]);
}

double gap_at(const Surroundings *around, const double *x, double seconds, int view) {
    Move move;
    describe_move(&move, around, x, x, around->parameters->rest, seconds, 0, view);
    return gap_of(around, &move);
}

double gap_of_circle(const Surroundings *around, const double *x, double radius) {
    Move move;
    swept_features(x, x, around->parameters->rest, (const double[]){0, 0, VIEW_STANDING, radius},
                   around->parameters, move.features, (double *)&move.sweep);
    return gap_of(around, &move);
}

int disc_at(const Surroundings *around, double gap) {
    for (int j = 0; j < around->discs.count; j++) {
        if (around->discs.values[j] == gap) {
            return j;
        }
    }
    return around->unseen.count && around->unseen.values[0] == gap ? UNSEEN : -1;
}

int broken_limit(const Surroundings *around) {
    const Parameters *parameters = around->parameters;
    for (int n = 0; n < LIMITED; n++) {
        const int i = LIMITED_STATES[n];
        const double x = around->x[i] + (i < 2 ? parameters->origin[i] : 0);
        if (maximum(parameters->state_min[i] - x, x - parameters->state_max[i]) >
            LIMIT_TOLERANCE + parameters->grace[i]) {
            return i;
        }
    }
    return -1;
}

double present_clearance(const Surroundings *around) {
    return around->parameters->radius + minimum(around->parameters->margin, around->gap - 1e-3);
}

int in_inner_set(const Surroundings *around, const double *gains) {
    const Parameters *parameters = around->parameters;
    const double clearance = present_clearance(around);
    double features[INNER_FEATURES];
    double of_constraints;
    inner_features(around->x, parameters->rest, gains, &clearance, parameters, features);
    constraint_inner(around->x, gains, parameters, &of_constraints);
    return of_constraints >= 0 && !every_inner(&around->discs, features, 0, 0);
}
