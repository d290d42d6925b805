from ..._engine.kernels.pointwise cimport RowLoss

# The statistics: with q = u / (1 + u), they are q and q (1 - q).
cdef enum:
    FAR, SPREAD

# The loss's parameters.
cdef enum:
    SCALE, DF


cdef class HeavyTails(RowLoss):
    cdef double width, floor
    cdef bint free_df

    cdef void tune(self, double scale, double df) noexcept nogil
