from libc.math cimport INFINITY

from .base cimport Penalty, feature_of

# One entry's terms. The subdifferential of its l1 norm and constraint at zero is [lower, l1].
cdef struct Terms:
    double l1
    double lower
    double l2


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
