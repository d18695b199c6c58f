#include "plan.h"

#include <stddef.h>

double backoff(const Instance *instance, Row row) {
    if (row.kind == OF_OBSTACLE || row.kind == OF_CONSTRAINT) {
        return BARRIER_BACKOFF[row.stage];
    }
    return 1e-5 + LIMIT_BACKOFF[row.stage] * instance->around->parameters->state_span[row.index];
}

static inline double limit_row(const Instance *instance, const Plan *plan, Row row) {
    const double x = plan->states[row.stage + 1][row.index];
    const double room = row.kind == OF_UPPER_LIMIT ? instance->highest[row.stage][row.index] - x
                                                   : x - instance->lowest[row.stage][row.index];
    return LIMIT_SCALE * room;
}

double row_at(const Instance *instance, const Plan *plan, Row row) {
    const Surroundings *around = instance->around;
    const int k = row.stage;
    double values[CONSTRAINTS + 1];
    switch (row.kind) {
    case OF_OBSTACLE:
        row_value(instance->features[k], DISC(&around->discs, row.index, k * STAGE), values);
        return values[0];
    case OF_CONSTRAINT:
        constraint_rows(plan->states[k], plan->controls[k], instance->gains, around->parameters,
                        values);
        return values[row.index];
    default:
        return limit_row(instance, plan, row);
    }
}

/* Counts a row's value towards the plan's violation, and returns the row filled in. */
static inline Row account(const Instance *instance, Plan *plan, Row row, double value) {
    const double wanted = backoff(instance, row);
    if (!(value >= 0)) {
        plan->feasible = 0;
    }
    if (!(value >= wanted / 2)) {
        plan->violation += squared(wanted / 2 - value);
    }
    row.active = value < 3 * wanted;
    row.value = value - wanted;
    return row;
}

/* Accounts for every obstacle, and keeps the worst ROWS_A_STAGE rows in order. */
static void note_obstacle_rows(const Instance *instance, Plan *plan, int stage) {
    const Discs *discs = &instance->around->discs;
    if (!every_row(discs, instance->features[stage], stage * STAGE, NEAR)) {
        return;
    }
    Row *kept = plan->near + plan->near_count;
    int count = 0;
    for (int j = 0; j < discs->count; j++) {
        if (discs->values[j] >= NEAR) {
            continue;
        }
        const Row blank = {.stage = stage, .kind = OF_OBSTACLE, .index = j};
        const Row row = account(instance, plan, blank, discs->values[j]);
        int place = count < ROWS_A_STAGE ? count++ : count;
        for (; place > 0 && row.value < kept[place - 1].value; place--) {
            kept[place] = kept[place - 1];
        }
        kept[place] = row;
    }
    plan->near_count += count;
}

static void note_other_rows(const Instance *instance, Plan *plan, int stage) {
    const Parameters *parameters = instance->around->parameters;
    double values[CONSTRAINTS + 1];
    constraint_rows(plan->states[stage], plan->controls[stage], instance->gains, parameters,
                    values);
    for (int i = 0; i < CONSTRAINTS; i++) {
        if (!(values[i] >= NEAR)) {
            const Row row = {.stage = stage, .kind = OF_CONSTRAINT, .index = i};
            plan->near[plan->near_count++] = account(instance, plan, row, values[i]);
        }
    }
    for (int n = 0; n < LIMITED; n++) {
        const int i = LIMITED_STATES[n];
        const double x = plan->states[stage + 1][i];
        const int upper = instance->highest[stage][i] - x < x - instance->lowest[stage][i];
        const Row row = {
            .stage = stage, .kind = upper ? OF_UPPER_LIMIT : OF_LOWER_LIMIT, .index = i};
        const double value = limit_row(instance, plan, row);
        if (!(value >= 0.01 * LIMIT_SCALE * parameters->state_span[i])) {
            plan->near[plan->near_count++] = account(instance, plan, row, value);
        }
    }
}

static double stage_cost(const Instance *instance, const Plan *plan, int k) {
    const double *control = plan->controls[k];
    const double *before = k ? plan->controls[k - 1] : instance->previous;
    double cost = 0;
    for (int i = 0; i < STATES; i++) {
        const double error = plan->states[k + 1][i] - instance->reference[i];
        cost += STATE_WEIGHTS[instance->task_kind][i] * squared(error);
    }
    for (int i = 0; i < CONTROLS; i++) {
        cost += RATE_WEIGHTS[instance->task_kind][i] * squared(control[i] - before[i]);
        cost += control_weight(instance, k, i) * squared(control[i] - instance->desired[k][i]);
    }
    return cost / 2;
}

static inline void evaluate_stages(Instance *instance, Plan *plan, int stages) {
    plan->feasible = 1;
    plan->near_count = 0;
    plan->binding = (Row){0};
    plan->violation = 0;
    copy(plan->states[0], instance->around->x, STATES);
    for (int k = 0; k < stages; k++) {
        row_features(plan->states[k], plan->controls[k], instance->gains, &instance->clearance,
                     instance->around->parameters, instance->features[k], plan->states[k + 1]);
    }
    double cost = 0;
    for (int k = 0; k < stages; k++) {
        note_obstacle_rows(instance, plan, k);
        note_other_rows(instance, plan, k);
        cost += stage_cost(instance, plan, k);
    }
    plan->cost = cost;
    plan->violation = sqrt(plan->violation);
    if (!(plan->cost + plan->violation < INFINITY)) {
        plan->feasible = 0;
        plan->violation = INFINITY;
    }
}

void evaluate_plan(Instance *instance, Plan *plan) {
    evaluate_stages(instance, plan, HORIZON);
}

void evaluate_first_stage(Instance *instance, Plan *plan) {
    evaluate_stages(instance, plan, 1);
}

int is_better(const Plan *plan, const Plan *other) {
    if (plan->feasible != other->feasible) {
        return plan->feasible;
    }
    return plan->feasible ? plan->cost < other->cost : plan->violation < other->violation;
}

void copy_plan(Plan *to, const Plan *from) {
    memcpy(to, from, offsetof(Plan, near) + (size_t)from->near_count * sizeof(Row));
}
