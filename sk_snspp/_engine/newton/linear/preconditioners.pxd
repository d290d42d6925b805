cimport cython

from ...kernels.common cimport Indices
from .system cimport System


cdef class Preconditioner:
    cdef System system

    cdef int apply(self, double[::1] residual, double[::1] out) except -1 nogil
    cdef void enter_face(self, const unsigned char[::1] on_face) noexcept nogil
    cdef bint can_project(self) noexcept nogil
    cdef bint project(self, double[::1] x) noexcept nogil


cdef class Jacobi(Preconditioner):
    cdef double[::1] diagonal, inverse, centered, means, couplings, sums, rests
    cdef Py_ssize_t[::1] runs, intercepts
    # The entries of the runs that are inverted as a whole.
    cdef Indices coupled
    # The features that can shift, with the residual and the curvature of that direction.
    cdef Indices wholes
    cdef double[::1] shifts, ridges, balanced
    cdef bint is_centered

    cdef int prepare(self) except -1 nogil
    cdef void invert(self) noexcept nogil
    cdef void uncenter(self, const double[::1] step, double[::1] out) noexcept nogil
    cdef Py_ssize_t sum_cuts(self, const double[::1] x) noexcept nogil
    cdef double stand_in(self, Py_ssize_t entry) noexcept nogil
    cdef int apply_to_columns(self, double[::1] residual, double[::1] out) except -1 nogil
    cdef int apply_to_outputs(self, double[::1] residual, double[::1] out) except -1 nogil


@cython.final
cdef class FullBlock(Jacobi):
    cdef double[:, ::1] factor
    cdef double[::1] vector
    cdef Indices members, eligible
    cdef unsigned char[::1] is_wanted, is_member, is_full
    cdef bint is_built

    cdef double cost(self, double budget) noexcept nogil
    cdef int build(self, bint single) except -1 nogil
