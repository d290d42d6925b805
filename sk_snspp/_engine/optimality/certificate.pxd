cimport cython

from ..kernels.common cimport Indices
from ..kernels.pointwise cimport Sums
from ..penalties.base cimport Penalty

cdef struct Verdict:
    double optimality
    double gap


@cython.final
cdef class Certifier:
    cdef const double[::1] mean, scale, null_gradient, frequencies
    cdef double[::1] shifted, surplus
    cdef Indices entries
    cdef Py_ssize_t n_outputs
    cdef double least_slope
    cdef bint intercept

    cdef Verdict gap(
        self,
        const double[::1] coef,
        const double[::1] gradient,
        Sums sums,
        Penalty penalty,
        double noise,
    ) noexcept nogil
    cdef double residual(
        self,
        const double[::1] coef,
        const double[::1] gradient,
        Sums sums,
        Penalty penalty,
        double unit,
    ) noexcept nogil
