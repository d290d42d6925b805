"""The matrix Q of a proximal term (u - anchor)' Q (u - anchor) / 2, for entries as in `Design`."""

import numpy as np

cimport cython

from ...kernels.common cimport Indices, at

from ...runtime import costs

cdef double ELEMENT_COST = costs.SPARSE_ENTRY


cdef class Metric:
    """A diagonal, with a row per feature and a column per output, to which a subclass may add."""

    def __init__(self, diagonal):
        self.diagonal, self.size = diagonal.ravel(), diagonal.size

    cdef void multiply(
        self, const double[::1] v, Indices given, Indices wanted, double[::1] out
    ) noexcept nogil:
        """Set the wanted entries of out to Q times the given entries of v, which are among them."""
        cdef Py_ssize_t i
        for i in range(wanted.size):
            out[at(wanted, i)] = 0
        for i in range(given.size):
            out[at(given, i)] = self.diagonal[at(given, i)] * v[at(given, i)]

    cdef double element(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil:
        return self.diagonal[entry] if entry == other else 0

    cdef double cost(self, Py_ssize_t n_entries) noexcept nogil:
        """Return the time of a product on so many entries."""
        return ELEMENT_COST * n_entries

    def apply(self, coef):
        """Return Q times coefficients that have a column per output."""
        everything, out = Indices(self.size, True), np.empty(coef.shape)
        self.multiply(coef.ravel(), everything, everything, out.ravel())
        return out


@cython.final
cdef class FullMetric(Metric):
    """Adds factor[e] factor[f] stored[places[e], places[f]], read where it lies."""

    cdef double[:, ::1] stored
    cdef const Py_ssize_t[::1] places
    cdef const double[::1] factor

    def __init__(self, diagonal, stored, places, factor):
        super().__init__(diagonal)
        self.stored, self.places, self.factor = stored, places, factor

    cdef void multiply(
        self, const double[::1] v, Indices given, Indices wanted, double[::1] out
    ) noexcept nogil:
        cdef Py_ssize_t i, j, e
        cdef double value
        cdef const double* row
        for j in range(wanted.size):
            out[at(wanted, j)] = 0
        for i in range(given.size):
            e = at(given, i)
            if v[e] != 0:
                value, row = v[e] * self.factor[e], &self.stored[self.places[e], 0]
                for j in range(wanted.size):
                    out[at(wanted, j)] += value * row[self.places[at(wanted, j)]]
        for j in range(wanted.size):
            out[at(wanted, j)] *= self.factor[at(wanted, j)]
        for i in range(given.size):
            out[at(given, i)] += self.diagonal[at(given, i)] * v[at(given, i)]

    cdef double element(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil:
        cdef double value = self.stored[self.places[entry], self.places[other]]
        return self.factor[entry] * value * self.factor[other] + Metric.element(self, entry, other)

    cdef double cost(self, Py_ssize_t n_entries) noexcept nogil:
        return ELEMENT_COST * n_entries * n_entries

    def add(self, const double[:, ::1] upper):
        """Add a symmetric matrix, given by its upper triangle, to Q and so to what is stored."""
        cdef Py_ssize_t e, f
        cdef double value
        cdef const double[::1] inverse = 1 / np.asarray(self.factor)
        with nogil:
            for e in range(self.size):
                for f in range(e, self.size):
                    if upper[e, f] != 0:
                        value = self.stored[self.places[e], self.places[f]]
                        value += inverse[e] * upper[e, f] * inverse[f]
                        self.stored[self.places[e], self.places[f]] = value
                        self.stored[self.places[f], self.places[e]] = value
