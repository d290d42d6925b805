"""The logistic losses, and their part of the duality gap.

For predictions z by class, the loss is log(sum_k exp(z_k)) - z_y. With p = softmax(z), its slopes
are p - e_y and its Hessian is diag(p) - p p'. Two classes have z = (0, z_1).
"""

import numpy as np

from libc.math cimport exp, fabs, log, log1p

from ..._engine.kernels.simd cimport cloned, exp_held, log1p_positive
from ..._engine.objective.loss cimport CHUNK, Balance, Chunk, Curvature, Loss, Sums, add_up

# The statistics: the odds (1 - p_y) / p_y against the true class, and whether p_y <= 1/2.
cdef enum:
    ODDS, MISSED


cdef class Classes(Loss):
    """The negative log-probability of a row's class, y being the class's index.

    A dual point is a row of class probabilities per row of X, and its value their mean entropy.
    """

    cdef const double[::1] frequencies

    def __init__(self, *, frequencies):
        self.frequencies = np.array(frequencies)
        self.fields, self.has_dual = {"frequencies": np.asarray(frequencies).tolist()}, True
        self.has_asymptote = True

    cdef bint shows_no_optimum(self, Sums sums) noexcept nogil:
        return sums.statistics[<int>MISSED] == 0 and self.frequencies.shape[0] > 1

    cdef inline double surplus_of(self, const double[::1] surplus, Py_ssize_t k) noexcept nogil:
        """Two classes have one output, which is the second's."""
        if surplus.shape[0] == self.frequencies.shape[0]:
            return surplus[k]
        return surplus[0] if k else -surplus[0]

    cdef Balance balance(self, const double[::1] surplus) noexcept nogil:
        """Mix each row's probabilities p with constant ones c, to match the class frequencies f.

        The mixture is (p + odds c) / (1 + odds), with c = f - surplus / odds. `odds` is twice the
        least value for which c >= 0.
        """
        cdef Py_ssize_t k
        cdef double odds = 0, entropy = 0, probability
        for k in range(self.frequencies.shape[0]):
            odds = max(odds, 2 * self.surplus_of(surplus, k) / self.frequencies[k])
        if odds == 0:
            return Balance(1, 0, 0)
        for k in range(self.frequencies.shape[0]):
            probability = self.frequencies[k] - self.surplus_of(surplus, k) / odds
            entropy -= probability * log(probability)
        return Balance(1 / (1 + odds), odds / (1 + odds), odds / (1 + odds) * entropy)

    cdef double divergence(self, Sums sums, double rest) noexcept nogil:
        """The gap is a Kullback-Leibler divergence, so at most log(1 + rest^2 mean(odds))."""
        return min(rest * sums.value, log1p(rest * rest * sums.statistics[<int>ODDS]))


cdef cloned _fill_logistic(const double* z, const double* y, int n, Chunk* out) noexcept nogil:
    cdef int i
    cdef double sign, margin, decay, larger, miss
    # Apart, the two series are short enough for the processor to overlap several rows.
    for i in range(n):
        out.curvature[i] = exp_held(-fabs(z[i]))
    for i in range(n):
        out.value[i] = log1p_positive(out.curvature[i])
    for i in range(n):
        sign = 2 * y[i] - 1
        margin, decay = sign * z[i], out.curvature[i]
        larger = 1 / (1 + decay)
        miss = decay * larger if margin > 0 else larger
        out.slope[i] = -sign * miss
        out.curvature[i] = decay * larger * larger
        out.value[i] -= 0 if margin > 0 else margin
        out.statistics[<int>ODDS][i] = decay if margin > 0 else 1 / decay
        out.statistics[<int>MISSED][i] = 0. if margin > 0 else 1.


cdef class Binary(Classes):
    """log(1 + exp(-margin)), for y in {0, 1}."""

    def __init__(self, *, frequencies):
        Classes.__init__(self, frequencies=frequencies)
        self.smoothness, self.null_intercept = 0.25, np.log([frequencies[1] / frequencies[0]])

    cdef void slope(
        self, const double* prediction, Py_ssize_t n_outputs, double y, double* out
    ) noexcept nogil:
        cdef double sign = 2 * y - 1
        out[0] = -sign / (1 + exp(sign * prediction[0]))

    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil:
        _fill_logistic(z, y, n, out)


cdef cloned _respond_multinomial(
    const double[:, ::1] z, const double* y, const double* weights, Py_ssize_t start, Py_ssize_t n,
    double[:, ::1] slope, Curvature curvature, Sums* sums,
) noexcept nogil:
    cdef Chunk chunk
    cdef double top[CHUNK]
    cdef double lag[CHUNK]
    cdef double actual[CHUNK]
    cdef double rivals[CHUNK]
    cdef double inverse[CHUNK]
    cdef double pull[CHUNK]
    cdef const double* scores
    cdef double* out
    cdef double* diagonal
    cdef double* shares
    cdef double label, p, miss, slope_k
    cdef Py_ssize_t i, k, n_outputs = z.shape[0]
    for i in range(n):
        top[i], lag[i], actual[i], rivals[i], chunk.squared_slope[i] = z[0, start + i], 0, 0, 0, 0
    for k in range(n_outputs):
        scores = &z[k, start]
        for i in range(n):
            top[i] = scores[i] if scores[i] > top[i] else top[i]
    # Summing the rivals apart keeps the digits of a loss that is close to zero.
    for k in range(n_outputs):
        scores, out, label = &z[k, start], &slope[k, start], k
        for i in range(n):
            out[i] = exp_held(scores[i] - top[i])
            lag[i] += top[i] - scores[i] if y[i] == label else 0
            actual[i] += out[i] if y[i] == label else 0
            rivals[i] += 0 if y[i] == label else out[i]
    for i in range(n):
        inverse[i] = 1 / (actual[i] + rivals[i])
        chunk.value[i] = lag[i] + log1p_positive(rivals[i] + (actual[i] - 1))
        chunk.statistics[<int>ODDS][i] = rivals[i] / actual[i]
        chunk.statistics[<int>MISSED][i] = 0. if lag[i] + rivals[i] * (rivals[i] >= 1) == 0 else 1.
        # Caution adds s s' (1 / 2v - 1 / odds) to the Hessian, for slopes s and a loss v. Moving
        # the probabilities this far towards the label adds about that.
        pull[i] = 1 / (2 * chunk.value[i]) - actual[i] / rivals[i] if rivals[i] > actual[i] else 0
        pull[i] = curvature.caution * min(max(pull[i], 0.), 0.5)
    for k in range(n_outputs):
        out, diagonal, label = &slope[k, start], &curvature.diagonals[k, start], k
        shares = &curvature.probabilities[k, start] if n_outputs > 1 else top
        for i in range(n):
            p = out[i] * inverse[i]
            miss = rivals[i] * inverse[i] if y[i] == label else 1 - p
            slope_k = -miss if y[i] == label else p
            shares[i] = p - pull[i] * slope_k
            diagonal[i] = weights[i] * shares[i] * (miss + pull[i] * slope_k)
            chunk.squared_slope[i] += slope_k * slope_k
            out[i] = weights[i] * slope_k
    add_up(&chunk, weights, n, sums)


cdef class Softmax(Classes):
    """logsumexp(prediction) - prediction[y]."""

    def __init__(self, *, frequencies):
        Classes.__init__(self, frequencies=frequencies)
        logs = np.log(frequencies)
        self.smoothness, self.n_outputs, self.null_intercept = 0.5, len(logs), logs - logs.mean()

    cdef void slope(
        self, const double* prediction, Py_ssize_t n_outputs, double y, double* out
    ) noexcept nogil:
        cdef Py_ssize_t k
        cdef double top = prediction[0], total = 0
        for k in range(n_outputs):
            top = max(top, prediction[k])
        for k in range(n_outputs):
            out[k] = exp(prediction[k] - top)
            total += out[k]
        for k in range(n_outputs):
            out[k] /= total
        out[<Py_ssize_t>y] -= 1

    cdef void respond_to_chunk(
        self, const double[:, ::1] z, const double* y, Py_ssize_t start, int n,
        double[:, ::1] slope, Curvature curvature, Sums* sums,
    ) noexcept nogil:
        _respond_multinomial(z, y, &curvature.weights[start], start, n, slope, curvature, sums)
