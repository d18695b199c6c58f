#include "condense.h"

#define UNROLLED _Pragma("GCC unroll 32")

typedef double Jacobian[STATES][STATES + CONTROLS];

/* Forwards: how each state depends on the controls before it. */
static void propagate_sensitivity(Condensed *condensed, Jacobian jacobian, int k) {
    UNROLLED
    for (int i = 0; i < STATES; i++) {
        double sum[WIDTH] ALIGNED;
        clear(sum, WIDTH);
        UNROLLED
        for (int j = 0; j < STATES; j++) {
            if (COUPLED[i][j]) {
                add_scaled(sum, jacobian[i][j], condensed->sensitivity[k][j], WIDTH);
            }
        }
        copy(condensed->sensitivity[k + 1][i], sum, WIDTH);
        copy(condensed->sensitivity[k + 1][i] + k * CONTROLS, jacobian[i] + STATES, CONTROLS);
    }
}

/* The cost's terms on stage k's controls themselves. */
static void add_control_terms(Condensed *condensed, const Instance *instance, const Plan *plan,
                              int k) {
    const double *rates = RATE_WEIGHTS[instance->task_kind];
    for (int i = 0; i < CONTROLS; i++) {
        const int at = k * CONTROLS + i;
        const double control = plan->controls[k][i];
        const double before = k ? plan->controls[k - 1][i] : instance->previous[i];
        const double weight = control_weight(instance, k, i);
        condensed->gradient[at] += weight * (control - instance->desired[k][i]);
        condensed->gradient[at] += rates[i] * (control - before);
        condensed->hessian[at][at] += weight + rates[i];
        if (k > 0) {
            condensed->hessian[at][at - CONTROLS] -= rates[i];
        }
        if (k < HORIZON - 1) {
            condensed->gradient[at] += rates[i] * (control - plan->controls[k + 1][i]);
            condensed->hessian[at][at] += rates[i];
            condensed->hessian[at][at + CONTROLS] -= rates[i];
        }
    }
}

void condense(Condensed *condensed, const Instance *instance, const Plan *plan) {
    const Parameters *parameters = instance->around->parameters;
    const double *weights = STATE_WEIGHTS[instance->task_kind];
    Jacobian jacobians[HORIZON];
    for (int k = 0; k < HORIZON; k++) {
        predict_jacobian(plan->states[k], plan->controls[k], parameters, (double *)jacobians[k]);
        propagate_sensitivity(condensed, jacobians[k], k);
    }
    /* Backwards: the costate, and its derivative by the controls. */
    double costate[STATES] = {0};
    double derivative[STATES][WIDTH] ALIGNED = {{0}};
    double curvatures[STATES + CONTROLS] = {0};
    for (int k = HORIZON - 1; k >= 0; k--) {
        for (int i = 0; i < STATES; i++) {
            costate[i] += weights[i] * (plan->states[k + 1][i] - instance->reference[i]);
            add_scaled(derivative[i], weights[i] + curvatures[i], condensed->sensitivity[k + 1][i],
                       WIDTH);
        }
        curvature(plan->states[k], plan->controls[k], costate, parameters, curvatures);
        double earlier[STATES + CONTROLS] = {0};
        double earlier_derivative[STATES][WIDTH] ALIGNED;
        UNROLLED
        for (int j = 0; j < STATES + CONTROLS; j++) {
            double sum[WIDTH] ALIGNED;
            clear(sum, WIDTH);
            UNROLLED
            for (int i = 0; i < STATES; i++) {
                if (COUPLED[i][j]) {
                    add_scaled(sum, jacobians[k][i][j], derivative[i], WIDTH);
                    earlier[j] += jacobians[k][i][j] * costate[i];
                }
            }
            copy(j < STATES ? earlier_derivative[j] : condensed->hessian[k * CONTROLS + j - STATES],
                 sum, WIDTH);
        }
        memcpy(derivative, earlier_derivative, sizeof derivative);
        copy(costate, earlier, STATES);
        for (int i = 0; i < CONTROLS; i++) {
            const int at = k * CONTROLS + i;
            condensed->gradient[at] = earlier[STATES + i];
            condensed->hessian[at][at] += curvatures[STATES + i];
        }
        add_control_terms(condensed, instance, plan, k);
    }
}

double linearise_row(const Condensed *condensed, const Instance *instance, const Plan *plan,
                     Row row, double *normal) {
    const Surroundings *around = instance->around;
    const int k = row.stage;
    clear(normal, WIDTH);
    if (row.kind == OF_LOWER_LIMIT || row.kind == OF_UPPER_LIMIT) {
        const double scale = row.kind == OF_UPPER_LIMIT ? -LIMIT_SCALE : LIMIT_SCALE;
        add_scaled(normal, scale, condensed->sensitivity[k + 1][row.index], WIDTH);
        return row_at(instance, plan, row);
    }
    double values[CONSTRAINTS + 1];
    double gradients[CONSTRAINTS + 1][STATES + CONTROLS];
    int at = 0;
    if (row.kind == OF_OBSTACLE) {
        row_gradient(plan->states[k], plan->controls[k], instance->gains, &instance->clearance,
                     DISC(&around->discs, row.index, k * STAGE), around->parameters, values,
                     gradients[0]);
    } else {
        constraint_gradients(plan->states[k], plan->controls[k], instance->gains,
                             around->parameters, values, (double *)gradients);
        at = row.index;
    }
    for (int i = 0; i < STATES; i++) {
        add_scaled(normal, gradients[at][i], condensed->sensitivity[k][i], WIDTH);
    }
    copy(normal + k * CONTROLS, gradients[at] + STATES, CONTROLS);
    return values[at];
}
