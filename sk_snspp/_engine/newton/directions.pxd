from ..kernels.pointwise cimport Curvature
from ..penalties.base cimport Penalty
from .designs.base cimport Design


cdef class Direction:
    cdef Design design
    cdef Penalty penalty
    cdef Curvature curvature
    cdef double step
    cdef double[::1] change

    cdef int find(
        self, double[::1] coef, double[:, ::1] residual, double rtol, double[:, ::1] out
    ) except -1 nogil
    cdef int polish(self, double[::1] coef) except -1 nogil
