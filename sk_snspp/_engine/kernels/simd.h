/* What Cython cannot say: run-time choice of vector instructions, vectorised
 * sums, and an exp and a log1p that inline into vectorised loops. */
#ifndef SK_SNSPP_SIMD_H
#define SK_SNSPP_SIMD_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST) \
    || __FINITE_MATH_ONLY__ || FLT_EVAL_METHOD == 2
#error "sk_snspp needs IEEE double precision; build it without -ffast-math, /fp:fast or x87 math."
#endif

#if !defined(__x86_64__) || !defined(__GLIBC__)
#define CLONED
#elif defined(__clang__) && __clang_major__ >= 14
#define CLONED __attribute__((target_clones("avx512f", "avx2", "default")))
#elif !defined(__clang__) && __GNUC__ >= 12
#define CLONED __attribute__((flatten, target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define CLONED
#endif

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define SUM_OF(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#define INDEPENDENT PRAGMA(omp simd)
#define PRAGMA(text) _Pragma(#text)
#define prefetch(address) __builtin_prefetch(address)
#define prefetch_far(address) __builtin_prefetch(address, 0, 2)
#else
#define INLINE static inline
#define SUM_OF(...)
#define INDEPENDENT
#define prefetch(address) ((void)0)
#define prefetch_far(address) ((void)0)
#endif

/* A loop that also reads the cache starves the processor's own prefetching. So it asks
 * for what lies LEAD bytes ahead in its four lines, once per RUN entries: a cache line
 * of doubles. Asking for several cache lines at a time stalls the loop. */
enum { RUN = 8, LEAD = 640 };

#define ASK_AHEAD(lines, at) \
    for (int k = 0; k < 4; k++) prefetch_far((const void *)((uintptr_t)(lines[k] + at) + LEAD))

/* Does `step(i, m)` for each entry i below n, with m its place in its run. */
#define IN_RUNS(lines, n, step)                                \
    ptrdiff_t at = 0;                                          \
    for (; at + RUN <= n; at += RUN) {                         \
        ASK_AHEAD(lines, at);                                  \
        INDEPENDENT for (int m = 0; m < RUN; m++) step(at + m, m) \
    }                                                          \
    for (; at < n; at++) step(at, 0)

#define RUN_SUM(p) ((p[0] + p[4]) + (p[2] + p[6])) + ((p[1] + p[5]) + (p[3] + p[7]))
#define SWEEP_STEP(i, m) {                                         \
        p[m] += a[i] * v[i], q[m] += b[i] * v[i];                  \
        r[m] += c[i] * v[i], s[m] += d[i] * v[i];                  \
        total[i] += (w * e[i] + x * f[i]) + (y * g[i] + z * h[i]); \
    }

/* Inner products with v, summed in double precision: of one line, and of four
 * lines at once, which reads v once and keeps four memory streams going. */
#define DEFINE_DOTS(real)                                                            \
    INLINE double dot_##real(const real *a, const double *v, ptrdiff_t n) {          \
        double s = 0;                                                                \
        SUM_OF(s) for (ptrdiff_t i = 0; i < n; i++) s += a[i] * v[i];                \
        return s;                                                                    \
    }                                                                                \
    INLINE double squares_##real(const real *a, const double *v, ptrdiff_t n) {      \
        double s = 0;                                                                \
        SUM_OF(s) for (ptrdiff_t i = 0; i < n; i++) s += a[i] * v[i] * a[i];         \
        return s;                                                                    \
    }                                                                                \
    INLINE void dot4_##real(const real *a, const real *b, const real *c,             \
                            const real *d, const double *v, ptrdiff_t n,             \
                            double *out) {                                           \
        double p = 0, q = 0, r = 0, s = 0;                                           \
        SUM_OF(p, q, r, s) for (ptrdiff_t i = 0; i < n; i++) {                       \
            p += a[i] * v[i], q += b[i] * v[i], r += c[i] * v[i], s += d[i] * v[i];  \
        }                                                                            \
        out[0] = p, out[1] = q, out[2] = r, out[3] = s;                              \
    }                                                                                \
    /* The same, while adding four earlier lines times u to total: they come from */ \
    /* the cache in the time that the new ones take to come from memory. */          \
    INLINE void sweep4_##real(const real **next, const real **last, const double *u, \
                              const double *v, double *total, ptrdiff_t n,           \
                              double *out) {                                         \
        const real *a = next[0], *b = next[1], *c = next[2], *d = next[3];           \
        const real *e = last[0], *f = last[1], *g = last[2], *h = last[3];           \
        double p[RUN] = {0}, q[RUN] = {0}, r[RUN] = {0}, s[RUN] = {0};               \
        double w = u[0], x = u[1], y = u[2], z = u[3];                               \
        IN_RUNS(next, n, SWEEP_STEP)                                                 \
        out[0] = RUN_SUM(p), out[1] = RUN_SUM(q);                                    \
        out[2] = RUN_SUM(r), out[3] = RUN_SUM(s);                                    \
    }                                                                                \
    /* Products of a - c, b - d and their squares; c, d have stride 0 or 1. */       \
    INLINE void moments_##real(const real *a, const real *b, const double *c,        \
                               const double *d, int stride, const double *v,         \
                               ptrdiff_t n, double *out) {                           \
        double p = 0, q = 0, r = 0, s = 0;                                           \
        SUM_OF(p, q, r, s) for (ptrdiff_t i = 0; i < n; i++) {                       \
            double x = a[i] - c[i * stride], y = b[i] - d[i * stride];               \
            p += v[i] * x, q += v[i] * x * x, r += v[i] * y, s += v[i] * y * y;      \
        }                                                                            \
        out[0] = p, out[1] = q, out[2] = r, out[3] = s;                              \
    }
DEFINE_DOTS(float)
DEFINE_DOTS(double)

/* Compilers do not find these vectors by themselves. */
#if defined(__GNUC__)
typedef double Lanes __attribute__((vector_size(32), aligned(8), may_alias));
#else
typedef double Lanes;
#endif

/* One sparse line against the rows of a matrix that is `width` wide, in runs of
 * `count` items of a type, which stay in registers. It adds their products to
 * `given`, or else multiples of `given` to the rows. */
#define RUNS(type, count)                                                               \
    for (ptrdiff_t size = count * sizeof(type) / sizeof(double); first + size <= width; \
         first += size) {                                                               \
        type *kept = (type *)(given + first), a = kept[0], b = kept[count - 1];         \
        for (ptrdiff_t at = 0; at < n; at++) {                                          \
            type *row = (type *)(rows + indices[at] * width + first);                   \
            double value = data[at];                                                    \
            if (adds_to_rows) {                                                         \
                row[0] += value * a;                                                    \
                if (count == 2) row[1] += value * b;                                    \
            } else {                                                                    \
                a += value * row[0], b += value * row[count - 1];                       \
            }                                                                           \
        }                                                                               \
        if (!adds_to_rows) kept[count - 1] = b, kept[0] = a;                            \
    }
#define DEFINE_WIDE(real, index)                                                     \
    INLINE void wide_##real##_##index(const real *data, const index *indices,        \
                                      ptrdiff_t n, double *given, double *rows,      \
                                      ptrdiff_t width, int adds_to_rows) {           \
        ptrdiff_t first = 0;                                                         \
        RUNS(Lanes, 2) RUNS(Lanes, 1) RUNS(double, 2) RUNS(double, 1)                \
    }
DEFINE_WIDE(float, int32_t)
DEFINE_WIDE(float, int64_t)
DEFINE_WIDE(double, int32_t)
DEFINE_WIDE(double, int64_t)

INLINE double sum_of(const double *a, ptrdiff_t n) {
    double s = 0;
    SUM_OF(s) for (ptrdiff_t i = 0; i < n; i++) s += a[i];
    return s;
}

INLINE double sum_of_distances(const double *a, const double *b, ptrdiff_t n) {
    double s = 0;
    SUM_OF(s) for (ptrdiff_t i = 0; i < n; i++) s += fabs(a[i] - b[i]);
    return s;
}

/* With d = now - before, the weighted sums of d d, d before and before before; before := now. */
INLINE void drift(const double *now, double *before, const double *weights, ptrdiff_t n,
                  double *out) {
    double p = 0, q = 0, r = 0;
    SUM_OF(p, q, r) for (ptrdiff_t i = 0; i < n; i++) {
        double b = before[i], d = now[i] - b;
        p += weights[i] * d * d, q += weights[i] * d * b, r += weights[i] * b * b;
        before[i] = now[i];
    }
    out[0] = p, out[1] = q, out[2] = r;
}

INLINE uint64_t to_bits(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
INLINE double from_bits(uint64_t b) { double x; memcpy(&x, &b, 8); return x; }

/* Adding this to a small double leaves the nearest integer in its low bits. */
#define ROUNDER 6755399441055744.0
/* log(2) in two parts; the first has few enough bits that its multiples are exact. */
#define LOG2_HEAD 0.693145751953125
#define LOG2_TAIL 1.42860682030941723212e-6

/* exp(x), with x held within 700 of zero: 2^k times a Taylor series in x - k log 2.
 * `rest` gets exp(x) - 1 - x, which keeps its digits near zero. */
INLINE double exp_and_rest(double x, double *rest) {
    double held = x < -700 ? -700 : x > 700 ? 700 : x;
    double rounded = held * 1.4426950408889634 + ROUNDER, k = rounded - ROUNDER;
    double r = held - k * LOG2_HEAD - k * LOG2_TAIL, s = r * r;
    double even = 1. / 2 + s * (1. / 24 + s * (1. / 720 + s * (1. / 40320
                  + s * (1. / 3628800 + s * (1. / 479001600)))));
    double odd = 1. / 6 + s * (1. / 120 + s * (1. / 5040 + s * (1. / 362880
                 + s * (1. / 39916800 + s * (1. / 6227020800.)))));
    double tail = s * (even + r * odd);
    double result = (1 + (r + tail)) * from_bits((to_bits(rounded) + 1023) << 52);
    *rest = k == 0 ? tail : result - 1 - x;
    return result;
}

INLINE double exp_held(double x) {
    double unused;
    return exp_and_rest(x, &unused);
}

/* log(1 + x) for x >= 0: with 1 + x = 2^k m and m near 1, k log 2 + 2 atanh((m - 1) / (m + 1)). */
INLINE double log1p_positive(double x) {
    uint64_t exponent = (to_bits((1 + x) * 1.4142135623730951) >> 52) - 1023;
    double k = from_bits(to_bits(ROUNDER) + exponent) - ROUNDER;
    double f = k == 0 ? x : from_bits(to_bits(1 + x) - (exponent << 52)) - 1;
    double t = f / (2 + f), s = t * t, q = s * s;
    double even = 1. / 3 + q * (1. / 7 + q * (1. / 11 + q * (1. / 15 + q * (1. / 19))));
    double odd = 1. / 5 + q * (1. / 9 + q * (1. / 13 + q * (1. / 17 + q * (1. / 21))));
    double result = k * LOG2_HEAD + (2 * t + (2 * t * s * (even + s * odd) + k * LOG2_TAIL));
    return x < 1e308 ? result : x;
}

#endif
