"""The last few steps with an old factor, which correct it as in limited-memory BFGS.

A step s that changed the gradient by y updates the inverse C to (Nocedal, 1980)

    (I - s y' / y's) C (I - y s' / y's) + s s' / y's.

Along a path each step resembles one of the last, so they mend the factor just where it is used.
"""

import numpy as np

cimport cython

from ...kernels.simd cimport dot_double
from . cimport cholesky

# A step is forgotten once entries that have left the factor made this share of its curvature.
cdef double LOST_SHARE = 0.01


cdef bint is_negligible(double lost, double ys) noexcept nogil:
    return lost < LOST_SHARE * ys


@cython.final
cdef class Secants:
    """The pairs (s, y) as `steps` and `changes`, by slot; `curvatures` has y's, or 0 if unused."""

    def __init__(self, Py_ssize_t room):
        cdef double[:, :, ::1] pairs = np.zeros((2, MEMORY, room))
        self.steps, self.changes = pairs[0], pairs[1]

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(MEMORY):
            self.curvatures[k] = 0

    cdef void add(
        self, const double[::1] step, const double[::1] change, Py_ssize_t order, double ys
    ) noexcept nogil:
        cdef Py_ssize_t slot, k = (self.newest + 1) % MEMORY
        self.newest, self.curvatures[k] = k, ys
        for slot in range(order):
            self.steps[k, slot], self.changes[k, slot] = step[slot], change[slot]

    cdef void append(self, Py_ssize_t slot, const double[::1] column) noexcept nogil:
        """Add a last slot, with s = 0 and y = column' s, given its column of the matrix."""
        cdef Py_ssize_t a, k
        for k in range(MEMORY):
            self.steps[k, slot] = self.changes[k, slot] = 0
            if self.curvatures[k]:
                for a in range(slot):
                    self.changes[k, slot] += column[a] * self.steps[k, a]

    cdef void remove(self, Py_ssize_t slot, double diagonal) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(MEMORY):
            self.curvatures[k] -= (
                self.steps[k, slot] * self.changes[k, slot] * (self.curvatures[k] != 0)
            )
            if not is_negligible(diagonal * self.steps[k, slot] ** 2, self.curvatures[k]):
                self.curvatures[k] = 0
            self.steps[k, slot] = self.changes[k, slot] = 0

    cdef void solve(self, const double[:, ::1] U, Py_ssize_t order, double[::1] v) noexcept nogil:
        """Overwrite v with the corrected inverse times v, by Nocedal's two loops."""
        cdef Py_ssize_t age, k
        for age in range(MEMORY):
            k = (self.newest + MEMORY - age) % MEMORY
            if self.curvatures[k]:
                self.multipliers[k] = _dot(self.steps, k, v, order) / self.curvatures[k]
                _add(-self.multipliers[k], self.changes, k, v, order)
        cholesky.solve(U, order, v)
        for age in range(MEMORY):
            k = (self.newest + 1 + age) % MEMORY
            if self.curvatures[k]:
                self.multipliers[k] -= _dot(self.changes, k, v, order) / self.curvatures[k]
                _add(self.multipliers[k], self.steps, k, v, order)


cdef inline double _dot(
    const double[:, ::1] rows, Py_ssize_t k, const double[::1] v, Py_ssize_t order
) noexcept nogil:
    return dot_double(&rows[k, 0], &v[0], order)


cdef inline void _add(
    double factor, const double[:, ::1] rows, Py_ssize_t k, double[::1] v, Py_ssize_t order
) noexcept nogil:
    cdef Py_ssize_t slot
    for slot in range(order):
        v[slot] += factor * rows[k, slot]
