cimport cython

from ..kernels.pointwise cimport Sums
from ..penalties.base cimport Parts


@cython.final
cdef class ScaleSteps:
    cdef readonly bint fit_scale, fit_df
    cdef readonly double least_scale, least_df
    cdef double last_position, last_move, gain

    cdef double scale_step(self, double df, double scale, Sums sums, Parts penalty) noexcept nogil
    cdef double df_step(self, double df, Sums sums) noexcept nogil
    cpdef void forget(self) noexcept nogil
    cpdef double extrapolated(self, double before, double after) noexcept nogil
    cpdef bint has_collapsed(self, double scale) noexcept nogil
