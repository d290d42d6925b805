cimport cython

# The last strength of a path takes two or three steps, and older ones saw another curvature.
cdef enum:
    MEMORY = 4


@cython.final
cdef class Secants:
    cdef double[:, ::1] steps, changes
    cdef double curvatures[MEMORY]
    cdef double multipliers[MEMORY]
    cdef Py_ssize_t newest

    cdef void clear(self) noexcept nogil
    cdef void add(
        self, const double[::1] step, const double[::1] change, Py_ssize_t order, double ys
    ) noexcept nogil
    cdef void append(self, Py_ssize_t slot, const double[::1] column) noexcept nogil
    cdef void remove(self, Py_ssize_t slot, double diagonal) noexcept nogil
    cdef void solve(self, const double[:, ::1] U, Py_ssize_t order, double[::1] v) noexcept nogil


cdef bint is_negligible(double lost, double ys) noexcept nogil
