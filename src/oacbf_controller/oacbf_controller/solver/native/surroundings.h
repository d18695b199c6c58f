/* One instant, in a frame with the robot at its origin, which keeps the barriers accurate at
 * map-sized coordinates. interpreted/surroundings.py is the reference. */
#pragma once

#include "problem.h"
#include "vector.h"

/* One array for each column, padded to whole vectors with copies of the last disc. */
typedef struct {
    double *x;
    double *y;
    double *radius;
    double *vx;
    double *vy;
    double *values; /* room for one result a disc */
    int count;
} Discs;

typedef struct {
    Parameters *parameters;
    double x[STATES];
    Discs discs;
    Discs unseen;   /* the edge of the space that has been seen, which only the guard keeps from */
    double gap;     /* to the nearest obstacle or the ground, m */
    double fastest; /* a bound on every obstacle's speed, m/s */
} Surroundings;

/* Disc j as the generated functions take it, once it has kept its velocity for `seconds`. */
#define DISC(discs, j, seconds)                                                                    \
    (const double[]) {                                                                             \
        (discs)->x[j] + (seconds) * (discs)->vx[j], (discs)->y[j] + (seconds) * (discs)->vy[j],    \
            (discs)->radius[j], (discs)->vx[j], (discs)->vy[j]                                     \
    }

/* Fills `around` from the call's obstacles, for the state x in the world's frame. */
void localise(Surroundings *around, const Call *call, const double *x);

/* A step of the robot between two local states, with the features that its gaps follow from. */
typedef struct {
    double features[SWEPT_FEATURES];
    Sweep sweep;
} Move;

/* The step that begins `start` seconds from now. `view` is a VIEW_. */
static inline void describe_move(Move *move, const Surroundings *around, const double *before,
                                 const double *after, const double *input, double start,
                                 double seconds, int view) {
    swept_features(before, after, input, (const double[]){start, seconds, view, 0},
                   around->parameters, move->features, (double *)&move->sweep);
}

/* The least gap along the move's straight sweep, m. Leaves each disc's in discs.values. */
double gap_of(const Surroundings *around, const Move *move);

/* The same for the robot held at the local state x. */
double gap_at(const Surroundings *around, const double *x, double seconds, int view);

/* The same among what stands, for a robot that goes round the local state x at this distance. */
double gap_of_circle(const Surroundings *around, const double *x, double radius);

/* The disc whose gap the last of those calls returned, or UNSEEN, or -1 for a bound. */
int disc_at(const Surroundings *around, double gap);

/* The first state that is outside its limits, or -1. */
int broken_limit(const Surroundings *around);

/* The robot's radius plus as much of the margin as it has now, m. */
double present_clearance(const Surroundings *around);

/* Whether the inner safe set of the gains holds the state: b_1 to b_(r-1) are at least zero. */
int in_inner_set(const Surroundings *around, const double *gains);

/* Each fills discs->values from a function's features, and says if any is below `level`. */
int every_row(const Discs *discs, const double *features, double seconds, double level);
int every_best_barrier(const Discs *discs, const double *features, double seconds, double level);
int every_inner(const Discs *discs, const double *features, double seconds, double level);

/* Takes x on by one step of the model. */
static inline void predict_in_place(double *x, const double *control,
                                    const Parameters *parameters) {
    double next[STATES];
    predict(x, control, parameters, next);
    copy(x, next, STATES);
}
