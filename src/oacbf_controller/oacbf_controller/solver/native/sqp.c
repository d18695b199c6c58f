#include "sqp.h"

#define HOPELESS (1e-5 / QP_SOFTNESS) /* multipliers this large mean that the QP is infeasible */
#define ROUNDS 8                      /* of adding and correcting rows in one QP */

/* Puts a row, linearised about the plan, into the QP. Returns 0 if it is there or has no room. */
static int add_row(Sqp *sqp, const Instance *instance, const Plan *plan, Row row) {
    for (int r = 0; r < sqp->row_count; r++) {
        const Row *other = sqp->rows + r;
        if (other->stage == row.stage && other->index == row.index && other->kind == row.kind) {
            return 0;
        }
    }
    if (sqp->row_count == MAX_ROWS) {
        return 0;
    }
    double normal[WIDTH] ALIGNED;
    const double value = linearise_row(&sqp->condensed, instance, plan, row, normal);
    qp_add_row(&sqp->qp, normal, (row.stage + 1) * CONTROLS, value - backoff(instance, row));
    sqp->rows[sqp->row_count++] = row;
    return 1;
}

/* Builds the QP about the plan, with its near rows and those that the last QP had active. */
static void build_qp(Sqp *sqp, const Instance *instance, const Plan *plan) {
    const Parameters *parameters = instance->around->parameters;
    double low[VARIABLES];
    double high[VARIABLES];
    for (int k = 0; k < HORIZON; k++) {
        for (int i = 0; i < CONTROLS; i++) {
            low[k * CONTROLS + i] = parameters->control_min[i] - plan->controls[k][i];
            high[k * CONTROLS + i] = parameters->control_max[i] - plan->controls[k][i];
        }
    }
    Condensed *condensed = &sqp->condensed;
    condense(condensed, instance, plan);
    qp_start(&sqp->qp, (const double *)condensed->hessian, condensed->gradient, low, high,
             sqp->sides);
    const int earlier_rows = sqp->row_count;
    sqp->row_count = 0;
    for (int r = 0; r < earlier_rows; r++) {
        if (sqp->rows[r].active) {
            add_row(sqp, instance, plan, sqp->rows[r]);
        }
    }
    for (int r = 0; r < plan->near_count; r++) {
        Row row = plan->near[r];
        const int worst = r == 0 || plan->near[r - 1].stage != row.stage || row.kind != OF_OBSTACLE;
        if (worst || HORIZON == 1 || (row.active && row.value > -NEAR / 10)) {
            row.active &= !earlier_rows;
            add_row(sqp, instance, plan, row);
        }
    }
    for (int r = 0; r < sqp->row_count; r++) {
        if (sqp->rows[r].active) {
            qp_guess_active(&sqp->qp, r);
        }
    }
}

static void take_step(const Sqp *sqp, Instance *instance, const Plan *plan, double length,
                      Plan *trial) {
    const Parameters *parameters = instance->around->parameters;
    for (int k = 0; k < HORIZON; k++) {
        for (int i = 0; i < CONTROLS; i++) {
            const double control = plan->controls[k][i] + length * sqp->step[k * CONTROLS + i];
            trial->controls[k][i] =
                clamp(control, parameters->control_min[i], parameters->control_max[i]);
        }
    }
    evaluate_plan(instance, trial);
}

static int lowers_merit(const Plan *trial, const Plan *plan, double penalty) {
    if (trial->feasible && !plan->feasible) {
        return 1;
    }
    return trial->cost - plan->cost + penalty * (trial->violation - plan->violation) <= 0;
}

/* At each stage, adds the worst obstacle's row that the trial breaks and the QP lacks. The others
 * often hold once that one does. */
static int add_broken_rows(Sqp *sqp, const Instance *instance, const Plan *plan,
                           const Plan *trial) {
    int served_stage = -1;
    for (int r = 0; r < trial->near_count; r++) {
        const Row row = trial->near[r];
        const int served = row.kind == OF_OBSTACLE && row.stage == served_stage && HORIZON > 1;
        if (row.value < 0 && !served && add_row(sqp, instance, plan, row)) {
            served_stage = row.stage;
        }
    }
    return served_stage >= 0;
}

/* The second-order correction: gives the QP's rows the true values that they have at the trial. */
static void correct_rows(Sqp *sqp, const Instance *instance, const Plan *trial) {
    double slacks[MAX_ROWS];
    for (int r = 0; r < sqp->row_count; r++) {
        slacks[r] = row_at(instance, trial, sqp->rows[r]) - backoff(instance, sqp->rows[r]);
    }
    qp_set_slacks(&sqp->qp, slacks);
}

/* Finds a trial that improves on the plan, or returns 0. While the QP's full step is infeasible,
 * the rows that it breaks are added or corrected. If that does not help, the step is shortened. */
static int line_search(Sqp *sqp, Instance *instance, const Plan *plan, Plan *trial,
                       double *penalty) {
    double direction[VARIABLES] = {0};
    double violation = INFINITY; /* before the last correction */
    for (int round = 0;; round++) {
        const double multipliers = qp_solve(&sqp->qp, sqp->step, sqp->sides);
        for (int r = 0; r < sqp->row_count; r++) {
            sqp->rows[r].active = qp_is_active(&sqp->qp, r);
        }
        if (violation == INFINITY) {
            *penalty = 1 + 2 * multipliers;
            copy(direction, sqp->step, VARIABLES);
        }
        take_step(sqp, instance, plan, 1, trial);
        if (trial->feasible || round == ROUNDS) {
            break;
        }
        if (add_broken_rows(sqp, instance, plan, trial)) {
            continue;
        }
        if (multipliers > HOPELESS || !(trial->violation < violation / 2)) {
            break;
        }
        violation = trial->violation;
        correct_rows(sqp, instance, trial);
    }
    if (lowers_merit(trial, plan, *penalty)) {
        return 1;
    }
    copy(sqp->step, direction, VARIABLES);
    for (double length = violation < INFINITY ? 1 : 0.4; length > 0.003; length *= 0.4) {
        take_step(sqp, instance, plan, length, trial);
        if (lowers_merit(trial, plan, *penalty)) {
            return 1;
        }
    }
    return 0;
}

/* Whether the step changes no control in the first half of the horizon by much of its range. */
static int has_settled(const Sqp *sqp, const Parameters *parameters) {
    for (int k = 0; k < (HORIZON + 1) / 2; k++) {
        for (int i = 0; i < CONTROLS; i++) {
            const double range = parameters->control_max[i] - parameters->control_min[i];
            if (fabs(sqp->step[k * CONTROLS + i]) >= SETTLED * range) {
                return 0;
            }
        }
    }
    return 1;
}

static Row binding_row(const Sqp *sqp) {
    Row binding = {0};
    double largest = 1e-9;
    for (int r = 0; r < sqp->row_count; r++) {
        const Row row = sqp->rows[r];
        const int is_barrier = row.kind == OF_OBSTACLE || row.kind == OF_CONSTRAINT;
        if (is_barrier && qp_multiplier(&sqp->qp, r) > largest) {
            largest = qp_multiplier(&sqp->qp, r);
            binding = row;
            binding.active = 1;
        }
    }
    return binding;
}

void optimise(Sqp *sqp, Instance *instance, Plan *best, int refinements) {
    const Parameters *parameters = instance->around->parameters;
    const int is_qp = HORIZON == 1 && CONTROLS == INPUTS;
    evaluate_plan(instance, best);
    if (best->violation == INFINITY) {
        return;
    }
    sqp->row_count = 0;
    for (int k = 0; k < HORIZON; k++) {
        for (int i = 0; i < CONTROLS; i++) {
            const int at_low = best->controls[k][i] <= parameters->control_min[i] + 1e-12;
            const int at_high = best->controls[k][i] >= parameters->control_max[i] - 1e-12;
            sqp->sides[k * CONTROLS + i] = at_low - at_high;
        }
    }
    Plan trials[2];
    const Plan *plan = best;
    for (int iteration = 1; iteration <= ITERATIONS; iteration++) {
        Plan *trial = trials + iteration % 2;
        double penalty = 0;
        build_qp(sqp, instance, plan);
        const int improved = line_search(sqp, instance, plan, trial, &penalty);
        trial->binding = best->binding = binding_row(sqp);
        if (!improved) {
            return;
        }
        const int stuck =
            penalty > HOPELESS && !plan->feasible && trial->violation > 0.995 * plan->violation;
        plan = trial;
        if (is_better(plan, best)) {
            copy_plan(best, plan);
        }
        if (plan->feasible ? is_qp || iteration >= refinements || has_settled(sqp, parameters)
                           : stuck) {
            return;
        }
    }
}
