#include "guard.h"

#include "plant.h"

enum { CENTER_X, CENTER_Y, REGION_REACH, REGION_SIZE };

/* One period of `control`, and then a course. */
typedef struct {
    double control[CONTROLS];
    Course course;
} Option;

typedef struct {
    int passed;
    double lasts; /* until the gap is below the level, s */
    double gap;   /* the least that was measured, m */
    int obstacle; /* the one at that gap, or -1 */
    int steps;    /* after which the robot has arrived in the region of */
    int region;   /* this backup, or -1 */
    double merit; /* of a thorough rollout: see least_bad */
} Verdict;

static int has_arrived(const Course *course, double steps) {
    return course->arrival > 0 && course->step + steps >= course->arrival;
}

/* The backup whose region the robot can stay in from x on, or -1. `spare` bounds its gap there.
 * `only` is the one backup to consider, or -1. */
static int free_region(const Surroundings *around, const double *x, int only,
                       double regions[BACKUPS][REGION_SIZE], double spare, double level) {
    for (int b = 0; b < BACKUPS; b++) {
        const double *region = regions[b];
        const double reach = region[REGION_REACH];
        if (!(reach < INFINITY) || (only >= 0 && b != only)) {
            continue;
        }
        if (CAN_STOP && spare > -INFINITY && reach >= AT_REST) {
            if (spare - reach >= level) {
                return b;
            }
            continue;
        }
        double centred[STATES];
        copy(centred, x, STATES);
        copy(centred, region, 2);
        const double gap = gap_of_circle(around, centred, CAN_STOP ? 0 : reach);
        if (gap - (CAN_STOP ? reach : 0) + AT_REST >= level) {
            return b;
        }
    }
    return -1;
}

/* The course's control that many steps on, at the state x. Also gives the backups' regions. */
static void course_control(const Parameters *parameters, const Course *course, int steps,
                           const double *x, double *control, double regions[BACKUPS][REGION_SIZE]) {
    double controls[BACKUPS][CONTROLS];
    backups(x, &course->reserve, course->command, parameters, (double *)controls,
            (double *)regions);
    const double step = course->step + steps;
    const int arrived = has_arrived(course, steps);
    if (arrived || !(step < course->steps)) {
        copy(control, controls[(int)(arrived ? course->last : course->backup)], CONTROLS);
        return;
    }
    const double *planned =
        course->controls[(int)minimum(step * PERIOD / STAGE + 1e-9, HORIZON - 1)];
    const double share = 1 - course->reserve;
    for (int i = 0; i < CONTROLS; i++) {
        const double rest = parameters->rest[i];
        control[i] = clamp(planned[i], rest + share * (parameters->control_min[i] - rest),
                           rest + share * (parameters->control_max[i] - rest));
    }
}

/* Rolls an option out until it arrives, or until its gap is below the level. A `thorough` rollout
 * goes on after that, to find how near it comes. */
static Verdict follow_option(const Surroundings *around, const Option *option, int view,
                             double level, int thorough) {
    const Parameters *parameters = around->parameters;
    const int movers = view == VIEW_GUARDED && around->fastest > 0;
    const double longest = HAS_BACKUPS && !thorough ? LONGEST_BACKUP : STOP_TIME;
    Verdict verdict = {1, INFINITY, INFINITY, -1, 0, -1, INFINITY};
    double x[STATES];
    double control[CONTROLS];
    double spare = -INFINITY; /* until it is used up, the gap need not be measured */
    copy(x, around->x, STATES);
    copy(control, option->control, CONTROLS);
    for (int k = 0; k * PERIOD < longest; k++) {
        double before[STATES];
        Move move;
        copy(before, x, STATES);
        integrate(parameters, x, control, PERIOD, BACKUP_STEPS);
        describe_move(&move, around, before, x, control, k * PERIOD, PERIOD, view);
        spare -= move.sweep.stride;
        if (movers || thorough || !(spare >= level)) {
            const double gap = gap_of(around, &move);
            spare = gap - move.sweep.allowance;
            verdict.merit =
                minimum(verdict.merit, movers && CAN_STOP ? spare / (k * PERIOD + SOON) : spare);
            if (!(spare >= verdict.gap)) {
                verdict.gap = spare;
                verdict.obstacle = spare < level ? disc_at(around, gap) : -1;
            }
        }
        if (!(spare >= level && move.sweep.lawful != 0)) {
            verdict.passed = 0;
            verdict.lasts = minimum(verdict.lasts, k * PERIOD);
            if (!thorough) {
                return verdict;
            }
        }

        double regions[BACKUPS][REGION_SIZE];
        course_control(parameters, &option->course, k, x, control, regions);
        const int settled = CAN_STOP ? move.sweep.standing != 0 : (k + 1) * PERIOD >= STOP_TIME;
        const int may_end = (!movers || settled) && (!OWN_CONSTRAINTS || !CAN_STOP || settled);
        if (may_end) {
            const int only = has_arrived(&option->course, k) ? (int)option->course.last : -1;
            verdict.region = free_region(around, x, only, regions, movers ? -INFINITY : spare,
                                         minimum(level, verdict.gap));
        }
        if (verdict.region >= 0) {
            verdict.steps = k;
            return verdict;
        }
    }
    verdict.lasts = minimum(verdict.lasts, longest);
    return verdict;
}

static Verdict test_option(const Surroundings *around, const Option *option) {
    return follow_option(around, option, VIEW_GUARDED, around->parameters->level, 0);
}

/* Tries each backup, the option's own first: straight after its control, and then after `steps` of
 * its course. Among movers it may also have to go on, and stop beyond them. Keeps what passes. */
static Verdict test_control(const Surroundings *around, Option *option, double steps) {
    const int first = (int)option->course.backup;
    Verdict best = {.lasts = -1};
    const double lengths[] = {0, steps, GOING_ON * steps};
    const int tries = steps > 1 ? 2 + (CAN_STOP && around->fastest > 0) : 1;
    for (int n = 0; n < BACKUPS * tries && !best.passed; n++) {
        option->course.backup = (first + n) % BACKUPS;
        option->course.steps = lengths[n / BACKUPS];
        const Verdict verdict = test_option(around, option);
        if (verdict.passed || verdict.lasts > best.lasts) {
            best = verdict;
        }
    }
    return best;
}

static Course fresh_course(const Parameters *parameters, double backup) {
    Course course = {.backup = backup};
    copy(course.command, parameters->command, 3);
    return course;
}

/* Backup n from the present state on, its first input with no reserve. After the last comes the
 * course that was committed a step earlier. */
static void fall_back(const Surroundings *around, const Memory *memory, int n, double reserve,
                      Option *option) {
    double regions[BACKUPS][REGION_SIZE];
    option->course = n < BACKUPS ? fresh_course(around->parameters, n) : memory->committed;
    course_control(around->parameters, &option->course, 0, around->x, option->control, regions);
    option->course.step++;
    if (n < BACKUPS) {
        option->course.reserve = reserve;
    }
}

static double distance_apart(const Parameters *parameters, const double *a, const double *b) {
    double sum = 0;
    for (int i = 0; i < INPUTS; i++) {
        sum += squared((a[i] - b[i]) / (parameters->control_max[i] - parameters->control_min[i]));
    }
    return sum;
}

/* Moves `option`, which fails, to the nearest control that passes on the way to a fall-back's. */
static Verdict nearest_passing(const Surroundings *around, const Memory *memory, Option *option) {
    const double reserve = option->course.reserve;
    double failing[CONTROLS];
    double nearest = INFINITY;
    Verdict best = {0};
    Option other;
    copy(failing, option->control, CONTROLS);
    for (int n = 0; n <= BACKUPS; n++) {
        fall_back(around, memory, n, reserve, &other);
        const double distance = distance_apart(around->parameters, other.control, failing);
        const Verdict verdict = distance < nearest ? test_option(around, &other) : (Verdict){0};
        if (verdict.passed) {
            best = verdict;
            nearest = distance;
            *option = other;
        }
    }
    other = *option;
    for (int n = 0; n < BISECTIONS && best.passed; n++) {
        for (int i = 0; i < CONTROLS; i++) {
            other.control[i] = (option->control[i] + failing[i]) / 2;
        }
        const Verdict verdict = test_option(around, &other);
        best = verdict.passed ? verdict : best;
        copy(verdict.passed ? option->control : failing, other.control, CONTROLS);
    }
    return best;
}

/* When nothing passes: of the fall-backs, and the wanted control before each backup, the one that
 * is longest clear of what stands, and then the one that keeps furthest from everything. With
 * passive safety a gap counts by how soon it comes: the best holds for the largest stray speed. */
static Verdict least_bad(const Surroundings *around, const Memory *memory, double standing_gap,
                         Option *option) {
    const Parameters *parameters = around->parameters;
    const double touching = minimum(standing_gap, 0) - 1e-9;
    double wanted[CONTROLS];
    Verdict best = {.lasts = -1};
    copy(wanted, option->control, CONTROLS);
    for (int n = 0; n <= 2 * BACKUPS; n++) {
        Option other;
        fall_back(around, memory, n % (BACKUPS + 1), parameters->reserve, &other);
        if (n > BACKUPS) {
            copy(other.control, wanted, CONTROLS);
        }
        Verdict verdict = follow_option(around, &other, VIEW_STANDING, touching, 0);
        if (verdict.lasts < best.lasts) {
            continue;
        }
        const Verdict whole = follow_option(around, &other, VIEW_GUARDED, parameters->level, 1);
        verdict.merit = whole.merit;
        if (verdict.lasts > best.lasts || verdict.merit > best.merit + 1e-9) {
            best = verdict;
            *option = other;
        }
    }
    return best;
}

/* The promise rests on the region that the rollout arrived in, so the course now ends there. */
static Course committed(Course course, Verdict verdict) {
    if (verdict.region >= 0 && !has_arrived(&course, verdict.steps)) {
        course.arrival = course.step + verdict.steps;
        course.last = verdict.region;
    }
    return course;
}

/* Half the margin. A robot that is nearer already may use up a little of what it has. */
static double wanted_gap(const Parameters *parameters, double gap) {
    const double kept = minimum(gap, maximum(0.9 * gap, LEAST_GAP));
    return minimum(maximum(parameters->margin / 2, LEAST_GAP), kept) - 1e-9;
}

void guard(const Surroundings *around, Memory *memory, double reserve, double plan[][CONTROLS],
           int stages) {
    Parameters *parameters = around->parameters;
    double *control = plan[0];
    for (int i = 0; i < STATES; i++) {
        const double x = around->x[i] + (i < 2 ? parameters->origin[i] : 0);
        const double slack = i < DIMENSIONS ? parameters->margin : 0;
        parameters->lowest[i] = x < parameters->state_min[i] ? x - slack : parameters->state_min[i];
        parameters->highest[i] =
            x > parameters->state_max[i] ? x + slack : parameters->state_max[i];
    }
    parameters->level = FAR; /* so that the fence and unseen space are left out */
    const double gap =
        around->fastest > 0 ? gap_at(around, around->x, 0, VIEW_STANDING) : around->gap;
    parameters->level = wanted_gap(parameters, gap);

    Option option = {.course = fresh_course(parameters, memory->committed.backup)};
    option.course.reserve = reserve;
    option.course.step = 1;
    copy(option.control, control, CONTROLS);
    memcpy(option.course.controls, plan, stages * sizeof *plan);
    Verdict verdict =
        test_control(around, &option, floor((PREDICTIVE ? stages * STAGE : HELD) / PERIOD + 1e-9));
    const int obstacle = verdict.obstacle;
    if (!verdict.passed) {
        verdict = nearest_passing(around, memory, &option);
    }
    if (!verdict.passed) {
        verdict = least_bad(around, memory, gap, &option);
    }
    memory->committed = committed(option.course, verdict);
    memory->answer.safe_for = gap < 0 ? 0 : verdict.lasts;
    memory->answer.guarded = distance_apart(parameters, control, option.control) > 1e-18;
    if (memory->answer.guarded != 0) {
        memory->answer.cause = CAUSE_GUARD;
        memory->answer.index = obstacle;
    }
    copy(control, option.control, CONTROLS);
}

double safe_among_movers(const Surroundings *around, const double *control) {
    const Parameters *parameters = around->parameters;
    const double stray = CAN_STOP ? parameters->stray_speed : 0;
    double x[STATES];
    Move move;
    copy(x, around->x, STATES);
    integrate(parameters, x, control, PERIOD, BACKUP_STEPS);
    describe_move(&move, around, around->x, x, control, 0, PERIOD, VIEW_MOVING);
    const double gap = gap_of(around, &move) - move.sweep.allowance - stray * PERIOD;
    if (gap < 0) {
        return 0;
    }
    const double room = maximum(gap - HAS_FOOTPRINT * parameters->radius, 0);
    const double speed = broken_limit(around) < 0 ? parameters->top_speed : INFINITY;
    return PERIOD + room / (around->fastest + stray + speed);
}
