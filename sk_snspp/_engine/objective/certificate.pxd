cimport cython

from ..kernels.common cimport Indices
from .loss cimport Loss, Nuisance, Sums
from .penalty cimport Penalty

# `optimality` is compared with the tolerance; `of_coefficients` leaves out the loss's parameters.
cdef struct Certificate:
    double optimality
    double gap
    double of_coefficients


@cython.final
cdef class Certifier:
    cdef const double[::1] mean, scale, constant_gradient, offset_mean
    cdef double[::1] shifted
    cdef Indices entries, unsettled
    cdef Py_ssize_t n_outputs
    cdef double least_slope, offset_product
    cdef bint intercept

    cdef const double* slack

    cdef Certificate judge(
        self,
        const double[::1] coef,
        const double[::1] gradient,
        Sums sums,
        Loss loss,
        Penalty penalty,
        double noise,
        Nuisance nuisance,
        bint is_penalized,
        bint bounds_valleys,
    ) noexcept nogil
    cdef Certificate gap(
        self,
        const double[::1] coef,
        const double[::1] gradient,
        Sums sums,
        Loss loss,
        Penalty penalty,
        double noise,
    ) noexcept nogil
    cdef double residual(
        self,
        const double[::1] coef,
        const double[::1] gradient,
        Sums sums,
        Loss loss,
        Penalty penalty,
    ) noexcept nogil
