# The products with one line of a compressed matrix: its entries from `at` to `end`.
# If `data` is NULL, all are one.

from libc.stdint cimport int32_t

from ..kernels.simd cimport index, real


cdef inline double value(const real* data, Py_ssize_t at) noexcept nogil:
    return data[at] if data else 1


cdef inline double line_dot(
    const real* data, const index* indices, Py_ssize_t at, Py_ssize_t end, const double* v
) noexcept nogil:
    # Four sums hide the latency of the addition.
    cdef double a = 0, b = 0, c = 0, d = 0
    while at + 3 < end:
        a += value(data, at) * v[indices[at]]
        b += value(data, at + 1) * v[indices[at + 1]]
        c += value(data, at + 2) * v[indices[at + 2]]
        d += value(data, at + 3) * v[indices[at + 3]]
        at += 4
    for at in range(at, end):
        a += value(data, at) * v[indices[at]]
    return (a + b) + (c + d)


cdef inline void add_line(
    const real* data, const index* indices, Py_ssize_t at, Py_ssize_t end, double factor,
    double* total,
) noexcept nogil:
    while at + 3 < end:
        total[indices[at]] += factor * value(data, at)
        total[indices[at + 1]] += factor * value(data, at + 1)
        total[indices[at + 2]] += factor * value(data, at + 2)
        total[indices[at + 3]] += factor * value(data, at + 3)
        at += 4
    for at in range(at, end):
        total[indices[at]] += factor * value(data, at)


cdef inline void add_outer(
    const int32_t* places, const double* values, Py_ssize_t n, double[:, ::1] out
) noexcept nogil:
    """Add a line's outer product, two of its rows at a time; rising places fill the upper half."""
    cdef Py_ssize_t a, b, j
    cdef double u, v, w
    cdef double* first
    cdef double* second
    for a in range(0, n - 1, 2):
        first, second, u, v = &out[places[a], 0], &out[places[a + 1], 0], values[a], values[a + 1]
        first[places[a]] += u * u
        for b in range(a + 1, n):
            j, w = places[b], values[b]
            first[j] += u * w
            second[j] += v * w
    if n & 1:
        out[places[n - 1], places[n - 1]] += values[n - 1] * values[n - 1]
