cimport cython

from .conjugate_gradients cimport ConjugateGradients
from .factor cimport Factor
from .preconditioners cimport FullBlock, Jacobi
from .system cimport System
from .woodbury cimport Woodbury

# The ways to precondition.
cdef enum:
    DIAGONAL, BLOCKS, ROWS, FACTOR, N_WAYS


@cython.final
cdef class Experience:
    cdef double budget, damping
    cdef double products[N_WAYS]
    cdef Py_ssize_t max_order
    cdef public Py_ssize_t room
    cdef bint allows_single, needs_double
    cdef readonly Py_ssize_t largest_order


@cython.final
cdef class LinearSolver:
    cdef System system
    cdef Experience experience
    cdef Factor factor
    # The entries that the last step brought to zero.
    cdef Py_ssize_t n_dropped
    cdef ConjugateGradients iteration
    cdef Jacobi jacobi
    cdef FullBlock blocks
    cdef Woodbury woodbury
    cdef double waste, waste_since_blocks, staleness
    cdef bint is_chord, is_direct, trusts_factor, is_ready

    cdef int solve(self, const double[::1] rhs, double rtol, double[::1] x) except -1 nogil
    cdef double factor_price(self) noexcept nogil
    cdef int solve_directly(
        self, const double[::1] rhs, bint may_be_single, double[::1] x
    ) except -1 nogil
    cdef bint iterate(
        self, int way, const double[::1] rhs, double rtol, double allowance, double[::1] x
    ) except -1 nogil
    cdef bint blame_factor(self) noexcept nogil
    cdef bint is_single(self) noexcept nogil
