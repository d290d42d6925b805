cimport cython
from libc.stdint cimport int32_t

from ...kernels.common cimport Indices
from ...kernels.pointwise cimport Curvature
from ...runtime.team cimport Task, Team


@cython.final
cdef class ShortRows(Task):
    cdef const double[::1] data
    cdef const int32_t[::1] indices, indptr
    cdef Team team
    cdef Curvature curvature
    cdef double cost
    # The vector, zero outside the given entries; and each thread's sums, then its block's outputs.
    cdef double[::1] vector
    cdef double[:, ::1] sums

    cdef int product(
        self, Curvature curvature, const double[::1] v, Indices given, Indices wanted,
        double[::1] out,
    ) except -1 nogil
