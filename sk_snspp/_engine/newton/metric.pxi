"""The matrix Q of a proximal term (u - anchor)' Q (u - anchor) / 2, for entries as in `Design`."""

cdef double ELEMENT_COST = costs.SPARSE_ENTRY, DENSE_COST = costs.UNCACHED_ENTRY
# An element that is picked from a column costs as much as this many that are read along a row.
cdef Py_ssize_t PICKED = 16


cdef class Metric:
    """A diagonal, with a row per feature and a column per output."""

    cdef Py_ssize_t size
    cdef const double[::1] diagonal

    def __init__(self, diagonal):
        self.diagonal, self.size = diagonal.ravel(), diagonal.size

    cdef void multiply(
        self, const double[::1] v, Indices given, Indices wanted, double[::1] out
    ) noexcept nogil:
        """Set the wanted entries of out to Q times the given entries of v, which are among them.

        The wanted entries rise.
        """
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


cdef cloned _add_row_terms(
    const double[:, ::1] upper, const Py_ssize_t* rows, Py_ssize_t n_rows, const double[::1] v,
    double[::1] out,
) noexcept nogil:
    """Add to out the part of a symmetric matrix's product with v that up to four rising rows of
    its upper half have. Four share one loop over the columns beyond the last of them."""
    cdef Py_ssize_t k, a, b, n = v.shape[0], shared = rows[3] + 1 if n_rows == 4 else n
    cdef const double* tails[4]
    cdef double factors[4]
    cdef double sums[4]
    for k in range(n_rows):
        a = rows[k]
        factors[k], tails[k] = v[a], &upper[a, 0] + shared
        out[a] += dot_double(&upper[a, a], &v[a], shared - a)
        for b in range(a + 1, shared):
            out[b] += factors[k] * upper[a, b]
    if shared < n:
        sweep4_double(tails, tails, factors, &v[shared], &out[shared], n - shared, sums)
        for k in range(4):
            out[rows[k]] += sums[k]


@cython.final
cdef class FullMetric(Metric):
    """The matrix factor[e] factor[f] stored[places[e], places[f]], read where it lies.

    The places rise, and only the upper triangle of `stored` is used.
    """

    cdef const double[:, ::1] stored
    cdef const Py_ssize_t[::1] places
    cdef const double[::1] factor
    # A vector, and `stored` times it, in the order of its rows.
    cdef double[::1] vector, product

    def __init__(self, stored, places, factor):
        self.size = len(places)
        self.stored, self.places, self.factor = stored, places, factor
        self.vector, self.product = np.empty(len(stored)), np.empty(len(stored))

    cdef void multiply(
        self, const double[::1] v, Indices given, Indices wanted, double[::1] out
    ) noexcept nogil:
        cdef Py_ssize_t i, j, e
        cdef Py_ssize_t rows[4]
        if PICKED * given.size < self.size:
            for i in range(wanted.size):
                e = at(wanted, i)
                out[e] = 0
                for j in range(given.size):
                    out[e] += self.element(at(given, j), e) * v[at(given, j)]
            return
        self.vector[:], self.product[:] = 0, 0
        for i in range(given.size):
            e = at(given, i)
            self.vector[self.places[e]] = v[e] * self.factor[e]
        for i in range(wanted.size):
            rows[i % 4] = self.places[at(wanted, i)]
            if i % 4 == 3 or i == wanted.size - 1:
                _add_row_terms(self.stored, rows, i % 4 + 1, self.vector, self.product)
        for i in range(wanted.size):
            e = at(wanted, i)
            out[e] = self.factor[e] * self.product[self.places[e]]

    cdef double element(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil:
        cdef Py_ssize_t a = self.places[entry], b = self.places[other]
        return self.factor[entry] * self.stored[min(a, b), max(a, b)] * self.factor[other]

    cdef void add_upper(self, Indices entries, double[:, ::1] out) noexcept nogil:
        cdef Py_ssize_t a, b
        for a in range(entries.size):
            for b in range(a, entries.size):
                out[a, b] += self.element(at(entries, a), at(entries, b))

    cdef double cost(self, Py_ssize_t n_entries) noexcept nogil:
        return DENSE_COST * n_entries * self.product.shape[0] / 2
