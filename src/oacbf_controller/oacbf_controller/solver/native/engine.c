#include "engine.h"

#include <time.h>

#include "control.h"
#include "focus.h"
#include "guidance.h"
#include "plant.h"

static double microseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e6 + (double)now.tv_nsec * 1e-3;
}

static int is_finite_state(const double *x) {
    for (int i = 0; i < STATES; i++) {
        if (!isfinite(x[i])) {
            return 0;
        }
    }
    return 1;
}

static const Surroundings *look_around(const Call *call, const double *x) {
    localise(&call->work->around, call, x);
    return &call->work->around;
}

/* The call as a rollout sees it from x. More space will be seen on the way, so none is unseen. */
static Call focused(const Call *call, const double *x) {
    Call view = *call;
    view.unseen_count = 0;
    if (call->obstacle_count >= FOCUS_FROM) { /* after the six columns of `localise` */
        view.obstacles = (Obstacle *)(call->scratch + 6 * ((size_t)call->obstacle_count + 8));
        view.obstacle_count = focus(call, x, view.obstacles);
    }
    return view;
}

int oacbf_work_size(void) {
    return sizeof(Workspace);
}

int oacbf_step(Call *call) {
    const int status = control_step(call, call->state, call->offer, call->input);
    finish_answer(call, call->input);
    return status;
}

int oacbf_guard(Call *call) {
    const int status = guard_input(call, call->state, call->rows, call->input);
    finish_answer(call, call->input);
    return status;
}

void oacbf_advance(Call *call) {
    call->clearance = advance_plant(look_around(call, call->state), call->state, call->input);
}

int oacbf_rollout(Call *call) {
    const int limit = call->rows;
    double *x = call->state;
    call->clearance = INFINITY;
    for (call->rows = 0; call->rows < limit;) {
        LogRow *row = (LogRow *)call->table + call->rows;
        const double start = microseconds();
        const Call view = focused(call, x);
        const int status = control_step(&view, x, call->rows ? NULL : call->offer, row->input);
        row->microseconds = microseconds() - start;
        row->status = status;
        copy(row->state, x, STATES);
        copy(row->gains, call->memory->schedule.first.gains, GAINS);
        call->rows++;
        call->clearance =
            minimum(call->clearance, advance_plant(&call->work->around, x, row->input));
        for (int j = 0; j < call->obstacle_count && call->work->around.fastest > 0; j++) {
            call->obstacles[j].x += PERIOD * call->obstacles[j].vx;
            call->obstacles[j].y += PERIOD * call->obstacles[j].vy;
        }
        if (call->clearance < 0) {
            return OUTCOME_COLLISION;
        }
        const int returning = call->memory->answer.cause == CAUSE_OUTSIDE; /* to its limits */
        if ((status != STATUS_OK && !returning) || !is_finite_state(x)) {
            return OUTCOME_INFEASIBLE;
        }
        if (make_progress(call, x)) {
            return OUTCOME_REACHED;
        }
    }
    return OUTCOME_TIMEOUT;
}

void oacbf_in_inner_set(Call *call) {
    const Call view = focused(call, call->state);
    const Surroundings *around = look_around(&view, call->state);
    for (int i = 0; i < call->rows; i++) {
        call->table[i * GAINS] = in_inner_set(around, call->table + i * GAINS);
    }
}

void oacbf_best_barriers(Call *call) {
    const Parameters *parameters = &call->memory->parameters;
    const double clearance = parameters->radius + parameters->margin;
    const double *gains = call->table;
    const double *states = gains + GAINS;
    double *results = call->table + GAINS + (size_t)call->rows * STATES;
    for (int k = 0; k < call->rows; k++) {
        const Surroundings *around = look_around(call, states + k * STATES);
        double features[BEST_BARRIER_FEATURES];
        best_barrier_features(around->x, parameters->rest, gains, &clearance, parameters, features);
        every_best_barrier(&around->discs, features, k * PERIOD, 0);
        copy(results + (size_t)k * call->obstacle_count, around->discs.values,
             call->obstacle_count);
    }
}
