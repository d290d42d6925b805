"""A batch that is a `FactoredMatrix`. It is large, so its products can afford to go by Python."""

import numpy as np

cimport cython
from libc.math cimport INFINITY

from ...kernels.common cimport Indices, Watch, at
from .base cimport Design

from .sparse import SparseDesign


@cython.final
cdef class FactoredDesign(Design):
    """Every product reads all of the sparse factor, whatever entries are listed."""

    cdef Design hats

    def __init__(self, matrix, Py_ssize_t n_outputs, bint has_intercept, Watch watch):
        self.matrix, self.hats = matrix, SparseDesign(matrix.hats, 1, has_intercept, watch)
        self.describe(matrix.shape[0], matrix.shape[1], n_outputs, has_intercept, watch)

    cdef int matvec(
        self, const double[::1] coef, Indices entries, double[:, ::1] out
    ) except -1 nogil:
        cdef Py_ssize_t i
        cdef double[::1] listed
        with gil:
            given = np.zeros((self.n_columns, self.n_outputs))
            listed = given.ravel()
            for i in range(entries.size):
                listed[at(entries, i)] = coef[at(entries, i)]
            np.asarray(out)[:] = self.matrix.matvec(given).T
        return self.watch.spend(self.cost(entries))

    cdef int rmatvec(self, double[:, ::1] V, Indices entries, double[::1] out) except -1 nogil:
        with gil:
            return self.keep(self.matrix.rmatvec(np.asarray(V).T), entries, out)

    cdef int square_sums(
        self, double[:, ::1] weights, Indices entries, double[::1] out
    ) except -1 nogil:
        with gil:
            return self.keep(self.matrix.square_sums(np.asarray(weights).T), entries, out)

    cdef int keep(self, product, Indices entries, double[::1] out) except -1:
        cdef Py_ssize_t i
        cdef const double[::1] flat = product.ravel()
        for i in range(entries.size):
            out[at(entries, i)] = flat[at(entries, i)]
        return self.watch.spend(self.cost(entries))

    cdef double cost(self, Indices entries) noexcept nogil:
        return self.n_outputs * self.hats.cost(self.hats.everything)

    cdef double gram_cost(self, Indices entries, double share) noexcept nogil:
        return self.n_outputs * self.n_outputs * self.hats.gram_cost(self.hats.everything, share)

    cdef double row_gram_cost(self, Indices entries) noexcept nogil:
        return INFINITY

    cdef int gram(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        bint single, double[:, ::1] out,
    ) except -1 nogil:
        with gil:
            nodes, their_outputs, table = self.matrix.spread(np.asarray(lines), np.asarray(outputs))
            upper = np.triu(self.hats.weighted_gram(nodes, their_outputs, roots))
            half = table.T @ (upper + np.triu(upper, 1).T)
            np.asarray(out)[:lines.shape[0], :lines.shape[0]] = table.T @ half.T
        return 0

    def runs(self):
        terms = self.matrix.terms
        is_first = (terms < 0) | (terms != np.roll(terms, 1))
        return np.maximum.accumulate(np.arange(len(terms), dtype=np.intp) * is_first)

    def full_columns(self):
        return self.matrix.terms < 0
