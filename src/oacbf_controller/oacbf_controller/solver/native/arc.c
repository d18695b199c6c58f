#include "arc.h"

static int holds(Instance *instance, Plan *plan, const double *control) {
    copy(plan->controls[0], control, CONTROLS);
    evaluate_first_stage(instance, plan);
    return plan->feasible;
}

static Row lowest_barrier(const Plan *plan) {
    Row lowest = {.value = 0};
    for (int r = 0; r < plan->near_count; r++) {
        if (plan->near[r].kind <= OF_CONSTRAINT && plan->near[r].value < lowest.value) {
            lowest = plan->near[r];
        }
    }
    return lowest;
}

static void slow_down(Instance *instance, Plan *plan) {
    const Parameters *parameters = instance->around->parameters;
    const Row broken = lowest_barrier(plan);
    const double violation = plan->violation;
    double fast[CONTROLS];
    double slow[BACKUPS][CONTROLS];
    double regions[BACKUPS][3];
    copy(fast, instance->desired[0], CONTROLS);
    backups(instance->around->x, &(const double){0}, parameters->command, parameters,
            (double *)slow, (double *)regions);
    if (!holds(instance, plan, slow[0])) {
        if (violation <= plan->violation + 1e-12) {
            holds(instance, plan, fast);
        }
        return;
    }
    for (int n = 0; n < ARC_BISECTIONS; n++) {
        double middle[CONTROLS];
        for (int i = 0; i < CONTROLS; i++) {
            middle[i] = (slow[0][i] + fast[i]) / 2;
        }
        copy(holds(instance, plan, middle) ? slow[0] : fast, middle, CONTROLS);
    }
    holds(instance, plan, slow[0]);
    plan->binding = broken;
}

void slow_on_arc(Instance *instance, Plan *plan) {
    if (!holds(instance, plan, instance->desired[0])) {
        slow_down(instance, plan);
    }
    for (int k = 1; k < HORIZON; k++) {
        copy(plan->controls[k], plan->controls[0], CONTROLS);
    }
}
