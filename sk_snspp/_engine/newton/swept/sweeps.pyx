"""Gauss-Seidel sweeps over the rows of CSR, on the dual of a Newton step under a diagonal metric.

Let the rows have slopes g and curvature H at the predictions z. The step ends at the coefficients
w(s) that `separable` derives from the dual variable s, where s solves the paper's equations

    s_i = g_i + H_i (x_i' w(s) - z_i).

A sweep solves each row's equation in turn, as in dual coordinate ascent (Shalev-Shwartz and Zhang,
2013). Its rate depends on the rows' own leverage, and not on how much the columns are correlated.
Each row ends with a one, for the last of the `cells`.
"""

import numpy as np

from libc.math cimport fabs

from ...kernels.pointwise cimport Curvature
from ...kernels.simd cimport cloned, index, prefetch, real
from ...penalties.elastic_net cimport beyond

cdef enum:
    # A row's equation is piecewise linear, and Newton's method ends within a few of its pieces.
    MAX_PIECES = 8
    CACHE_LINE = 64
    FETCHED_LINES = 16

# The share of its first residual at which a row is left; later rows disturb it by more.
cdef double ROUGH = 0.1

# A row's numbers, one per output. `reach` is the derivative of the prediction in -s.
cdef struct Row:
    double* prediction
    double* reach
    double* change


cdef inline void _visit(
    double* cell, double x, Row row, Py_ssize_t width, bint has_kinks, bint moves, bint reads
) noexcept nogil:
    """Pass the row's change on to one feature, and add that feature's part of the prediction."""
    cdef Py_ssize_t k
    cdef double excess, step, lower = 0, upper = 0
    cdef int is_free
    if has_kinks:
        lower, upper = cell[2 * width], cell[2 * width + 1]
    for k in range(width):
        if moves:
            cell[k] -= x * row.change[k]
        if reads:
            excess, step = beyond(cell[k], lower, upper) if has_kinks else cell[k], cell[width + k]
            row.prediction[k] += x * step * excess
            # As a factor, since a branch could not be predicted.
            is_free = (not has_kinks) | (cell[k] <= lower) | (cell[k] >= upper)
            row.reach[k] += x * step * x * is_free


cdef inline void _pass(
    const real* data, const index* indices, Py_ssize_t n, double[:, ::1] cells, Row row,
    Py_ssize_t width, bint has_kinks, bint moves, bint reads,
) noexcept nogil:
    cdef Py_ssize_t at = 0, k, size = 2 * (width + has_kinks)
    cdef double* first = &cells[0, 0]
    cdef double prediction = 0, reach = 0
    for k in range(width * reads):
        row.prediction[k] = row.reach[k] = 0
    # A second pair of sums hides the latency of the addition.
    cdef Row other = Row(&prediction, &reach, row.change) if width == 1 else row
    while at + 1 < n:
        _visit(first + indices[at] * size, data[at], row, width, has_kinks, moves, reads)
        _visit(first + indices[at + 1] * size, data[at + 1], other, width, has_kinks, moves, reads)
        at += 2
    if at < n:
        _visit(first + indices[at] * size, data[at], row, width, has_kinks, moves, reads)
    _visit(&cells[cells.shape[0] - 1, 0], 1, row, width, has_kinks, moves, reads)
    row.prediction[0] += prediction
    row.reach[0] += reach


cdef inline void _ask_for(const void* start, Py_ssize_t n_bytes) noexcept nogil:
    """Fetch the first part of a row; the processor goes on from there by itself."""
    cdef Py_ssize_t at
    for at in range(min(n_bytes // CACHE_LINE + 1, <Py_ssize_t>FETCHED_LINES)):
        prefetch(<const char*>start + at * CACHE_LINE)


cdef inline double _find_change(
    Row row, Py_ssize_t i, const double[:, :] z, const double[:, :] slope, Curvature curvature,
    const double[:, ::1] dual, Py_ssize_t width,
) noexcept nogil:
    """Solve (I + H diag(reach)) change = g + H (prediction - z) - s; return that side's size."""
    cdef Py_ssize_t k
    cdef double p, h, mean = 0, size = 0, pulled = 0, held = 0
    if width == 1:
        h = curvature.diagonals[0, i]
        size = slope[i, 0] + h * (row.prediction[0] - z[i, 0]) - dual[i, 0]
        row.change[0] = size / (1 + h * row.reach[0])
        return fabs(size)
    # A softmax's H is a diagonal less a term of rank one, for Sherman and Morrison's formula.
    for k in range(width):
        mean += curvature.probabilities[k, i] * (row.prediction[k] - z[i, k])
    for k in range(width):
        p = curvature.probabilities[k, i]
        h = curvature.weights[i] * p
        row.change[k] = slope[i, k] + h * (row.prediction[k] - z[i, k] - mean) - dual[i, k]
        size += fabs(row.change[k])
        p /= 1 + h * row.reach[k]
        pulled, held = pulled + p * row.reach[k] * row.change[k], held + p
    for k in range(width):
        h = curvature.weights[i] * curvature.probabilities[k, i]
        row.change[k] = (row.change[k] + h * pulled / held) / (1 + h * row.reach[k])
    return size


cdef inline void _sweep(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] order, double[:, ::1] cells, const double[:, :] z,
    const double[:, :] slope, Curvature curvature, double[:, ::1] dual, double[:, ::1] aims,
    double* scratch, Py_ssize_t width, bint has_kinks,
) noexcept nogil:
    cdef Row row = Row(scratch, scratch + width, scratch + 2 * width)
    cdef Py_ssize_t i, k, n, place
    cdef const real* values
    cdef const index* columns
    cdef double first
    for place in range(order.shape[0]):
        i = order[min(place + 1, order.shape[0] - 1)]
        if n := indptr[i + 1] - indptr[i]:
            _ask_for(&data[indptr[i]], n * sizeof(real))
            _ask_for(&indices[indptr[i]], n * sizeof(index))
        i = order[place]
        n = indptr[i + 1] - indptr[i]
        values, columns = &data[indptr[i]] if n else NULL, &indices[indptr[i]] if n else NULL
        _pass(values, columns, n, cells, row, width, has_kinks, False, True)
        first = _find_change(row, i, z, slope, curvature, dual, width)
        for _ in range(MAX_PIECES):
            for k in range(width):
                dual[i, k] += row.change[k]
                aims[i, k] = row.prediction[k] - row.reach[k] * row.change[k]
            _pass(values, columns, n, cells, row, width, has_kinks, True, has_kinks)
            if not (
                has_kinks and _find_change(row, i, z, slope, curvature, dual, width) > ROUGH * first
            ):
                break


cdef cloned _sweep_any(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] order, double[:, ::1] cells, const double[:, :] z,
    const double[:, :] slope, Curvature curvature, double[:, ::1] dual, double[:, ::1] aims,
    double* scratch,
) noexcept nogil:
    # Each call is compiled apart. With one output, a row's numbers then stay in registers.
    cdef double own[3]
    cdef Py_ssize_t width = dual.shape[1]
    cdef bint has_kinks = cells.shape[1] > 2 * width
    if width == 1 and has_kinks:
        _sweep(data, indices, indptr, order, cells, z, slope, curvature, dual, aims, own, 1, True)
    elif width == 1:
        _sweep(data, indices, indptr, order, cells, z, slope, curvature, dual, aims, own, 1, False)
    elif has_kinks:
        _sweep(
            data, indices, indptr, order, cells, z, slope, curvature, dual, aims, scratch, width,
            True
        )
    else:
        _sweep(
            data, indices, indptr, order, cells, z, slope, curvature, dual, aims, scratch, width,
            False
        )


def sweep(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] order, double[:, ::1] cells, const double[:, :] z,
    const double[:, :] slope, Curvature curvature, double[:, ::1] dual, double[:, ::1] aims,
):
    """Update these rows' s, the `dual`, and the cells; set `aims` to t with s = g + H (t - z)."""
    cdef double[::1] scratch = np.empty(3 * dual.shape[1])
    with nogil:
        _sweep_any(
            data, indices, indptr, order, cells, z, slope, curvature, dual, aims, &scratch[0]
        )


cdef inline void _expand(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const double[:, ::1] slope, const double[:, ::1] curvature, double[:, ::1] out,
    Py_ssize_t width,
) noexcept nogil:
    cdef Py_ssize_t i, at, k
    cdef double x
    cdef double* sums
    for i in range(slope.shape[0]):
        for at in range(indptr[i], indptr[i + 1]):
            x, sums = data[at], &out[indices[at], 0]
            for k in range(width):
                sums[k] += x * slope[i, k]
                sums[width + k] += x * x * curvature[i, k]
        for k in range(width):
            out[out.shape[0] - 1, k] += slope[i, k]
            out[out.shape[0] - 1, width + k] += curvature[i, k]


cdef cloned _expand_any(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const double[:, ::1] slope, const double[:, ::1] curvature, double[:, ::1] out,
) noexcept nogil:
    if slope.shape[1] == 1:
        _expand(data, indices, indptr, slope, curvature, out, 1)
    else:
        _expand(data, indices, indptr, slope, curvature, out, slope.shape[1])


def expansion(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const double[:, ::1] slope, const double[:, ::1] curvature, Py_ssize_t n_columns,
):
    """Return the rows' gradient, and beside it the diagonal of their Hessian."""
    cdef double[:, ::1] out = np.zeros((n_columns + 1, 2 * slope.shape[1]))
    with nogil:
        _expand_any(data, indices, indptr, slope, curvature, out)
    return np.asarray(out)
