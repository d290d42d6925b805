from ..kernels.pointwise cimport RowLoss, Sums
from ..penalties.base cimport Parts


cdef class Nuisance:
    cdef double residual(self, RowLoss loss, Sums sums, Parts penalty) noexcept nogil
    cdef bint step(self, RowLoss loss, Py_ssize_t which, Sums sums, Parts penalty) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef void note(self, RowLoss loss, double strength) noexcept nogil
    cdef bint predict(self, RowLoss loss, double strength, double tol) noexcept nogil
    cdef bint has_collapsed(self, RowLoss loss) noexcept nogil
