/* The C library's functions in forms that inline. A call would keep a loop over the obstacles from
 * being vectorised, and the many sines of a Runge-Kutta step from overlapping in the processor.
 * Those are Taylor series on [-pi/2, pi/2], good to a few units of 1e-16. */
#pragma once

#include <math.h>

/* x less its nearest multiple of pi, and in *sign minus one if that multiple is odd. */
static inline double reduced_angle(double x, double *sign) {
    const double turns = __builtin_rint(x * M_1_PI);
    *sign = 1 - 2 * fabs(turns - 2 * __builtin_rint(turns / 2));
    return x - turns * 3.1415926218032837 - turns * 3.1786509547056392e-08;
}

/* The sum over k of (-r^2)^k first! / (2 k + first)!, for `first` of 0 or 1. The even and the odd
 * terms are summed apart, which halves the chain of dependent operations. */
static inline double alternating_series(double r, int first) {
    double terms[11] = {1};
#pragma GCC unroll 10
    for (int k = 1; k < 11; k++) {
        terms[k] = terms[k - 1] / -((2 * k + first - 1) * (2 * k + first));
    }
    const double square = r * r;
    const double fourth = square * square;
    double even = terms[10] * fourth + terms[8];
    double odd = terms[9];
#pragma GCC unroll 4
    for (int k = 6; k >= 0; k -= 2) {
        even = even * fourth + terms[k];
        odd = odd * fourth + terms[k + 1];
    }
    return even + square * odd;
}

static inline double inline_sin(double x) {
    double sign;
    const double r = reduced_angle(x, &sign);
    return sign * r * alternating_series(r, 1);
}

static inline double inline_cos(double x) {
    double sign;
    const double r = reduced_angle(x, &sign);
    return sign * alternating_series(r, 0);
}

/* As in the library, a NaN gives way to the other number. */
static inline double inline_fmin(double x, double y) {
    const double lesser = x < y ? x : y;
    return y != y ? x : lesser;
}

static inline double inline_fmax(double x, double y) {
    const double greater = x > y ? x : y;
    return y != y ? x : greater;
}

static inline double inline_hypot(double x, double y) {
    return sqrt(x * x + y * y);
}

#define fmin inline_fmin
#define fmax inline_fmax
#define hypot inline_hypot
#define sin inline_sin
#define cos inline_cos
