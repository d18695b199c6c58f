#include "focus.h"

#include "vector.h"

enum { SECTORS = 32, STRETCHES = 24, BINS = SECTORS + 2 * STRETCHES };

#define LARGE 0.15 /* m of radius from which a disc may reach into another bin */

/* Ranks like the bearing of (x, y), from 0 to below SECTORS. */
static inline int sector_of(double x, double y) {
    const double share = y / (fabs(x) + fabs(y) + 1e-9);
    return (int)((x < 0 ? 3 - share : 1 + share) * (SECTORS / 4.0)) % SECTORS;
}

/* Stretches lengthen from 5 cm beside the robot. The last begins about 3 m ahead of it. */
static inline int stretch_of(double ahead) {
    return (int)minimum(1.75 * STRETCHES * ahead / (ahead + 2.3), STRETCHES - 1);
}

int focus(const Call *call, const double *x, Obstacle *chosen) {
    const Parameters *parameters = &call->memory->parameters;
    double next[STATES];
    predict(x, parameters->rest, parameters, next);
    const double length = hypot(next[0] - x[0], next[1] - x[1]);
    const double along_x = length > 1e-6 ? (next[0] - x[0]) / length : 1;
    const double along_y = length > 1e-6 ? (next[1] - x[1]) / length : 0;
    double least[BINS];
    int nearest[BINS];
    int count = 0;
    for (int b = 0; b < BINS; b++) {
        least[b] = INFINITY;
        nearest[b] = -1;
    }
    for (int j = 0; j < call->obstacle_count; j++) {
        const Obstacle *disc = call->obstacles + j;
        if (disc->radius > LARGE || disc->vx != 0 || disc->vy != 0) {
            chosen[count++] = *disc;
            continue;
        }
        const double ahead = (disc->x - x[0]) * along_x + (disc->y - x[1]) * along_y;
        const double left = (disc->y - x[1]) * along_x - (disc->x - x[0]) * along_y;
        const double square = ahead * ahead + left * left;
        const int sector = sector_of(ahead, left);
        if (square < least[sector]) {
            least[sector] = square;
            nearest[sector] = j;
        }
        if (ahead > 0 && fabs(left) < parameters->radius + 1) {
            const int bin = SECTORS + 2 * stretch_of(ahead) + (left > 0);
            if (fabs(left) - disc->radius < least[bin]) {
                least[bin] = fabs(left) - disc->radius;
                nearest[bin] = j;
            }
        }
    }
    for (int b = 0; b < BINS; b++) {
        int repeated = nearest[b] < 0;
        for (int a = 0; a < SECTORS && a < b; a++) {
            repeated |= nearest[a] == nearest[b];
        }
        if (!repeated) {
            chosen[count++] = call->obstacles[nearest[b]];
        }
    }
    return count;
}
