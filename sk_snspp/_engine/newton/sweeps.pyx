"""Gauss-Seidel sweeps over the rows of CSR, on the dual of a Newton step under a diagonal metric.

Let the rows have slopes g and curvature H at the predictions z. The step ends at the coefficients
w(s) that `separable` derives from the dual variable s, where s solves the paper's equations

    s_i = g_i + H_i (x_i' w(s) - z_i).

A sweep solves each row's equation in turn, as in dual coordinate ascent (Shalev-Shwartz and Zhang,
2013). Its rate depends on the rows' own leverage, and not on how much the columns are correlated.
Each row ends with a one, for the last of the `cells`.

A diagonal quadratic plus an elastic net, whose minimum has a closed form in each coefficient.

The quadratic is a stream's ledger, or zero in a fit. Let it have the gradient g and the curvature D
at w0, and a step the damping d. Against rows with slopes s, a coefficient with the thresholds
[lower, upper] and the ridge l2 is then best at

    w(s) = step beyond(pull, lower, upper),
    step = 1 / (D + d + l2),    pull = (D + d) w0 - g - x's.

Where no row touches it, that is the rule of FTRL-Proximal (McMahan et al., 2013). A feature's
*cell* holds its pulls, then its steps, and then its two thresholds if the penalty has kinks.
Coefficients and cells have a row per feature, and a last one for the intercept.
"""

import numpy as np

cimport cython
from libc.math cimport fabs

from ..kernels.simd cimport cloned, index, prefetch, real
from ..objective.loss cimport Curvature
from ..objective.penalty cimport ElasticNet, Terms, beyond, terms_of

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
# A feature's penalty: its subdifferential at zero, and its ridge.
cdef struct Shrinkage:
    double lower, upper, l2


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


cdef inline double _shrink(double stiffness) noexcept nogil:
    return 1 / stiffness if stiffness > 0 else 0


cdef inline void _follow(
    double* gradient, const double* curvature, const double* origin, double* out, Py_ssize_t n,
    double unit, Shrinkage own,
) noexcept nogil:
    """Do `follow` for a run of entries under the same penalty."""
    cdef Py_ssize_t e
    cdef double stiffness, pull
    for e in range(n):
        stiffness = unit * curvature[e]
        pull = stiffness * origin[e] - unit * gradient[e]
        out[e] = _shrink(stiffness + own.l2) * beyond(pull, own.lower, own.upper)
        gradient[e] += curvature[e] * (out[e] - origin[e])


cdef cloned _follow_any(
    Separable terms, const Py_ssize_t[::1] features, const double* scale,
    const double[:, ::1] origin, double[:, ::1] out,
) noexcept nogil:
    cdef Py_ssize_t i, j, n = features.shape[0], run = out.shape[1]
    if terms.is_uniform and not scale and n == terms.gradient.shape[0] - 1:
        n, run = 1, n * run
    for i in range(n):
        j = features[i]
        _follow(
            &terms.gradient[j, 0], &terms.curvature[j, 0], &origin[i, 0], &out[i, 0], run,
            terms.unit, terms.shrinkage(j, scale + i if scale else NULL)
        )


@cython.final
cdef class Separable:
    """The ledger's arrays, which count `unit` times, and the penalty of all columns.

    Methods take the `scale` of the listed features, or None for ones. The penalty is that of the
    coefficients times it, so a negative one turns a sign constraint round.
    """

    cdef double[:, ::1] gradient, curvature
    cdef double unit
    cdef ElasticNet net
    cdef Terms alike
    cdef bint is_uniform, has_intercept

    def __init__(self, gradient, curvature, double unit, ElasticNet net, bint has_intercept):
        self.gradient, self.curvature, self.unit = gradient, curvature, unit
        self.net, self.has_intercept, net.n_outputs = net, has_intercept, 1
        self.alike, self.is_uniform = terms_of(net, 0), net.rows.shape[0] == 1

    cdef inline Shrinkage shrinkage(self, Py_ssize_t feature, const double* scale) noexcept nogil:
        cdef Terms terms = self.alike if self.is_uniform else terms_of(self.net, feature)
        if not scale:
            return Shrinkage(terms.lower, terms.l1, terms.l2)
        cdef double a = terms.lower * scale[0], b = terms.l1 * scale[0]
        return Shrinkage(min(a, b), max(a, b), terms.l2 * scale[0] * scale[0])

    def cells(
        self, const Py_ssize_t[::1] features, const double[::1] scale, const double[:, ::1] origin,
        const double[::1] sizes, double damping,
    ):
        """Return the cells at s = 0, for w0 at the `origin` and d = sizes * damping."""
        cdef Py_ssize_t i, j, k, n = features.shape[0], width = origin.shape[1]
        cdef bint has_kinks = self.net.has_kinks, is_scaled = scale is not None
        cdef double[:, ::1] cells = np.empty((n + 1, 2 * (width + has_kinks)))
        cdef double stiffness
        cdef Shrinkage own
        with nogil:
            for i in range(n + 1):
                j, own = self.gradient.shape[0] - 1, Shrinkage(0, 0, 0)
                if i < n:
                    j = features[i]
                    own = self.shrinkage(j, &scale[i] if is_scaled else NULL)
                for k in range(width):
                    stiffness = self.unit * self.curvature[j, k] + damping * sizes[i]
                    cells[i, k] = stiffness * origin[i, k] - self.unit * self.gradient[j, k]
                    cells[i, width + k] = _shrink(stiffness + own.l2)
                if has_kinks:
                    cells[i, 2 * width], cells[i, 2 * width + 1] = own.lower, own.upper
            if not self.has_intercept:
                cells[n, :] = 0
        return np.asarray(cells)

    def follow(
        self, const Py_ssize_t[::1] features, const double[::1] scale, const double[:, ::1] origin
    ):
        """Move the ledger from the `origin` to its own minimum, and return that."""
        cdef double[:, ::1] out = np.empty_like(origin)
        cdef const double* scales = &scale[0] if scale is not None and features.shape[0] else NULL
        with nogil:
            _follow_any(self, features, scales, origin, out)
            out[features.shape[0], :] = origin[features.shape[0], :]
        return np.asarray(out)

    def absorb(
        self, const Py_ssize_t[::1] features, const double[::1] scale, const double[:, ::1] coef,
        const double[:, ::1] expansion, const Py_ssize_t[::1] places, double[:, ::1] model,
    ):
        """Move the ledger, and these `places` of the model, to `coef`; add the rows' expansion.

        Returns the features' 1 / (D + l2) after that; but zero where a coefficient is zero.
        """
        cdef Py_ssize_t i, j, k, place, n = features.shape[0], width = coef.shape[1]
        cdef double[:, ::1] steps = np.empty((n + 1, width))
        cdef double inverse = 1 / self.unit, moved, l2
        cdef bint is_scaled = scale is not None
        with nogil:
            for i in range(n + self.has_intercept):
                j, place, l2 = self.gradient.shape[0] - 1, model.shape[0] - 1, 0
                if i < n:
                    j, place = features[i], places[i]
                    l2 = self.shrinkage(j, &scale[i] if is_scaled else NULL).l2
                for k in range(width):
                    moved, model[place, k] = coef[i, k] - model[place, k], coef[i, k]
                    self.gradient[j, k] += self.curvature[j, k] * moved + inverse * expansion[i, k]
                    self.curvature[j, k] += inverse * expansion[i, width + k]
                    steps[i, k] = (coef[i, k] != 0) * _shrink(self.unit * self.curvature[j, k] + l2)
        return np.asarray(steps)[:n]


cdef inline double _minimize(
    const double[:, ::1] cells, const double[:, ::1] coef, double[:, ::1] out, Py_ssize_t width,
    bint has_kinks,
) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double excess, step, moved, lower = 0, upper = 0, gain = 0
    for j in range(out.shape[0]):
        if has_kinks:
            lower, upper = cells[j, 2 * width], cells[j, 2 * width + 1]
        for k in range(width):
            excess, step = beyond(cells[j, k], lower, upper), cells[j, width + k]
            out[j, k] = step * excess
            moved = out[j, k] - coef[j, k]
            gain += moved * moved * _shrink(step) / 2
            if has_kinks:
                gain += min(-lower, upper) * fabs(coef[j, k]) - (cells[j, k] - excess) * coef[j, k]
    return gain


cdef cloned _minimize_any(
    const double[:, ::1] cells, const double[:, ::1] coef, double[:, ::1] out, double* gain
) noexcept nogil:
    if cells.shape[1] == 2:
        gain[0] = _minimize(cells, coef, out, 1, False)
    else:
        gain[0] = _minimize(cells, coef, out, out.shape[1], cells.shape[1] > 2 * out.shape[1])


def minimize(const double[:, ::1] cells, const double[:, ::1] coef):
    """Return w(s), and how far ledger + damping + penalty + s'X w falls from `coef` to there."""
    cdef double[:, ::1] out = np.empty_like(coef)
    cdef double gain
    with nogil:
        _minimize_any(cells, coef, out, &gain)
    return np.asarray(out), gain
