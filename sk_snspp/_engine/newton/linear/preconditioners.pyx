"""Approximate inverses of the Newton `System` M that need no factor of all its unknowns.

They invert diag(M), or the diagonal blocks of M that belong to one output each.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY

from ...kernels.common cimport at
from . cimport cholesky
from .system cimport System

# A block's diagonal is raised by this fraction, to cover the rounding errors of single precision.
cdef double BLOCK_LIFT = 1e-5
# The rows per unknown that a block is estimated from; its errors then cost few products.
cdef Py_ssize_t ROWS_PER_UNKNOWN = 5
# A part of the diagonal below this share of the whole is lost in its rounding.
cdef double LEAST_RIDGE = 1e-8


cdef class Preconditioner:
    def __init__(self, System system):
        self.system = system

    cdef int apply(self, double[::1] residual, double[::1] out) except -1 nogil:
        """Set the system's entries of out to about its inverse times the residual."""


cdef class Jacobi(Preconditioner):
    """diag(M)^-1. With one output and an intercept, it centres the columns implicitly first.

    A softmax is blind to what a feature adds to all of its outputs alike. Where all of its
    entries are unknowns, that direction is split off, and divided by the penalty's curvature alone.
    """

    def __init__(self, System system):
        super().__init__(system)
        self.diagonal, self.means = np.empty((2, system.size))
        if system.n_outputs > 1:
            self.centered = np.empty(system.size)

    cdef int prepare(self) except -1 nogil:
        """Take the diagonal, that of the centred columns if the intercept is an unknown."""
        cdef Py_ssize_t i, e, last = self.system.size - 1
        self.system.diagonal(self.diagonal)
        self.is_centered = (
            self.system.n_outputs == 1
            and self.system.design.has_intercept
            and at(self.system.entries, self.system.entries.size - 1) == last
        )
        if self.is_centered:
            self.system.design.rmatvec(
                self.system.curvature.diagonals, self.system.entries, self.means
            )
            for i in range(self.system.entries.size - 1):
                e = at(self.system.entries, i)
                if self.system.metric is not None:
                    self.means[e] += self.system.metric.element(e, last)
                self.means[e] /= self.diagonal[last]
                self.diagonal[e] = max(
                    self.diagonal[e] - self.diagonal[last] * self.means[e] ** 2,
                    LEAST_RIDGE * self.diagonal[e]
                )
        return 0

    cdef int apply_to_outputs(self, double[::1] residual, double[::1] out) except -1 nogil:
        """Precondition as if the outputs were independent."""
        cdef Py_ssize_t i, e, last = self.system.size - 1
        cdef double shift = 0
        for i in range(self.system.entries.size - self.is_centered):
            e = at(self.system.entries, i)
            if self.is_centered:
                out[e] = (residual[e] - self.means[e] * residual[last]) / self.diagonal[e]
                shift += self.means[e] * out[e]
            else:
                out[e] = residual[e] / self.diagonal[e]
        if self.is_centered:
            out[last] = residual[last] / self.diagonal[last] - shift
        return 0

    cdef int apply(self, double[::1] residual, double[::1] out) except -1 nogil:
        cdef Py_ssize_t i, e, k, n_outputs = self.system.n_outputs
        cdef double ridge, whole, shift
        if n_outputs == 1:
            return self.apply_to_outputs(residual, out)
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            self.centered[e] = residual[e]
        i = self.system.next_whole(0)
        while i < self.system.entries.size:
            e, i = at(self.system.entries, i), self.system.next_whole(i + n_outputs)
            self.means[e] = _mean(residual, e, n_outputs)
            for k in range(e, e + n_outputs):
                self.centered[k] -= self.means[e]
        self.apply_to_outputs(self.centered, out)
        i = self.system.next_whole(0)
        while i < self.system.entries.size:
            e, i = at(self.system.entries, i), self.system.next_whole(i + n_outputs)
            ridge = _mean(self.system.penalty.diagonal, e, n_outputs)
            whole = _mean(self.diagonal, e, n_outputs)
            shift = self.means[e] / (ridge if ridge > LEAST_RIDGE * whole else whole)
            shift -= _mean(out, e, n_outputs)
            for k in range(e, e + n_outputs):
                out[k] += shift
        return 0


cdef inline double _mean(
    const double[::1] values, Py_ssize_t first, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double total = 0
    for k in range(first, first + size):
        total += values[k]
    return total / size


@cython.final
cdef class OutputBlocks(Jacobi):
    """A factor of each output's own block, which may be of an earlier system.

    It costs one part in `n_outputs` of the whole matrix. Entries that it lacks get the diagonal.
    """

    def __init__(self, System system):
        super().__init__(system)
        self.sizes, self.factors = np.zeros(system.n_outputs, np.intp), np.empty((0, 0, 0))
        if system.n_outputs > 1:
            self.members = np.empty((system.n_outputs, system.design.n_columns), np.intp)
            self.is_wanted, self.is_member = np.empty((2, system.size), np.uint8)
            self.vector = np.empty(system.design.n_columns)

    cdef double cost(self, double budget) noexcept nogil:
        """Return the time to build it, which is infinite if it would not fit in the budget."""
        cdef double n_outputs = self.system.n_outputs, size = self.system.entries.size / n_outputs
        # Outputs differ in their sizes, and all get the room of the largest.
        cdef double room = min(2 * size, <double>self.system.design.n_columns)
        if self.system.metric is not None:
            return INFINITY
        if n_outputs == 1 or sizeof(double) * n_outputs * room * room > budget:
            return INFINITY
        cdef double share = min(ROWS_PER_UNKNOWN * size / self.system.design.n_rows, 1.)
        cdef double grams = share * self.system.design.gram_cost(self.system.entries) / n_outputs
        return grams + n_outputs * cholesky.factor_cost(size) + 2 * self.system.product_cost()

    cdef int prepare(self) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.system.entries.size):
            if not self.is_member[at(self.system.entries, i)]:
                return Jacobi.prepare(self)
        return 0

    cdef int build(self, bint single) except -1 nogil:
        cdef Py_ssize_t i, e, k, largest = 0
        self.system.diagonal(self.diagonal)
        self.sizes[:], self.is_member[:] = 0, False
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            k = e % self.system.n_outputs
            self.members[k, self.sizes[k]], self.is_member[e] = e, True
            self.sizes[k] += 1
            largest = max(largest, self.sizes[k])
        if self.factors.shape[1] < largest:
            with gil:
                self.factors = None
                self.factors = np.empty((self.system.n_outputs, largest, largest))
        for k in range(self.system.n_outputs):
            self.system.output_block(
                self.system.entries, k, single, self.factors[k], ROWS_PER_UNKNOWN * self.sizes[k]
            )
            self.system.add_penalty(self.members[k, :self.sizes[k]], self.factors[k])
            # The sample may have missed the few rows of a rare feature.
            for i in range(self.sizes[k]):
                self.factors[k, i, i] = max(
                    self.factors[k, i, i], self.diagonal[self.members[k, i]]
                )
            cholesky.factorize(
                self.factors[k], self.sizes[k], BLOCK_LIFT if single else 0, self.vector
            )
            self.system.watch.spend(cholesky.factor_cost(self.sizes[k]))
        self.is_built = True
        return 0

    cdef int apply_to_outputs(self, double[::1] residual, double[::1] out) except -1 nogil:
        cdef Py_ssize_t i, e, k
        Jacobi.apply_to_outputs(self, residual, out)
        self.is_wanted[:] = False
        for i in range(self.system.entries.size):
            self.is_wanted[at(self.system.entries, i)] = True
        for k in range(self.system.n_outputs):
            for i in range(self.sizes[k]):
                e = self.members[k, i]
                self.vector[i] = residual[e] if self.is_wanted[e] else 0
            cholesky.solve(self.factors[k], self.sizes[k], self.vector)
            for i in range(self.sizes[k]):
                out[self.members[k, i]] = self.vector[i]
        return 0
