#include "control.h"

#include "arc.h"
#include "guard.h"
#include "guidance.h"

static int has_gains(const Schedule *schedule) {
    return schedule->first.gains[0] > 0;
}

static int same_gains(const Phase *a, const Phase *b) {
    return !memcmp(a->gains, b->gains, sizeof a->gains);
}

static int keeps_arc(const Call *call) {
    return KEEPS_ARC && call->task_kind == TASK_VELOCITY;
}

/* See Task.foreseen. */
static int is_foreseen(const Call *call) {
    return call->task_kind == TASK_VELOCITY && call->points[3] != 0;
}

/* A state that starts outside its limits has to come back gradually, not in one step. */
static void set_state_limits(Instance *instance) {
    const Parameters *parameters = instance->around->parameters;
    const double *x = instance->around->x;
    for (int n = 0; n < LIMITED; n++) {
        const int i = LIMITED_STATES[n];
        const double origin = i < 2 ? parameters->origin[i] : 0;
        for (int k = 0; k < HORIZON; k++) {
            const double regained =
                maximum(RECOVERY * parameters->state_span[i], parameters->recovery[i]) * (k + 1);
            instance->lowest[k][i] = minimum(parameters->state_min[i] - origin, x[i] + regained);
            instance->highest[k][i] = maximum(parameters->state_max[i] - origin, x[i] - regained);
        }
    }
}

/* Optimises from the last plan, shifted. Returns whether the result is feasible. */
static int solve_warm(const Call *call, const Phase *phase, double clearance, Plan *plan) {
    const Memory *memory = call->memory;
    Instance *instance = &call->work->instance;
    instance->clearance = clearance;
    copy(instance->gains, phase->gains, GAINS);
    copy(instance->previous, memory->planned ? memory->previous : memory->parameters.rest,
         CONTROLS);
    guide(instance, call, phase);
    if (keeps_arc(call)) {
        slow_on_arc(instance, plan);
        return plan->feasible;
    }
    const int warm = PREDICTIVE && memory->planned != 0;
    const int shift = memory->stage_used == 0;
    for (int k = 0; k < HORIZON; k++) {
        copy(plan->controls[k],
             warm ? memory->plan[k + (shift && k < HORIZON - 1)] : instance->desired[k], CONTROLS);
    }
    optimise(&call->work->sqp, instance, plan,
             warm && CONTROLS == INPUTS ? REFINEMENTS : ITERATIONS);
    return plan->feasible;
}

/* An infeasible linearisation is not an infeasible problem, so this also starts from each evasion.
 */
static int solve_with_restarts(const Call *call, const Phase *phase, double clearance, Plan *plan) {
    Workspace *work = call->work;
    solve_warm(call, phase, clearance, plan);
    for (int e = 0; e < EVASIONS && PREDICTIVE && !keeps_arc(call) && !plan->feasible; e++) {
        Plan retry;
        double x[STATES];
        copy(x, work->around.x, STATES);
        for (int k = 0; k < HORIZON; k++) {
            double controls[EVASIONS][CONTROLS];
            evasions(x, work->around.parameters, (double *)controls);
            copy(retry.controls[k], controls[e], CONTROLS);
            predict_in_place(x, controls[e], work->around.parameters);
        }
        optimise(&work->sqp, &work->instance, &retry, REFINEMENTS);
        if (is_better(&retry, plan)) {
            copy_plan(plan, &retry);
        }
    }
    return plan->feasible;
}

/* With no gain given: the lowest one whose inner safe set holds the state, feasible if any is. */
static void choose_first_gain(const Call *call, double clearance, Plan *plan) {
    Schedule *schedule = &call->memory->schedule;
    for (size_t n = 0; n < sizeof FIRST_GAINS / sizeof *FIRST_GAINS; n++) {
        Phase phase = {.speed_scale = 1};
        for (int i = 0; i < GAINS; i++) {
            phase.gains[i] = FIRST_GAINS[n];
        }
        if (!in_inner_set(&call->work->around, phase.gains)) {
            continue;
        }
        const int feasible = solve_warm(call, &phase, clearance, plan);
        if (feasible || !has_gains(schedule)) {
            *schedule = (Schedule){phase, 0, phase};
        }
        if (feasible) {
            return;
        }
    }
}

/* New gains are taken only if their set holds the state and the problem is feasible with them. */
static int solve(const Call *call, const Schedule *offer, Plan *plan) {
    const Surroundings *around = &call->work->around;
    const double full = around->parameters->radius + around->parameters->margin;
    Schedule *now = &call->memory->schedule;
    if (offer && (!has_gains(now) || same_gains(&offer->first, &now->first))) {
        *now = *offer;
        offer = NULL;
    }
    if (!has_gains(now)) {
        choose_first_gain(call, full, plan);
    }
    if (!has_gains(now)) {
        return STATUS_UNSAFE;
    }
    const Schedule second_phase = {now->then, 0, now->then};
    if (!offer && now->hold <= 0 && memcmp(&now->first, &now->then, sizeof(Phase))) {
        offer = &second_phase;
    }
    if (offer && in_inner_set(around, offer->first.gains) &&
        solve_warm(call, &offer->first, full, plan)) {
        *now = *offer;
        return STATUS_OK;
    }
    if (solve_with_restarts(call, &now->first, full, plan)) {
        return STATUS_OK;
    }
    const double present = present_clearance(around);
    if (present < full && solve_with_restarts(call, &now->first, present, plan)) {
        return STATUS_MARGIN;
    }
    return STATUS_INFEASIBLE;
}

static void first_evasion(const Surroundings *around, double *control) {
    double controls[EVASIONS][CONTROLS];
    evasions(around->x, around->parameters, (double *)controls);
    copy(control, controls[0], CONTROLS);
}

static void take_desired(const Instance *instance, Plan *plan) {
    const Parameters *parameters = instance->around->parameters;
    for (int k = 0; k < HORIZON; k++) {
        for (int i = 0; i < CONTROLS; i++) {
            plan->controls[k][i] = clamp(instance->desired[k][i], parameters->control_min[i],
                                         parameters->control_max[i]);
        }
    }
}

/* Names the barrier that the plan breaks most, or else the one that binds it. */
static Answer explain(const Plan *plan, int status) {
    Row row = plan->binding;
    double lowest = 0;
    for (int r = 0; r < plan->near_count && status == STATUS_INFEASIBLE; r++) {
        if (plan->near[r].kind == OF_OBSTACLE && plan->near[r].value < lowest) {
            row = plan->near[r];
            lowest = row.value;
        }
    }
    const int of_obstacle = row.active && row.kind == OF_OBSTACLE;
    if (status == STATUS_INFEASIBLE) {
        return (Answer){.cause = CAUSE_INFEASIBLE, .index = of_obstacle ? row.index : -1};
    }
    if (!row.active) {
        return (Answer){.cause = CAUSE_NONE, .index = -1};
    }
    return (Answer){.cause = of_obstacle ? CAUSE_BARRIER : CAUSE_CONSTRAINT, .index = row.index};
}

/* Whether the first stage's rows hold, after its control has been changed. */
static int first_stage_holds(Instance *instance, Plan *plan) {
    evaluate_first_stage(instance, plan);
    return plan->feasible;
}

/* A state that is inside an obstacle, or breaks a limit or a constraint, is never ok. */
static int judge_state(const Surroundings *around, int status, Answer *answer) {
    if (around->gap < 0) {
        answer->cause = CAUSE_OVERLAP;
        answer->index = disc_at(around, gap_at(around, around->x, 0, VIEW_EVERYTHING));
        return STATUS_UNSAFE;
    }
    int broken = broken_limit(around);
    for (int i = 0; i < OWN_CONSTRAINTS && broken < 0; i++) {
        broken = around->parameters->deficits[i] > 0 ? STATES + i : -1;
    }
    if (broken < 0 || status != STATUS_OK) {
        return status;
    }
    answer->cause = CAUSE_OUTSIDE;
    answer->index = broken;
    return STATUS_INFEASIBLE;
}

int control_step(const Call *call, const double *x, const Schedule *offer, double *input) {
    Memory *memory = call->memory;
    const Parameters *parameters = &memory->parameters;
    Surroundings *around = &call->work->around;
    Instance *instance = &call->work->instance;
    localise(around, call, x);
    instance->around = around;
    instance->task_kind = call->task_kind;
    make_progress(call, x);
    set_state_limits(instance);
    for (int i = 0; i < 3 && KEEPS_ARC; i++) {
        memory->parameters.command[i] = keeps_arc(call) ? call->points[i] : 0;
    }

    Plan plan;
    int status = solve(call, offer && has_gains(offer) ? offer : NULL, &plan);
    const int solved = status == STATUS_OK || status == STATUS_MARGIN;
    int stages = solved ? HORIZON : 1;
    if (status != STATUS_UNSAFE && plan.violation < INFINITY) {
        memory->answer = explain(&plan, status);
        if (!solved && is_foreseen(call)) {
            take_desired(instance, &plan);
            stages = HORIZON;
        }
    } else {
        first_evasion(around, plan.controls[0]);
        const int cause = status == STATUS_UNSAFE ? CAUSE_NO_GAIN : CAUSE_INFEASIBLE;
        memory->answer = (Answer){.cause = cause, .index = -1};
    }
    if (parameters->guard != 0 || parameters->stop_check != 0 || !has_goal(call) || !solved) {
        const int own = has_goal(call) || is_foreseen(call);
        const double reserve = maximum(parameters->reserve, own ? 0 : COMMAND_RESERVE);
        guard(around, memory, reserve, plan.controls, keeps_arc(call) ? 1 : stages);
        if (solved && memory->answer.guarded != 0 && !first_stage_holds(instance, &plan)) {
            status = STATUS_BRAKING;
        }
    }
    status = judge_state(around, status, &memory->answer);

    memory->planned = solved;
    if (solved) {
        memcpy(memory->plan, plan.controls, sizeof memory->plan);
    }
    copy(memory->previous, plan.controls[0], CONTROLS);
    memory->stage_used += PERIOD / STAGE;
    memory->stage_used *= memory->stage_used < 0.999;
    memory->schedule.hold = maximum(memory->schedule.hold - 1, 0);
    copy(input, plan.controls[0], INPUTS);
    return status;
}

int guard_input(const Call *call, const double *x, int status, double *input) {
    Memory *memory = call->memory;
    Surroundings *around = &call->work->around;
    const int brake = status == STATUS_BRAKING;
    double control[CONTROLS];
    localise(around, call, x);
    first_evasion(around, control);
    memory->answer =
        (Answer){.cause = status == STATUS_INFEASIBLE ? CAUSE_INFEASIBLE : CAUSE_NONE, .index = -1};
    if (!brake) {
        copy(control, input, INPUTS);
    }
    if (brake || memory->parameters.guard != 0) {
        guard(around, memory, memory->parameters.reserve, &control, 1);
    }
    copy(input, control, INPUTS);
    const int changed = status == STATUS_OK && memory->answer.guarded != 0;
    return judge_state(around, changed ? STATUS_BRAKING : status, &memory->answer);
}

void finish_answer(const Call *call, const double *input) {
    const Surroundings *around = &call->work->around;
    Answer *answer = &call->memory->answer;
    if (around->parameters->guard == 0) {
        answer->safe_for = 0;
    } else if (around->fastest > 0) {
        answer->safe_for = minimum(answer->safe_for, safe_among_movers(around, input));
    }
}
