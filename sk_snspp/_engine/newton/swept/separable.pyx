"""A diagonal quadratic plus an elastic net, whose minimum has a closed form in each coefficient.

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

from ...kernels.simd cimport cloned
from ...penalties.elastic_net cimport ElasticNet, Terms, beyond, terms_of

# A feature's penalty: its subdifferential at zero, and its ridge.
cdef struct Shrinkage:
    double lower, upper, l2


cdef inline double _step(double stiffness) noexcept nogil:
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
        out[e] = _step(stiffness + own.l2) * beyond(pull, own.lower, own.upper)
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
                    cells[i, width + k] = _step(stiffness + own.l2)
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
                    steps[i, k] = (coef[i, k] != 0) * _step(self.unit * self.curvature[j, k] + l2)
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
            gain += moved * moved * _step(step) / 2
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
