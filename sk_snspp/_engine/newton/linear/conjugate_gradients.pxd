cimport cython

from .preconditioners cimport Preconditioner
from .system cimport System

# The quadratic falls by slope t - curvature t^2 / 2 along a line.
cdef struct Line:
    double slope, curvature


@cython.final
cdef class ConjugateGradients:
    cdef System system
    cdef double[::1] residual, remaining, masked, preconditioned, direction, product, step
    cdef unsigned char[::1] on_face
    cdef Py_ssize_t n_products, limit
    cdef double goal
    cdef bint is_bounded, is_lost

    cdef bint solve(
        self,
        const double[::1] rhs,
        double rtol,
        Preconditioner inverse,
        Py_ssize_t limit,
        double[::1] x,
    ) except -1 nogil
    cdef bint find_face(self, Preconditioner inverse, double rtol, double[::1] x) except -1 nogil
    cdef int probe(self, const double[::1] x, Line* line) except -1 nogil
    cdef void accept(self, double[::1] x) noexcept nogil
    cdef void slide(self, double[::1] x) noexcept nogil
    cdef bint is_exhausted(self) noexcept nogil
    cdef double precondition(self, Preconditioner inverse) except? -1 nogil
    cdef bint iterate_on_face(
        self, Preconditioner inverse, double rtol, const double[::1] x
    ) except -1 nogil
    cdef bint leaves_piece(self, const double[::1] x) noexcept nogil
    cdef bint advance(self, Preconditioner inverse, double[::1] x) except -1 nogil
