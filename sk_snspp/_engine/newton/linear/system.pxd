cimport cython

from ...kernels.common cimport Indices, Watch
from ...kernels.pointwise cimport Curvature
from ...penalties.base cimport Penalty
from ..designs.base cimport Design
from .metric cimport Metric


@cython.final
cdef class System:
    cdef Design design
    cdef Penalty penalty
    cdef Curvature curvature
    cdef Metric metric
    cdef Indices entries
    cdef Watch watch
    cdef Py_ssize_t size, n_outputs
    cdef bint is_bounded
    cdef double[:, ::1] predictions, roots, block
    cdef double[::1] lengths, zeros, pushed
    # The part of R's diagonal that only bounds how far a rare column moves on its own.
    cdef double[::1] guard
    cdef Py_ssize_t[::1] lines, outputs, places

    cdef int multiply(self, const double[::1] v, double[::1] out) except -1 nogil
    cdef int loss_product(
        self,
        Curvature curvature,
        const double[::1] v,
        Indices given,
        Indices wanted,
        double[::1] out,
    ) except -1 nogil
    cdef double product_cost(self) noexcept nogil
    cdef int diagonal(self, double[::1] out) except -1 nogil
    cdef int diagonal_and_sums(self, double[::1] out, double[::1] sums) except -1 nogil
    cdef int complete_diagonal(self, double[::1] out) except -1 nogil
    cdef int matrix(
        self, Curvature curvature, Indices entries, bint single, double[:, ::1] out
    ) except -1 nogil
    cdef int batch_matrix(
        self, Curvature curvature, Indices entries, bint single, double[:, ::1] out
    ) except -1 nogil
    cdef int output_block(
        self, const double[::1] weights, Indices entries, Py_ssize_t output, bint single,
        double[:, ::1] out,
    ) except -1 nogil
    cdef double take_coupling_roots(self, Curvature curvature) noexcept nogil
    cdef void add_penalty(self, const Py_ssize_t[::1] entries, double[:, ::1] out) noexcept nogil
    cdef bint can_center(self) noexcept nogil
    cdef bint is_whole(self, Py_ssize_t place) noexcept nogil
    cdef Py_ssize_t next_whole(self, Py_ssize_t place) noexcept nogil
    cdef bint project(self, double[::1] x) noexcept nogil
