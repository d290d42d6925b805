"""Gauss-Seidel sweeps over the rows of CSR, on the dual of a Newton step under a ridge.

Let the rows have slopes g and curvature H at the predictions z. Against slopes s, a coefficient
whose ridge is 1 / step is best at w(s) = step pull, where pull = -x's. The Newton step ends at the
s that solves the paper's equations

    s_i = g_i + H_i (x_i' w(s) - z_i).

A sweep solves each row's equation in turn, as in dual coordinate ascent (Shalev-Shwartz and Zhang,
2013). Its rate depends on the rows' own leverage, and not on how much the columns are correlated.
A feature's *cell* holds its pulls and then its steps. Each row ends with a one, for the last cell.
"""

import numpy as np

from ..kernels.simd cimport cloned, index, prefetch, real
from ..objective.loss cimport Curvature

cdef enum:
    CACHE_LINE = 64
    FETCHED_LINES = 16

# A row's numbers, one per output. `reach` is the derivative of the prediction in -s.
cdef struct Row:
    double* prediction
    double* reach
    double* change


cdef inline void _visit(double* cell, double x, Row row, Py_ssize_t width, bint moves) noexcept nogil:
    """Pass the row's change on to one feature, or else add that feature's part of the prediction."""
    cdef Py_ssize_t k
    for k in range(width):
        if moves:
            cell[k] -= x * row.change[k]
        else:
            row.prediction[k] += x * cell[width + k] * cell[k]
            row.reach[k] += x * cell[width + k] * x


cdef inline void _pass(
    const real* data, const index* indices, Py_ssize_t n, double[:, ::1] cells, Row row,
    Py_ssize_t width, bint moves,
) noexcept nogil:
    cdef Py_ssize_t at = 0, k, size = 2 * width
    cdef double* first = &cells[0, 0]
    cdef double prediction = 0, reach = 0
    for k in range(0 if moves else width):
        row.prediction[k] = row.reach[k] = 0
    # A second pair of sums hides the latency of the addition.
    cdef Row other = Row(&prediction, &reach, row.change) if width == 1 else row
    while at + 1 < n:
        _visit(first + indices[at] * size, data[at], row, width, moves)
        _visit(first + indices[at + 1] * size, data[at + 1], other, width, moves)
        at += 2
    if at < n:
        _visit(first + indices[at] * size, data[at], row, width, moves)
    _visit(&cells[cells.shape[0] - 1, 0], 1, row, width, moves)
    row.prediction[0] += prediction
    row.reach[0] += reach


cdef inline void _ask_for(const void* start, Py_ssize_t n_bytes) noexcept nogil:
    """Fetch the first part of a row; the processor goes on from there by itself."""
    cdef Py_ssize_t at
    for at in range(min(n_bytes // CACHE_LINE + 1, <Py_ssize_t>FETCHED_LINES)):
        prefetch(<const char*>start + at * CACHE_LINE)


cdef inline void _find_change(
    Row row, Py_ssize_t i, const double[:, :] z, const double[:, :] slope, Curvature curvature,
    const double[:, ::1] dual, Py_ssize_t width,
) noexcept nogil:
    """Solve (I + H diag(reach)) change = g + H (prediction - z) - s."""
    cdef Py_ssize_t k
    cdef double p, h, mean = 0, pulled = 0, held = 0
    if width == 1:
        h = curvature.diagonals[0, i]
        row.change[0] = slope[i, 0] + h * (row.prediction[0] - z[i, 0]) - dual[i, 0]
        row.change[0] /= 1 + h * row.reach[0]
        return
    # A softmax's H is a diagonal less a term of rank one, for Sherman and Morrison's formula.
    for k in range(width):
        mean += curvature.probabilities[k, i] * (row.prediction[k] - z[i, k])
    for k in range(width):
        p = curvature.probabilities[k, i]
        h = curvature.weights[i] * p
        row.change[k] = slope[i, k] + h * (row.prediction[k] - z[i, k] - mean) - dual[i, k]
        p /= 1 + h * row.reach[k]
        pulled, held = pulled + p * row.reach[k] * row.change[k], held + p
    for k in range(width):
        h = curvature.weights[i] * curvature.probabilities[k, i]
        row.change[k] = (row.change[k] + h * pulled / held) / (1 + h * row.reach[k])


cdef inline void _sweep(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] order, double[:, ::1] cells, const double[:, :] z,
    const double[:, :] slope, Curvature curvature, double[:, ::1] dual, double[:, ::1] aims,
    double* scratch, Py_ssize_t width,
) noexcept nogil:
    cdef Row row = Row(scratch, scratch + width, scratch + 2 * width)
    cdef Py_ssize_t i, k, n, place
    cdef const real* values
    cdef const index* columns
    for place in range(order.shape[0]):
        i = order[min(place + 1, order.shape[0] - 1)]
        if n := indptr[i + 1] - indptr[i]:
            _ask_for(&data[indptr[i]], n * sizeof(real))
            _ask_for(&indices[indptr[i]], n * sizeof(index))
        i = order[place]
        n = indptr[i + 1] - indptr[i]
        values, columns = &data[indptr[i]] if n else NULL, &indices[indptr[i]] if n else NULL
        _pass(values, columns, n, cells, row, width, False)
        _find_change(row, i, z, slope, curvature, dual, width)
        for k in range(width):
            dual[i, k] += row.change[k]
            aims[i, k] = row.prediction[k] - row.reach[k] * row.change[k]
        _pass(values, columns, n, cells, row, width, True)


cdef cloned _sweep_any(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] order, double[:, ::1] cells, const double[:, :] z,
    const double[:, :] slope, Curvature curvature, double[:, ::1] dual, double[:, ::1] aims,
    double* scratch,
) noexcept nogil:
    # Each call is compiled apart. With one output, a row's numbers then stay in registers.
    cdef double own[3]
    cdef Py_ssize_t width = dual.shape[1]
    if width == 1:
        _sweep(data, indices, indptr, order, cells, z, slope, curvature, dual, aims, own, 1)
    else:
        _sweep(data, indices, indptr, order, cells, z, slope, curvature, dual, aims, scratch, width)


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


def minimize(const double[:, ::1] cells, const double[:, ::1] coef):
    """Return w(s), and how far the ridge plus s'X w falls from `coef` to there."""
    cdef double[:, ::1] out = np.empty_like(coef)
    cdef Py_ssize_t j, k, width = out.shape[1]
    cdef double step, gain = 0
    with nogil:
        for j in range(out.shape[0]):
            for k in range(width):
                step = cells[j, width + k]
                out[j, k] = step * cells[j, k]
                gain += (out[j, k] - coef[j, k]) ** 2 / step if step > 0 else 0
    return np.asarray(out), gain / 2
