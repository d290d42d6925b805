cimport cython

from ..kernels.common cimport Indices
from ..kernels.pointwise cimport RowLoss, Sums
from ..penalties.base cimport Penalty

cdef struct Verdict:
    double optimality
    double gap


@cython.final
cdef class Certifier:
    cdef const double[::1] mean, scale, constant_gradient, offset_mean
    cdef double[::1] shifted
    cdef Indices entries, unsettled
    cdef Py_ssize_t n_outputs
    cdef double least_slope, offset_product
    cdef bint intercept

    cdef const double* slack

    cdef Verdict gap(
        self,
        const double[::1] coef,
        const double[::1] gradient,
        Sums sums,
        RowLoss loss,
        Penalty penalty,
        double noise,
    ) noexcept nogil
    cdef double residual(
        self,
        const double[::1] coef,
        const double[::1] gradient,
        Sums sums,
        RowLoss loss,
        Penalty penalty,
    ) noexcept nogil
