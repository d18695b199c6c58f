#include "guidance.h"

/* A task's point, and a target: x, y, z and speed. */
enum { SPEED = 3, POINT_SIZE };

static const double *point(const Call *call, int index) {
    return call->points + POINT_SIZE * index;
}

static double distance_between(const double *from, const double *to) {
    double sum = 0;
    for (int i = 0; i < DIMENSIONS; i++) {
        sum += squared(to[i] - from[i]);
    }
    return sqrt(sum);
}

static double planar_length(const double *vector) {
    return maximum(sqrt(squared(vector[0]) + squared(vector[1])), 1e-9);
}

static int nearest_route_point(const Call *call, const double *x, int at) {
    const int end = (int)minimum(at + ROUTE_WINDOW, call->point_count - 1);
    double nearest = distance_between(x, point(call, at));
    for (int i = at + 1; i <= end; i++) {
        const double distance = distance_between(x, point(call, i));
        if (distance < nearest) {
            nearest = distance;
            at = i;
        } else if (distance > nearest + LOOK_AHEAD) {
            break;
        }
    }
    return at;
}

int make_progress(const Call *call, const double *x) {
    Memory *memory = call->memory;
    if (memory->task_key != call->task_key) {
        memory->task_key = call->task_key;
        memory->progress = 0;
    }
    if (!has_goal(call)) {
        return 0;
    }
    const int last = call->point_count - 1;
    int at = (int)clamp(memory->progress, 0, last);
    if (call->task_kind == TASK_ROUTE) {
        at = nearest_route_point(call, x, at);
    } else {
        while (at < last && distance_between(x, point(call, at)) <= call->tolerance) {
            at++;
        }
    }
    memory->progress = at;
    const int ending = at + (call->task_kind == TASK_ROUTE ? ROUTE_WINDOW : 0) >= last;
    return ending && distance_between(x, point(call, last)) <= call->tolerance;
}

/* The waypoint, brought within reach, and turned a little if an obstacle lies dead ahead:
 * with perfect symmetry neither side is better, and the robot would stop in front of it. */
static void waypoint_target(const Surroundings *around, const double *waypoint, double *target) {
    const Discs *discs = &around->discs;
    const double dx = waypoint[0] - around->parameters->origin[0];
    const double dy = waypoint[1] - around->parameters->origin[1];
    const double distance = planar_length((const double[]){dx, dy});
    double nearest = distance * distance;
    double swerve = 0;
    for (int j = 0; j < discs->count; j++) {
        const double along = dx * discs->x[j] + dy * discs->y[j];
        const double left = dx * discs->y[j] - dy * discs->x[j];
        if (fabs(left) < DEAD_AHEAD * distance && along > 0 && along < nearest) {
            nearest = along;
            swerve = left > 0 ? -DEAD_AHEAD : DEAD_AHEAD;
        }
    }
    const double scale = minimum(1, REACH / distance);
    target[0] = scale * (dx - swerve * dy);
    target[1] = scale * (dy + swerve * dx);
    target[2] = waypoint[2];
    target[SPEED] = around->parameters->cruise_speed;
}

/* The point that lies `along` metres on from point `at`, within the route's ends. */
static void interpolate_route(const Call *call, int at, double along, double *result) {
    const int last = call->point_count - 1;
    for (; along < 0 && at > 0; at--) {
        along += distance_between(point(call, at - 1), point(call, at));
    }
    double length = 0;
    for (; at < last; at++) {
        length = distance_between(point(call, at), point(call, at + 1));
        if (along <= length) {
            break;
        }
        along -= length;
    }
    const double *from = point(call, at);
    const double *to = point(call, at + (at < last));
    const double share = clamp(along / maximum(length, 1e-9), 0, 1);
    for (int i = 0; i < POINT_SIZE; i++) {
        result[i] = from[i] + share * (to[i] - from[i]);
    }
}

/* Turns the target off the nearest obstacle on each side, once the robot all but touches its
 * margin. A robot at rest that faces even slightly into one gains nothing from any input. */
static void slide_off(const Surroundings *around, double *target) {
    const Parameters *parameters = around->parameters;
    const Discs *discs = &around->discs;
    const double touch = TOUCHING * parameters->radius;
    if (around->gap - parameters->margin >= touch) {
        return;
    }
    gap_at(around, around->x, 0, VIEW_EVERYTHING);
    const double distance = planar_length(target);
    double gaps[2] = {touch, touch};
    double pushes[2][2] = {{0}};
    for (int j = 0; j < discs->count; j++) {
        const double apart = planar_length((const double[]){discs->x[j], discs->y[j]});
        const double gap = discs->values[j] - parameters->margin;
        const int side = target[0] * discs->y[j] > target[1] * discs->x[j];
        if (gap < gaps[side]) {
            const double into =
                (target[0] * discs->x[j] + target[1] * discs->y[j]) / (distance * apart);
            const double push = clamp(into + SLIDE_ANGLE, 0, 0.9) * minimum(1 - gap / touch, 1);
            gaps[side] = gap;
            pushes[side][0] = push * discs->x[j] / apart;
            pushes[side][1] = push * discs->y[j] / apart;
        }
    }
    for (int i = 0; i < 2; i++) {
        target[i] -= distance * (pushes[0][i] + pushes[1][i]);
    }
}

/* A point ahead on the route's tangent at the robot, so that bends are not cut. The tangent and
 * the speed are read a little early, for the controller's lag. The last point is aimed at itself.
 */
static void route_target(const Surroundings *around, const Call *call, int at, double speed_scale,
                         double *target) {
    const double *origin = around->parameters->origin;
    const double cruise_speed = around->parameters->cruise_speed;
    const int last = call->point_count - 1;
    const double *before = point(call, at - (at > 0));
    const double *after = point(call, at + (at < last));
    double along = 0;
    for (int i = 0; i < DIMENSIONS; i++) {
        along += ((i < 2 ? origin[i] : around->x[i]) - point(call, at)[i]) * (after[i] - before[i]);
    }
    along /= maximum(distance_between(before, after), 1e-9);
    double foot[POINT_SIZE];
    double lead[POINT_SIZE];
    interpolate_route(call, at, along, foot);
    const double reach =
        LOOK_AHEAD * (0.3 + 0.7 * minimum(speed_scale * foot[SPEED] / cruise_speed, 1));
    interpolate_route(call, at, along + reach / 2, lead);
    const int ending = distance_between(lead, point(call, last)) < 1e-6;
    const double stretch = ending ? 1 : reach / maximum(distance_between(foot, lead), 1e-9);
    for (int i = 0; i < SPEED; i++) {
        target[i] = foot[i] + stretch * (lead[i] - foot[i]) - (i < 2 ? origin[i] : 0);
    }
    slide_off(around, target);
    if (!PREDICTIVE) { /* a nominal controller would slow down for a target so near */
        const double scale = REACH / planar_length(target);
        target[0] *= scale;
        target[1] *= scale;
    }
    const double speed = minimum(foot[SPEED], (foot[SPEED] + lead[SPEED]) / 2);
    target[SPEED] = minimum(speed_scale * speed, cruise_speed);
}

static void head_for_goal(Instance *instance, const Call *call, const Phase *phase) {
    const Surroundings *around = instance->around;
    const int at = (int)call->memory->progress;
    double target[POINT_SIZE];
    if (call->task_kind == TASK_ROUTE) {
        route_target(around, call, at, phase->speed_scale, target);
    } else {
        waypoint_target(around, point(call, at), target);
    }
    if (phase->detour != 0) {
        const double dx = target[0];
        target[0] = cos(phase->detour) * dx - sin(phase->detour) * target[1];
        target[1] = sin(phase->detour) * dx + cos(phase->detour) * target[1];
    }
    if (!PREDICTIVE) {
        nominal(around->x, target, around->parameters, instance->desired[0]);
    } else if (call->task_kind == TASK_ROUTE) {
        follow(around->x, target, around->parameters, instance->reference);
    } else {
        reference(around->x, target, around->parameters, instance->reference);
    }
}

void guide(Instance *instance, const Call *call, const Phase *phase) {
    const Parameters *parameters = instance->around->parameters;
    double x[STATES];
    copy(x, instance->around->x, STATES);
    copy(instance->reference, x, STATES);
    for (int k = 0; k < HORIZON; k++) {
        double *desired = instance->desired[k];
        copy(desired, parameters->rest, CONTROLS);
        if (call->task_kind == TASK_INPUT) {
            for (int i = 0; i < INPUTS; i++) {
                desired[i] =
                    clamp(call->points[i], parameters->control_min[i], parameters->control_max[i]);
            }
        } else if (call->task_kind == TASK_VELOCITY) {
            track(x, call->points, parameters, desired);
            predict_in_place(x, desired, parameters);
        } else if (call->task_kind == TASK_STOP) {
            double controls[EVASIONS][CONTROLS];
            evasions(x, parameters, (double *)controls);
            copy(desired, controls[0], CONTROLS);
            predict_in_place(x, desired, parameters);
        }
    }
    if (has_goal(call)) {
        head_for_goal(instance, call, phase);
    }
}
