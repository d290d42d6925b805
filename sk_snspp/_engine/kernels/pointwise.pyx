"""The arithmetic of the losses: for one row inside a compiled loop, and for many at once."""

from libc.math cimport exp, fabs

from .simd cimport cloned, dot4_double, exp_negative, log1p_positive

cdef enum:
    CHUNK = 256

# Unweighted results for a chunk of rows. The terms are those of `losses.base.Sums`.
cdef struct Chunk:
    double terms[4][CHUNK]
    double slope[CHUNK]
    double curvature[CHUNK]


cdef class RowLoss:
    """A loss as the stochastic gradient loop sees it."""

    cdef void slope(
        self, const double* prediction, Py_ssize_t n_outputs, double y, double* out
    ) noexcept nogil:
        pass


cdef class ScalarLoss(RowLoss):
    """A loss of one prediction per row."""

    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil:
        pass

    def evaluate(
        self, const double[:, ::1] z, const double[::1] y, const double[::1] weights,
        double[:, ::1] slope, double[:, ::1] curvature,
    ):
        """Write the weighted slopes and curvatures, and return the four weighted sums."""
        cdef Chunk chunk
        cdef double part[4]
        cdef double sums[4]
        cdef Py_ssize_t start = 0, i, n
        cdef double* first
        cdef double* second
        sums[:] = [0, 0, 0, 0]
        with nogil:
            while start < z.shape[0]:
                n = min(<Py_ssize_t>CHUNK, z.shape[0] - start)
                self.fill(&z[start, 0], &y[start], n, &chunk)
                dot4_double(chunk.terms[0], chunk.terms[1], chunk.terms[2], chunk.terms[3],
                            &weights[start], n, part)
                for i in range(4):
                    sums[i] += part[i]
                first, second = &slope[start, 0], &curvature[start, 0]
                for i in range(n):
                    first[i] = weights[start + i] * chunk.slope[i]
                    second[i] = weights[start + i] * chunk.curvature[i]
                start += n
        return sums


cdef class Logistic(ScalarLoss):
    """log(1 + exp(-margin)), for y in {0, 1}."""

    cdef void slope(
        self, const double* prediction, Py_ssize_t n_outputs, double y, double* out
    ) noexcept nogil:
        cdef double sign = 2 * y - 1
        out[0] = -sign / (1 + exp(sign * prediction[0]))

    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil:
        _fill_logistic(z, y, n, out)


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


cdef class StudentT(ScalarLoss):
    """log(1 + (residual / width)^2).

    Its curvature is kept above `floor` times that of the tightest quadratic majorant, so a
    floor of -1 leaves it exact.
    """

    cdef double width, floor

    def __init__(self, double width, double floor):
        self.width, self.floor = width, floor

    cdef void slope(
        self, const double* prediction, Py_ssize_t n_outputs, double y, double* out
    ) noexcept nogil:
        cdef double r = (prediction[0] - y) / self.width
        out[0] = 2 * r / (1 + r * r) / self.width

    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil:
        _fill_student_t(z, y, n, 1 / self.width, self.floor, out)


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
