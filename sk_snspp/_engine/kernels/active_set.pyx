"""Descent on a quadratic within an orthant, from one Cholesky factor."""

import numpy as np

from libc.math cimport sqrt

from .simd cimport cloned, dot_double

# Entries of the factor that one call may read, which keeps it well under a second.
cdef double MAX_WORK = 2e9


def descend(
    const double[:, ::1] U, const double[::1] rhs, const double[::1] origin, const double[::1] side
):
    """Lower x' U'U x / 2 - rhs' x from x = 0, keeping side * (origin + x) >= 0, and return x.

    The path heads for the minimum, pins each entry that reaches its bound, and heads for the
    minimum over the rest. In the coordinates U x, pinning is an orthogonal projection, so it
    costs two triangular solves rather than a factorisation; the fewer, the later the entry.
    """
    n = len(rhs)
    x = np.zeros(n)
    cdef double[::1] result = x, rest = np.array(rhs), heading = np.empty(n)
    cdef double[:, ::1] basis = np.empty((n, n))
    cdef unsigned char[::1] pinned = np.zeros(n, np.uint8)
    with nogil:
        _descend(U, origin, side, result, rest, heading, basis, pinned)
    return x


cdef cloned _descend(
    const double[:, ::1] U, const double[::1] origin, const double[::1] side, double[::1] x,
    double[::1] rest, double[::1] heading, double[:, ::1] basis, unsigned char[::1] pinned,
) noexcept nogil:
    cdef Py_ssize_t j, n = U.shape[0], n_pinned = 0, first = n
    cdef double length, work = 0
    _solve_transposed(U, &rest[0], 0)
    while work < MAX_WORK:
        for j in range(n - 1, -1, -1):
            heading[j] = 0
            if not pinned[j]:
                heading[j] = (rest[j] - dot_double(&U[j, j], &heading[j], n - j)) / U[j, j]
        length = 1
        for j in range(n):
            if side[j] * heading[j] < 0:
                length = min(length, max(-(origin[j] + x[j]) / heading[j], 0.))
        if length == 1:
            for j in range(n):
                x[j] += heading[j]
            return
        for j in range(n):
            rest[j] *= 1 - length
        for j in range(n - 1, -1, -1):
            if side[j] * heading[j] < 0 and -(origin[j] + x[j]) / heading[j] <= length:
                x[j], pinned[j], first = -origin[j], True, min(first, j)
                _pin(U, j, first, basis, n_pinned, rest)
                n_pinned += 1
                work += (n - j) * (n - j) / 2 + 4 * n_pinned * (n - first)
            else:
                x[j] += length * heading[j]
        work += n * n / 2


cdef inline void _solve_transposed(
    const double[:, ::1] U, double* v, Py_ssize_t start
) noexcept nogil:
    """Overwrite v, which is zero before `start`, with the solution of U' y = v."""
    cdef Py_ssize_t i, j
    cdef double value
    for i in range(start, U.shape[0]):
        value = v[i] / U[i, i]
        v[i] = value
        for j in range(i + 1, U.shape[0]):
            v[j] -= value * U[i, j]


cdef inline void _pin(
    const double[:, ::1] U, Py_ssize_t entry, Py_ssize_t first, double[:, ::1] basis,
    Py_ssize_t count, double[::1] rest,
) noexcept nogil:
    """Extend the orthonormal basis, which is zero before `first`, and project `rest` off it."""
    cdef Py_ssize_t j, k, n = U.shape[0]
    cdef double* new = &basis[count, 0]
    cdef double size
    for j in range(n):
        new[j] = j == entry
    _solve_transposed(U, new, entry)
    # Orthogonalising twice keeps the basis sound when the matrix is nearly singular.
    for k in range(2 * count):
        _project(new + first, &basis[k % count, first], n - first)
    size = sqrt(dot_double(new + first, new + first, n - first))
    for j in range(first, n):
        new[j] /= size
    _project(&rest[first], new + first, n - first)


cdef inline void _project(double* v, const double* unit, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    cdef double overlap = dot_double(v, unit, n)
    for j in range(n):
        v[j] -= overlap * unit[j]
