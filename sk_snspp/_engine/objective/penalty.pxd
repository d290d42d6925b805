from libc.math cimport INFINITY

from ..kernels.common cimport Indices

# A penalty's value, split by how it grows along a ray.
cdef struct Parts:
    double linear
    double quadratic

# Two dual points for a gradient g and penalty R: R*(-shrink g) = 0, and R*(-g) <= conjugate.
cdef struct DualPoint:
    double shrink
    double conjugate
# One entry's terms. The subdifferential of its l1 norm and constraint at zero is [lower, l1].
cdef struct Terms:
    double l1
    double lower
    double l2


cdef class Penalty:
    cdef Py_ssize_t n_outputs
    cdef double linear_factor, quadratic_factor
    cdef bint is_separable, piece_ends
    cdef double[::1] origin, diagonal

    cdef int bind(self, Py_ssize_t n_features, Py_ssize_t n_outputs) except -1
    cdef Parts parts(self, const double[::1] coef, Indices entries) noexcept nogil
    cdef void proximal_point(self, double[::1] point, const double[:] steps) noexcept nogil
    cdef void prox_slopes(
        self, const double[::1] coef, double step, double[::1] out
    ) noexcept nogil
    cdef void steepest(
        self, const double[::1] coef, const double[::1] gradient, Indices entries, double[::1] out
    ) noexcept nogil
    cdef void priorities(
        self, const double[::1] coef, const double[::1] steepest, Indices entries, double[::1] out
    ) noexcept nogil
    cdef void unsettled(
        self, const double[::1] coef, const double[::1] gradient, Indices out
    ) noexcept nogil
    cdef void close(self, Indices entries, double[::1] priorities) noexcept nogil
    cdef DualPoint dual_point(
        self, const double[::1] coef, const double[::1] gradient, Indices entries
    ) noexcept nogil
    cdef double excess(
        self, const double[::1] steepest, Indices entries, double loss
    ) noexcept nogil
    cdef double ridge_gap(self, const double[::1] steepest, Indices entries) noexcept nogil
    cdef void linearize(
        self, double[::1] coef, const double[::1] steepest, Indices entries, double damping,
        double curvature,
    ) noexcept nogil
    cdef void add_product(
        self, const double[::1] v, Indices entries, double[::1] out
    ) noexcept nogil
    cdef double coupling(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil
    cdef void invert(
        self,
        Indices entries,
        double least,
        double[::1] diagonal,
        double[::1] direction,
        Py_ssize_t[::1] block,
    ) noexcept nogil
    cdef void kinks(
        self, const double[::1] x, const double[::1] heading, Indices entries, double[::1] out
    ) noexcept nogil


cdef inline double value_of(
    Penalty penalty, const double[::1] coef, Indices entries
) noexcept nogil:
    cdef Parts parts = penalty.parts(coef, entries)
    return parts.linear + parts.quadratic


cdef inline Py_ssize_t feature_of(Penalty penalty, Py_ssize_t entry) noexcept nogil:
    # Dividing in 32 bits is several times faster, and nearly always possible.
    if penalty.n_outputs == 1:
        return entry
    if entry <= 0x7FFFFFFF:
        return <unsigned int>entry // <unsigned int>penalty.n_outputs
    return entry // penalty.n_outputs


cdef class ElasticNet(Penalty):
    cdef object stored, with_intercept
    cdef const double[:, ::1] rows
    cdef signed char[::1] side
    cdef Py_ssize_t n_alike

    cdef Py_ssize_t n_uniform(self, Py_ssize_t n_entries) noexcept nogil
    cdef double barrier(self, Py_ssize_t entry) noexcept nogil


cdef inline Py_ssize_t row_of(ElasticNet net, Py_ssize_t feature) noexcept nogil:
    return max(feature - net.n_alike + 1, 0)


cdef inline Terms terms_of(ElasticNet net, Py_ssize_t entry) noexcept nogil:
    cdef Py_ssize_t j = row_of(net, feature_of(net, entry)) if net.rows.shape[0] > 1 else 0
    cdef double l1 = net.linear_factor * net.rows[j, 0]
    return Terms(l1, -INFINITY if net.rows[j, 2] else -l1, net.quadratic_factor * net.rows[j, 1])


cdef inline double beyond(double value, double lower, double upper) noexcept nogil:
    """Return what lies outside an interval: the soft threshold."""
    return value - max(min(value, upper), lower)
