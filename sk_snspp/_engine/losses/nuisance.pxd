from ..kernels.pointwise cimport Loss, Sums
from ..penalties.base cimport Parts


cdef class Profile:
    cdef Loss loss
    cdef Sums sums
    cdef Parts penalty

    cdef int evaluate(self) except -1 nogil


cdef class Nuisance:
    cdef double residual(self, Loss loss, Sums sums, Parts penalty) noexcept nogil
    cdef int sweep(
        self, Profile profile, double tolerance, Py_ssize_t max_sweeps, bint extrapolates
    ) except -1 nogil
    cdef void restart(self) noexcept nogil
    cdef void note(self, Loss loss, double strength) noexcept nogil
    cdef bint predict(self, Loss loss, double strength, double tol) noexcept nogil
    cdef bint has_collapsed(self, Loss loss) noexcept nogil
