/* Small numerical helpers, and vectors as wide as the target processor's. */
#pragma once

#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else /* SSE2 and NEON */
#define LANES 2
#endif

#define ALIGNED __attribute__((aligned(64)))
#define PADDED(count) (((count) + LANES - 1) / LANES * LANES)

typedef double Vector __attribute__((vector_size(LANES * sizeof(double)), may_alias));

/* Unlike fmin and fmax, these compile to one instruction. With a NaN they return `b`. */
static inline double minimum(double a, double b) {
    return a < b ? a : b;
}

static inline double maximum(double a, double b) {
    return a > b ? a : b;
}

static inline double clamp(double a, double low, double high) {
    return minimum(maximum(a, low), high);
}

static inline double squared(double a) {
    return a * a;
}

static inline void copy(double *to, const double *from, size_t count) {
    memcpy(to, from, count * sizeof(double));
}

/* to += factor * from, over aligned arrays whose width is a multiple of LANES. */
static inline void add_scaled(double *to, double factor, const double *from, int width) {
    for (int i = 0; i < width / LANES; i++) {
        ((Vector *)to)[i] += factor * ((const Vector *)from)[i];
    }
}

/* Zeroes such an array. */
static inline void clear(double *to, int width) {
    for (int i = 0; i < width / LANES; i++) {
        ((Vector *)to)[i] = (Vector){0};
    }
}
