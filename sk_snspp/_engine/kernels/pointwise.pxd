cimport cython

# Weighted sums over the rows; see `losses.base.Sums`.
cdef struct Sums:
    double value
    double squared_slope
    double first
    double second


cdef inline Sums sums_of(given):
    """Translate Python's `Sums`."""
    return Sums(given[0], given[1], given[2][0], given[2][1])


cdef inline tuple totals_of(Sums sums):
    return sums.value, sums.squared_slope, sums.first, sums.second


@cython.final
cdef class Curvature:
    cdef double[:, ::1] own, probabilities
    cdef const double[::1] weights
    cdef double[::1] scratch

    cdef void multiply(self, double[:, ::1] V) noexcept nogil
    cdef double average(self) noexcept nogil
    cdef double distance(self, Curvature other) noexcept nogil
    cdef void assign(self, Curvature other) noexcept nogil


cdef class RowLoss:
    cdef void slope(
        self, const double* prediction, Py_ssize_t n_outputs, double y, double* out
    ) noexcept nogil
    cdef Sums respond(
        self, const double[:, ::1] z, const double[::1] y, double[:, ::1] slope, Curvature curvature
    ) noexcept nogil


cdef enum:
    CHUNK = 256

# Unweighted results for a chunk of rows. The terms are those of `Sums`.
cdef struct Chunk:
    double terms[4][CHUNK]
    double slope[CHUNK]
    double curvature[CHUNK]


cdef class ScalarLoss(RowLoss):
    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil


cdef class StudentT(ScalarLoss):
    cdef double width, floor


@cython.final
cdef class Slopes:
    cdef RowLoss loss
    cdef const double[::1] y, weights
    cdef const double[:] offsets

    cdef double at(self, Py_ssize_t row, double product) noexcept nogil
