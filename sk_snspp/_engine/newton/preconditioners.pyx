"""Approximate inverses of a Newton system that need no factor of all its unknowns."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, sqrt

from ..kernels.common cimport at
from . cimport cholesky
from .system cimport System

# The share of a block's diagonal that covers the rounding errors of single precision.
cdef double BLOCK_LIFT = 1e-5
# R is kept above this share of the loss's curvature where it is inverted.
cdef double LEAST_RIDGE = 1e-8


cdef class Preconditioner:
    def __init__(self, System system):
        self.system = system

    cdef int apply(self, double[::1] residual, double[::1] out) except -1 nogil:
        """Set the system's entries of out to about its inverse times the residual."""


cdef class Jacobi(Preconditioner):
    """The diagonal.

    The multinomial loss is blind to what a feature adds to all classes alike. Where all of its
    entries are unknowns, that direction is split off, and divided by the penalty's curvature alone.
    """

    def __init__(self, System system):
        super().__init__(system)
        self.diagonal = np.empty(system.size)
        if system.n_outputs > 1:
            self.centered, self.means = np.empty((2, system.size))

    cdef void prepare(self) noexcept nogil:
        self.system.diagonal(self.diagonal)

    cdef int apply_to_outputs(self, double[::1] residual, double[::1] out) except -1 nogil:
        """Precondition as if the outputs were independent."""
        cdef Py_ssize_t i, e
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            out[e] = residual[e] / self.diagonal[e]
        return 0

    cdef bint is_whole(self, Py_ssize_t place) noexcept nogil:
        """Whether all entries of a feature follow in the list from this place on."""
        cdef Py_ssize_t e = at(self.system.entries, place), last = self.system.n_outputs - 1
        return (
            place + last < self.system.entries.size
            and at(self.system.entries, place + last) == e + last
            and e % self.system.n_outputs == 0
        )

    cdef int apply(self, double[::1] residual, double[::1] out) except -1 nogil:
        cdef Py_ssize_t i, e, k, n_outputs = self.system.n_outputs
        cdef double ridge, whole, shift
        if n_outputs == 1:
            return self.apply_to_outputs(residual, out)
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            self.centered[e] = residual[e]
        for i in range(self.system.entries.size):
            if self.is_whole(i):
                e = at(self.system.entries, i)
                self.means[e] = _mean(residual, e, n_outputs)
                for k in range(e, e + n_outputs):
                    self.centered[k] -= self.means[e]
        self.apply_to_outputs(self.centered, out)
        for i in range(self.system.entries.size):
            if self.is_whole(i):
                e = at(self.system.entries, i)
                ridge, whole = _mean(self.system.penalty.diagonal, e, n_outputs), _mean(self.diagonal, e, n_outputs)
                shift = self.means[e] / (ridge if ridge > LEAST_RIDGE * whole else whole)
                shift -= _mean(out, e, n_outputs)
                for k in range(e, e + n_outputs):
                    out[k] += shift
        return 0


cdef inline double _mean(const double[::1] values, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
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
            self.is_wanted = np.empty(system.size, np.uint8)
            self.vector = np.empty(system.design.n_columns)

    cdef double cost(self, double budget) noexcept nogil:
        """Return the time to build it, which is infinite if it would not fit in the budget."""
        cdef double n_outputs = self.system.n_outputs, size = self.system.entries.size / n_outputs
        # Outputs differ in their sizes, and all get the room of the largest.
        cdef double room = min(2 * size, <double>self.system.design.n_columns)
        if n_outputs == 1 or sizeof(double) * n_outputs * room * room > budget:
            return INFINITY
        return 1.5 * self.system.design.gram_cost(self.system.entries) / n_outputs + n_outputs * cholesky.factor_cost(size)

    cdef int build(self, bint single) except -1 nogil:
        cdef Py_ssize_t i, e, k, largest = 0
        self.sizes[:] = 0
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            k = e % self.system.n_outputs
            self.members[k, self.sizes[k]] = e
            self.sizes[k] += 1
            largest = max(largest, self.sizes[k])
        if self.factors.shape[1] < largest:
            with gil:
                self.factors = None
                self.factors = np.empty((self.system.n_outputs, largest, largest))
        for k in range(self.system.n_outputs):
            self.system.output_block(self.system.entries, k, single, self.factors[k])
            self.system.add_penalty(self.members[k, :self.sizes[k]], self.factors[k])
            cholesky.factorize(self.factors[k], self.sizes[k], BLOCK_LIFT if single else 0, self.vector)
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


@cython.final
cdef class Woodbury(Preconditioner):
    """The inverse by Woodbury's identity, from a factor with an unknown per row.

    It is for one output and few rows, and exact if R is diagonal and not negligible.
    """

    cdef double cost(self, Py_ssize_t max_order) noexcept nogil:
        """Return the time to build it, which is infinite where it does not apply."""
        cdef Py_ssize_t n_rows = self.system.design.n_rows
        if self.system.n_outputs > 1 or n_rows > min(max_order, self.system.entries.size):
            return INFINITY
        return self.system.design.row_gram_cost(self.system.entries) + cholesky.factor_cost(n_rows)

    cdef int build(self) except -1 nogil:
        """Factorise I + H^1/2 A R^-1 A' H^1/2."""
        cdef Py_ssize_t a, b, e, n_rows = self.system.design.n_rows
        cdef double least = LEAST_RIDGE * self.system.curvature.average()
        with gil:
            if self.factor is None:
                self.factor, self.predictions = np.empty((n_rows, n_rows)), np.empty((1, n_rows))
                self.inverse, self.roots = np.empty(self.system.size), np.empty(n_rows)
        for a in range(self.system.entries.size):
            e = at(self.system.entries, a)
            self.inverse[e] = 1 / max(self.system.penalty.diagonal[e], least)
        for a in range(n_rows):
            self.roots[a] = sqrt(self.system.curvature.own[0, a])
        self.system.design.row_gram(self.system.entries, self.inverse, self.factor)
        for a in range(n_rows):
            for b in range(a, n_rows):
                self.factor[a, b] *= self.roots[a] * self.roots[b]
            self.factor[a, a] += 1
        cholesky.factorize(self.factor, n_rows, 0, self.predictions[0])
        return self.system.watch.spend(cholesky.factor_cost(n_rows))

    def __init__(self, System system):
        super().__init__(system)
        self.factor = None

    cdef int apply(self, double[::1] residual, double[::1] out) except -1 nogil:
        cdef Py_ssize_t i, e, n_rows = self.system.design.n_rows
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            out[e] = self.inverse[e] * residual[e]
        self.system.design.matvec(out, self.system.entries, self.predictions)
        for i in range(n_rows):
            self.predictions[0, i] *= self.roots[i]
        cholesky.solve(self.factor, n_rows, self.predictions[0])
        for i in range(n_rows):
            self.predictions[0, i] *= self.roots[i]
        self.system.design.rmatvec(self.predictions, self.system.entries, out)
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            out[e] = self.inverse[e] * (residual[e] - out[e])
        return 0
