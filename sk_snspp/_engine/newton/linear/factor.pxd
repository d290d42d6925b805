cimport cython

from ...kernels.common cimport Indices
from ...kernels.pointwise cimport Curvature
from .preconditioners cimport Preconditioner


@cython.final
cdef class Factor(Preconditioner):
    cdef double[:, ::1] U
    cdef Indices slots, single_entry
    cdef Py_ssize_t[::1] slot_of
    cdef Py_ssize_t max_order, n_live
    cdef Curvature curvature, formed
    cdef bint may_thin, is_far, is_thinned
    cdef double[::1] ridge, diagonal, vector, rest, heading
    cdef unsigned char[::1] is_kept
    cdef double lift
    # For the next `build`: the size of the sample, the share of the rows that it will keep, and a
    # factor on that size, which grows with each poor step.
    cdef double n_sampled, share, enlargement

    cdef bint is_live(self, Py_ssize_t slot) noexcept nogil
    cdef void plan(self) noexcept nogil
    cdef double build_cost(self) noexcept nogil
    cdef double pinning_time(self) noexcept nogil
    cdef int build(self, double lift, bint single) except -1 nogil
    cdef int mend_diagonal(self) except -1 nogil
    cdef double update_cost(self) noexcept nogil
    cdef bint update(self) except -1 nogil
    cdef bint append(self, Py_ssize_t entry) except -1 nogil
    cdef void remove(self, Py_ssize_t slot) noexcept nogil
    cdef double staleness(self) except? -1 nogil
    cdef int descend(self, const double[::1] rhs, double[::1] x) except -1 nogil
    cdef double hidden_share(self, const double[::1] rhs, const double[::1] x) noexcept nogil
