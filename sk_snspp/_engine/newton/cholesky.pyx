"""The Cholesky factor U of a matrix M = U' U, in the upper triangle of an array with room to spare.

For order n, factorising takes n^3 / 3 operations. Appending a column takes one triangular solve,
and removing one a sweep of Givens rotations: both O(n^2).
"""

from libc.math cimport sqrt
from scipy.linalg.cython_lapack cimport dpotrf

from ..kernels.simd cimport cloned, dot_double

from ..kernels import costs


cdef double[4] FACTOR_COST = costs.CHOLESKY, SOLVE_COST = costs.CHOLESKY_SOLVE
# What a failed factorisation multiplies the lift by, and the least lift that it then takes.
cdef double LIFT_GROWTH = 100, LEAST_LIFT = 1e-14


cdef inline double _cubic(const double* c, double x) noexcept nogil:
    return c[0] + x * (c[1] + x * (c[2] + x * c[3]))


cdef double factor_cost(double order) noexcept nogil:
    return _cubic(FACTOR_COST, order)


cdef double solve_cost(double order) noexcept nogil:
    return _cubic(SOLVE_COST, order)


cdef double factorize(
    double[:, ::1] U, Py_ssize_t order, double lift, double[::1] scratch
) noexcept nogil:
    """Factorise M + lift diag(M) in place, raising `lift` until that is definite; return it."""
    cdef int size = order, step = U.strides[0] // sizeof(double), failed = 0
    cdef Py_ssize_t a, b
    # The lower triangle keeps a copy for another try.
    for a in range(order):
        scratch[a] = U[a, a]
        for b in range(a + 1, order):
            U[b, a] = U[a, b]
    while order:
        for a in range(order):
            U[a, a] = scratch[a] * (1 + lift)
        dpotrf(b"L", &size, &U[0, 0], &step, &failed)
        if not failed or lift > 1:
            break
        lift = max(LIFT_GROWTH * lift, LEAST_LIFT)
        for a in range(order):
            for b in range(a + 1, order):
                U[a, b] = U[b, a]
    return lift


cdef cloned _solve_transposed(
    const double[:, ::1] U, Py_ssize_t order, double[::1] v
) noexcept nogil:
    cdef Py_ssize_t a, b
    cdef double value
    for a in range(order):
        if v[a] != 0:
            value = v[a] / U[a, a]
            v[a] = value
            for b in range(a + 1, order):
                v[b] -= value * U[a, b]


cdef cloned _solve_upper(const double[:, ::1] U, Py_ssize_t order, double[::1] v) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(order - 1, -1, -1):
        v[a] = (v[a] - dot_double(&U[a, a] + 1, &v[a] + 1, order - a - 1)) / U[a, a]


cdef void solve(const double[:, ::1] U, Py_ssize_t order, double[::1] v) noexcept nogil:
    """Overwrite v with the solution of U' U x = v."""
    _solve_transposed(U, order, v)
    _solve_upper(U, order, v)


cdef cloned _multiply(const double[:, ::1] U, Py_ssize_t order, double[::1] v) noexcept nogil:
    cdef Py_ssize_t a, b
    cdef double value
    for a in range(order):
        v[a] = dot_double(&U[a, a], &v[a], order - a)
    for a in range(order - 1, -1, -1):
        value, v[a] = v[a], 0
        for b in range(a, order):
            v[b] += value * U[a, b]


cdef void multiply(const double[:, ::1] U, Py_ssize_t order, double[::1] v) noexcept nogil:
    """Overwrite v with U' U v."""
    _multiply(U, order, v)


cdef bint append(double[:, ::1] U, Py_ssize_t order, double[::1] column) noexcept nogil:
    """Extend the factor by a last column of the matrix; return whether that is still definite."""
    cdef Py_ssize_t a
    cdef double pivot = column[order]
    _solve_transposed(U, order, column)
    for a in range(order):
        U[a, order] = column[a]
        pivot -= column[a] * column[a]
    U[order, order] = sqrt(pivot)
    return pivot > 0


cdef cloned _absorb(
    double[:, ::1] U, Py_ssize_t order, Py_ssize_t first, double[::1] row
) noexcept nogil:
    """Rotate an extra row, which begins at `first`, into the triangle."""
    cdef Py_ssize_t a, b
    cdef double pivot, cosine, sine, above
    for a in range(first, order):
        if row[a] != 0:
            # Both squares are parts of an element of the matrix, and so cannot overflow.
            pivot = sqrt(U[a, a] * U[a, a] + row[a] * row[a])
            cosine, sine = U[a, a] / pivot, row[a] / pivot
            U[a, a] = pivot
            for b in range(a + 1, order):
                above = U[a, b]
                U[a, b] = cosine * above + sine * row[b]
                row[b] = cosine * row[b] - sine * above


cdef void remove(
    double[:, ::1] U, Py_ssize_t order, Py_ssize_t slot, double[::1] scratch
) noexcept nogil:
    """Make a row and column of the matrix those of the identity; a later slot is cheaper."""
    cdef Py_ssize_t a
    for a in range(slot):
        U[a, slot] = 0
    for a in range(slot + 1, order):
        scratch[a], U[slot, a] = U[slot, a], 0
    U[slot, slot] = 1
    _absorb(U, order, slot + 1, scratch)
