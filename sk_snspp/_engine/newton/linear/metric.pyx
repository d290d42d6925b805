"""The matrix Q of a proximal term (u - anchor)' Q (u - anchor) / 2, for entries as in `Design`."""

import numpy as np

cimport cython

from ...kernels.common cimport Indices, at
from ...kernels.simd cimport cloned

from ...runtime import costs

cdef double ELEMENT_COST = costs.SPARSE_ENTRY, DENSE_COST = costs.UNCACHED_ENTRY
# The columns that are mirrored at a time, so that the rows which they become stay in cache.
cdef Py_ssize_t BAND = 128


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

    cdef void add_upper(self, Indices entries, double[:, ::1] out) noexcept nogil:
        """Add the upper triangle for the listed entries, in their order."""
        cdef Py_ssize_t a
        for a in range(entries.size):
            out[a, a] += self.diagonal[at(entries, a)]

    cdef double cost(self, Py_ssize_t n_entries) noexcept nogil:
        """Return the time of a product on so many entries."""
        return ELEMENT_COST * n_entries

    def apply(self, coef):
        """Return Q times coefficients that have a column per output."""
        everything, out = Indices(self.size, True), np.empty(coef.shape)
        self.multiply(coef.ravel(), everything, everything, out.ravel())
        return out


cdef cloned _add_multiple(double factor, const double* row, double[::1] total) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(total.shape[0]):
        total[j] += factor * row[j]


@cython.final
cdef class FullMetric(Metric):
    """Adds factor[e] factor[f] stored[places[e], places[f]], read where it lies."""

    cdef double[:, ::1] stored
    cdef const Py_ssize_t[::1] places
    cdef const double[::1] factor
    # `stored` times a vector, in the order of its rows.
    cdef double[::1] product

    def __init__(self, diagonal, stored, places, factor):
        super().__init__(diagonal)
        self.stored, self.places, self.factor = stored, places, factor
        self.product = np.empty(len(stored))

    cdef void multiply(
        self, const double[::1] v, Indices given, Indices wanted, double[::1] out
    ) noexcept nogil:
        cdef Py_ssize_t i, e
        self.product[:] = 0
        for i in range(given.size):
            e = at(given, i)
            if v[e] != 0:
                _add_multiple(v[e] * self.factor[e], &self.stored[self.places[e], 0], self.product)
        Metric.multiply(self, v, given, wanted, out)
        for i in range(wanted.size):
            e = at(wanted, i)
            out[e] += self.factor[e] * self.product[self.places[e]]

    cdef double element(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil:
        cdef double value = self.stored[self.places[entry], self.places[other]]
        return self.factor[entry] * value * self.factor[other] + Metric.element(self, entry, other)

    cdef void add_upper(self, Indices entries, double[:, ::1] out) noexcept nogil:
        cdef Py_ssize_t a, b, f
        cdef const double* row
        cdef double factor
        Metric.add_upper(self, entries, out)
        for a in range(entries.size):
            row, factor = &self.stored[self.places[at(entries, a)], 0], self.factor[at(entries, a)]
            for b in range(a, entries.size):
                f = at(entries, b)
                out[a, b] += factor * row[self.places[f]] * self.factor[f]

    cdef double cost(self, Py_ssize_t n_entries) noexcept nogil:
        return DENSE_COST * n_entries * self.product.shape[0]

    def add(self, const double[:, ::1] upper):
        """Add a symmetric matrix, given by its upper triangle, to Q and so to what is stored."""
        cdef Py_ssize_t e, f, band
        cdef double value
        cdef const double[::1] inverse = 1 / np.asarray(self.factor)
        with nogil:
            for band in range((self.size + BAND - 1) // BAND):
                for e in range(min((band + 1) * BAND, self.size)):
                    for f in range(max(e, band * BAND), min((band + 1) * BAND, self.size)):
                        # Sparse rows leave most of it at zero.
                        if upper[e, f] != 0:
                            value = inverse[e] * upper[e, f] * inverse[f]
                            self.stored[self.places[e], self.places[f]] += value
                            self.stored[self.places[f], self.places[e]] += value * (e != f)
