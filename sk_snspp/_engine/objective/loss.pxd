cimport cython

from ..kernels.simd cimport dot4_double
from ..kernels.team cimport Task, Team
from .penalty cimport Parts

cdef enum:
    CHUNK = 256
    MAX_PARAMETERS = 2

# Weighted sums over the rows. Each loss names its own statistics, and no one else reads them.
cdef struct Sums:
    double value
    double squared_slope
    double statistics[2]

# Unweighted results for a chunk of rows.
cdef struct Chunk:
    double value[CHUNK]
    double squared_slope[CHUNK]
    double statistics[2][CHUNK]
    double slope[CHUNK]
    double curvature[CHUNK]

# How slopes that do not sum to zero become a dual point; see `Loss.balance`.
cdef struct Balance:
    double kept
    double constant
    double value


cdef inline Sums sums_of(given):
    """Translate Python's `Sums`."""
    cdef Sums sums
    sums.value, sums.squared_slope, (sums.statistics[0], sums.statistics[1]) = given
    return sums


cdef inline tuple totals_of(Sums sums):
    return sums.value, sums.squared_slope, sums.statistics[0], sums.statistics[1]


cdef inline void add_sums(Sums* to, const Sums* part) noexcept nogil:
    to.value += part.value
    to.squared_slope += part.squared_slope
    to.statistics[0] += part.statistics[0]
    to.statistics[1] += part.statistics[1]


cdef inline void add_up(Chunk* rows, const double* weights, Py_ssize_t n, Sums* to) noexcept nogil:
    cdef Sums part
    dot4_double(
        rows.value, rows.squared_slope, rows.statistics[0], rows.statistics[1], weights, n,
        <double*>&part
    )
    add_sums(to, &part)


@cython.final
cdef class Curvature(Task):
    cdef double[:, ::1] diagonals, probabilities
    cdef const double[::1] weights
    cdef double[::1] scratch
    cdef double caution
    # What the team is at: a product with `other`, or else a comparison.
    cdef Team team
    cdef double[:, ::1] other, partial_sums
    cdef bint is_product

    cdef int visit_rows(self, double[:, ::1] other, bint is_product) except -1 nogil
    cdef int multiply(self, double[:, ::1] V) except -1 nogil
    cdef double average(self) except? -1 nogil
    cdef double distance(self, Curvature other) except? -1 nogil
    cdef void assign(self, Curvature other) noexcept nogil


cdef inline void multiply_row(Curvature curvature, Py_ssize_t row, double* v) noexcept nogil:
    """Do `multiply` for one row's outputs, which are several."""
    cdef Py_ssize_t k
    cdef double mean = 0, weight = curvature.weights[row]
    for k in range(curvature.probabilities.shape[0]):
        mean += curvature.probabilities[k, row] * v[k]
    for k in range(curvature.probabilities.shape[0]):
        v[k] = (v[k] - mean) * weight * curvature.probabilities[k, row]


@cython.final
cdef class TargetView:
    cdef const double[::1] y, weights
    cdef const double[:, :] offset
    cdef double[:, ::1] shifted
    cdef bint has_offset


cdef class Loss:
    cdef readonly double unit, size, resolution, constant, linear_factor, quadratic_factor
    cdef readonly double smoothness, weak_convexity
    cdef readonly bint has_dual, has_asymptote, is_quadratic
    cdef readonly Py_ssize_t n_outputs
    cdef readonly object null_intercept
    cdef readonly dict fields
    cdef double parameter[MAX_PARAMETERS]
    cdef Py_ssize_t n_parameters

    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil
    cdef void slope(
        self, const double* prediction, Py_ssize_t n_outputs, double y, double* out
    ) noexcept nogil
    cdef void respond_to_chunk(
        self, const double[:, ::1] z, const double* y, Py_ssize_t start, int n,
        double[:, ::1] slope, Curvature curvature, Sums* sums,
    ) noexcept nogil
    cdef bint shows_no_optimum(self, Sums sums) noexcept nogil
    cdef Balance balance(self, const double[::1] surplus) noexcept nogil
    cdef double divergence(self, Sums sums, double rest) noexcept nogil

    cdef Sums respond(
        self, const double[:, ::1] z, TargetView targets, Py_ssize_t start, Py_ssize_t stop,
        double[:, ::1] slope, Curvature curvature,
    ) noexcept nogil
    cdef void slope_at(
        self, TargetView targets, Py_ssize_t row, double* z, Py_ssize_t n_outputs, double* out
    ) noexcept nogil


@cython.final
cdef class Slopes:
    cdef Loss loss
    cdef TargetView targets
    cdef const double[:] base

    cdef double at(self, Py_ssize_t row, double product) noexcept nogil


cdef class Profile:
    cdef Loss loss
    cdef Sums sums
    cdef Parts penalty

    cdef int evaluate(self) except -1 nogil


cdef class Nuisance:
    cdef double residual(self, Loss loss, Sums sums, Parts penalty) noexcept nogil
    cdef int sweep(
        self, Profile profile, double tolerance, Py_ssize_t max_sweeps, bint extrapolates
    ) except -1 nogil
    cdef void restart(self) noexcept nogil
    cdef void note(self, Loss loss, double strength) noexcept nogil
    cdef bint predict(self, Loss loss, double strength, double tol) noexcept nogil
    cdef bint has_collapsed(self, Loss loss) noexcept nogil
