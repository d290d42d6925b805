"""The arithmetic of the losses: for one row inside a compiled loop, and for many at once.

For many rows, predictions and slopes have a row per output, so that loops over X's rows vectorise.
"""

import numpy as np

cimport cython
from libc.math cimport exp, fabs

from .simd cimport cloned, dot4_double, exp_negative, log1p_positive, sum_of, sum_of_distances


cdef cloned _multiply(Curvature curvature, double[:, ::1] V) noexcept nogil:
    cdef Py_ssize_t i, k, n = V.shape[1]
    if V.shape[0] == 1:
        for i in range(n):
            V[0, i] *= curvature.own[0, i]
        return
    for i in range(n):
        curvature.scratch[i] = 0
    for k in range(V.shape[0]):
        for i in range(n):
            curvature.scratch[i] += curvature.probabilities[k, i] * V[k, i]
    for k in range(V.shape[0]):
        for i in range(n):
            V[k, i] -= curvature.scratch[i]
            V[k, i] *= curvature.weights[i] * curvature.probabilities[k, i]


cdef cloned _compare(const double[:, ::1] a, const double[:, ::1] b, double* out) noexcept nogil:
    """Write the sum of a, and that of its distances from b."""
    cdef Py_ssize_t size = a.shape[0] * a.shape[1]
    out[0] = out[1] = 0
    if size:
        out[0] = sum_of(&a[0, 0], size)
        if &a[0, 0] != &b[0, 0]:
            out[1] = sum_of_distances(&a[0, 0], &b[0, 0], size)


@cython.final
cdef class Curvature:
    """Each row's weighted Hessian in its predictions.

    `own` is its diagonal. With several outputs it is `weight * (diag(p) - p p')`.
    """

    def __init__(self, weights, Py_ssize_t n_outputs):
        self.weights, self.own = weights, np.empty((n_outputs, len(weights)))
        if n_outputs > 1:
            self.probabilities = np.empty((n_outputs, len(weights)))
            self.scratch = np.empty(len(weights))

    @property
    def diagonal(self):
        """The diagonal, with a column per output."""
        return np.asarray(self.own).T

    def apply(self, V):
        """Return the product with a vector that has a column per output."""
        product = np.array(V.T, order="C")
        self.multiply(product)
        return product.T

    cdef void multiply(self, double[:, ::1] V) noexcept nogil:
        _multiply(self, V)

    cdef double average(self) noexcept nogil:
        """Return the weighted mean of the diagonal over rows and outputs."""
        cdef double sums[2]
        _compare(self.own, self.own, sums)
        return sums[0] / self.own.shape[0]

    cdef double distance(self, Curvature other) noexcept nogil:
        """Return the relative difference of the diagonals."""
        cdef double sums[2]
        _compare(self.own, other.own, sums)
        return sums[1] / sums[0]

    cdef void assign(self, Curvature other) noexcept nogil:
        self.own[:, :] = other.own
        if self.own.shape[0] > 1:
            self.probabilities[:, :] = other.probabilities


cdef class RowLoss:
    """A loss of one row's predictions."""

    cdef void slope(
        self, const double* prediction, Py_ssize_t n_outputs, double y, double* out
    ) noexcept nogil:
        """Write one row's unweighted slopes."""

    cdef Sums respond(
        self, const double[:, ::1] z, const double[::1] y, double[:, ::1] slope, Curvature curvature
    ) noexcept nogil:
        """Write the slopes and the curvature under the curvature's weights, and return the sums."""

    def evaluate(self, predictions, const double[::1] y, weights):
        """Return the sums, the weighted slopes and the curvature; outputs are columns here."""
        cdef const double[:, ::1] z = np.ascontiguousarray(predictions.T)
        cdef Curvature curvature = Curvature(weights, z.shape[0])
        slope = np.empty((z.shape[0], z.shape[1]))
        cdef double[:, ::1] out = slope
        cdef Sums sums
        with nogil:
            sums = self.respond(z, y, out, curvature)
        return np.array(totals_of(sums)), slope.T, curvature


@cython.final
cdef class Slopes:
    """Each row's weighted slope, for one output, given its prediction less an offset."""

    def __init__(self, RowLoss loss, y, weights, offsets):
        self.loss, self.y, self.weights, self.offsets = loss, y, weights, offsets

    cdef double at(self, Py_ssize_t row, double product) noexcept nogil:
        cdef double slope, prediction = product + self.offsets[row]
        self.loss.slope(&prediction, 1, self.y[row], &slope)
        return self.weights[row] * slope


cdef inline void _add_terms(
    Chunk* chunk, const double* weights, Py_ssize_t n, Sums* sums
) noexcept nogil:
    cdef double part[4]
    dot4_double(chunk.terms[0], chunk.terms[1], chunk.terms[2], chunk.terms[3], weights, n, part)
    sums.value += part[0]
    sums.squared_slope += part[1]
    sums.first += part[2]
    sums.second += part[3]


cdef cloned _weigh(
    Chunk* chunk, const double* weights, Py_ssize_t n, double* slope, double* curvature, Sums* sums
) noexcept nogil:
    cdef Py_ssize_t i
    _add_terms(chunk, weights, n, sums)
    for i in range(n):
        slope[i], curvature[i] = weights[i] * chunk.slope[i], weights[i] * chunk.curvature[i]


cdef class ScalarLoss(RowLoss):
    """A loss of one prediction per row."""

    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil:
        pass

    cdef Sums respond(
        self, const double[:, ::1] z, const double[::1] y, double[:, ::1] slope, Curvature curvature
    ) noexcept nogil:
        cdef Chunk chunk
        cdef Sums sums = Sums(0, 0, 0, 0)
        cdef Py_ssize_t start = 0, n
        while start < z.shape[1]:
            n = min(<Py_ssize_t>CHUNK, z.shape[1] - start)
            self.fill(&z[0, start], &y[start], n, &chunk)
            _weigh(
                &chunk, &curvature.weights[start], n, &slope[0, start], &curvature.own[0, start],
                &sums
            )
            start += n
        return sums


cdef cloned _fill_logistic(const double* z, const double* y, int n, Chunk* out) noexcept nogil:
    cdef int i
    cdef double sign, margin, decay, larger, miss
    for i in range(n):
        sign = 2 * y[i] - 1
        margin = sign * z[i]
        decay = exp_negative(-fabs(margin))
        larger = 1 / (1 + decay)
        miss = decay * larger if margin > 0 else larger
        out.slope[i] = -sign * miss
        out.curvature[i] = decay * larger * larger
        out.terms[0][i] = log1p_positive(decay) - (0 if margin > 0 else margin)
        out.terms[1][i] = miss * miss
        out.terms[2][i] = decay if margin > 0 else 1 / decay
        out.terms[3][i] = 0. if margin > 0 else 1.


cdef class Logistic(ScalarLoss):
    """log(1 + exp(-margin)), for y in {0, 1}."""

    cdef void slope(
        self, const double* prediction, Py_ssize_t n_outputs, double y, double* out
    ) noexcept nogil:
        cdef double sign = 2 * y - 1
        out[0] = -sign / (1 + exp(sign * prediction[0]))

    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil:
        _fill_logistic(z, y, n, out)


cdef cloned _fill_student_t(
    const double* z, const double* y, int n, double inverse, double floor, Chunk* out
) noexcept nogil:
    cdef int i
    cdef double r, near, far, bend
    for i in range(n):
        r = (z[i] - y[i]) * inverse
        near = 1 / (1 + r * r)
        far = r * near * r
        bend = near - far
        out.slope[i] = 2 * r * near * inverse
        out.curvature[i] = 2 * near * inverse * inverse * (bend if bend > floor else floor)
        out.terms[0][i] = log1p_positive(r * r)
        out.terms[1][i] = out.slope[i] * out.slope[i]
        out.terms[2][i] = far
        out.terms[3][i] = far * near


cdef class StudentT(ScalarLoss):
    """log(1 + (residual / width)^2).

    Its curvature is kept above `floor` times that of the tightest quadratic majorant, so a
    floor of -1 leaves it exact.
    """

    def __init__(self, double width, double floor):
        self.width, self.floor = width, floor

    cdef void slope(
        self, const double* prediction, Py_ssize_t n_outputs, double y, double* out
    ) noexcept nogil:
        cdef double r = (prediction[0] - y) / self.width
        out[0] = 2 * r / (1 + r * r) / self.width

    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil:
        _fill_student_t(z, y, n, 1 / self.width, self.floor, out)


cdef cloned _respond_multinomial(
    const double[:, ::1] z, const double* y, const double* weights, Py_ssize_t start, Py_ssize_t n,
    double[:, ::1] slope, Curvature curvature, Sums* sums,
) noexcept nogil:
    cdef Chunk chunk
    cdef double top[CHUNK]
    cdef double lag[CHUNK]
    cdef double own[CHUNK]
    cdef double rivals[CHUNK]
    cdef double inverse[CHUNK]
    cdef const double* scores
    cdef double* out
    cdef double* bends
    cdef double label, p, miss
    cdef Py_ssize_t i, k, n_outputs = z.shape[0]
    for i in range(n):
        top[i], lag[i], own[i], rivals[i], chunk.terms[1][i] = z[0, start + i], 0, 0, 0, 0
    for k in range(n_outputs):
        scores = &z[k, start]
        for i in range(n):
            top[i] = scores[i] if scores[i] > top[i] else top[i]
    # Summing the rivals apart keeps the digits of a loss that is close to zero.
    for k in range(n_outputs):
        scores, out, label = &z[k, start], &slope[k, start], k
        for i in range(n):
            out[i] = exp_negative(scores[i] - top[i])
            lag[i] += top[i] - scores[i] if y[i] == label else 0
            own[i] += out[i] if y[i] == label else 0
            rivals[i] += 0 if y[i] == label else out[i]
    for i in range(n):
        inverse[i] = 1 / (own[i] + rivals[i])
        chunk.terms[0][i] = lag[i] + log1p_positive(rivals[i] + (own[i] - 1))
        chunk.terms[2][i] = rivals[i] / own[i]
        chunk.terms[3][i] = 0. if lag[i] + rivals[i] * (rivals[i] >= 1) == 0 else 1.
    for k in range(n_outputs):
        out, bends, label = &slope[k, start], &curvature.own[k, start], k
        if n_outputs > 1:
            for i in range(n):
                curvature.probabilities[k, start + i] = out[i] * inverse[i]
        for i in range(n):
            p = out[i] * inverse[i]
            miss = rivals[i] * inverse[i] if y[i] == label else 1 - p
            bends[i] = weights[i] * p * miss
            p = -miss if y[i] == label else p
            chunk.terms[1][i] += p * p
            out[i] = weights[i] * p
    _add_terms(&chunk, weights, n, sums)


cdef class Multinomial(RowLoss):
    """logsumexp(prediction) - prediction[y]."""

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

    cdef Sums respond(
        self, const double[:, ::1] z, const double[::1] y, double[:, ::1] slope, Curvature curvature
    ) noexcept nogil:
        cdef Sums sums = Sums(0, 0, 0, 0)
        cdef Py_ssize_t start = 0, n
        while start < z.shape[1]:
            n = min(<Py_ssize_t>CHUNK, z.shape[1] - start)
            _respond_multinomial(
                z, &y[start], &curvature.weights[start], start, n, slope, curvature, &sums
            )
            start += n
        return sums
