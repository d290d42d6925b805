"""The inverse of the Newton `System` by Woodbury's identity, for one output and few rows.

    (R + B' B)^-1 = R^-1 - R^-1 B' (I + B R^-1 B')^-1 B R^-1,    B = H^1/2 A.
"""

# R is kept above this share of the loss's curvature where it is inverted.
cdef double LEAST_INVERTED_RIDGE = 1e-8
# An entry's term in the Gram matrix is renewed once its weight is off by this share.
cdef double STALE = 0.15
# After this many rounds of pinning entries at zero, a factor of the columns is cheaper.
cdef int MAX_PINNINGS = 12
# The share of the terms that a later system is expected to renew.
cdef double RENEWED = 0.3
# Subtracting a term this many times heavier than the lightest would cost too many digits.
cdef double HEAVY = 1e4
# Keeps H invertible where a row has no weight or no curvature.
cdef double INVERTIBLE_ROOT = 1e-100


@cython.final
cdef class Woodbury(Preconditioner):
    """A factor of I + H^1/2 A R^-1 A' H^1/2, which has an unknown per row.

    R^-1 is a diagonal plus a term q q' per block. The diagonal's part of A R^-1 A' does not
    depend on H, and is only corrected from one system to the next.
    """

    cdef RowGram rows
    cdef double[:, ::1] columns, predictions
    cdef double[::1] wanted, direction, overlaps, residual, step
    cdef Py_ssize_t[::1] block, first_in_block, next_in_block
    cdef Indices face, listed
    cdef bint is_built

    cdef double cost(self, Py_ssize_t max_order) noexcept nogil:
        """Return the time to set it up, which is infinite where it does not apply."""
        cdef Py_ssize_t n_rows = self.system.design.n_rows
        if self.system.n_outputs > 1 or n_rows > min(max_order, self.system.entries.size):
            return INFINITY
        cdef double share = RENEWED if self.is_built else 1
        cdef double gram_cost = self.system.design.row_gram_cost(self.system.entries)
        return share * gram_cost + cholesky.factor_cost(n_rows)

    cdef int allocate(self) except -1:
        n_rows, size = self.system.design.n_rows, self.system.size
        self.rows = RowGram(self.system.design)
        self.columns, self.predictions = np.empty((TILE, n_rows)), np.empty((1, n_rows))
        self.wanted, self.direction, self.overlaps = np.zeros((3, size))
        self.residual, self.step = np.empty((2, size))
        self.block, self.first_in_block, self.next_in_block = np.empty((3, size), np.intp)
        self.face, self.listed = Indices(size), Indices(size)
        self.is_built = True
        return 0

    cdef int build(self) except -1 nogil:
        """Factorise for all of the system's entries."""
        if not self.is_built:
            with gil:
                self.allocate()
        self.face.size = self.system.entries.size
        self.face.items[:self.face.size] = self.system.entries.items[:self.face.size]
        return self.factorize()

    cdef bint descend(self, const double[::1] rhs, double[::1] x) except -1 nogil:
        """Solve, pin at zero all that leaves the penalty's piece, and solve again for the rest.

        Returns whether that ended with a step that goes downhill.
        """
        cdef Py_ssize_t i, e, n_kept
        cdef double descent = 0
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            x[e], self.residual[e] = 0, rhs[e]
        for _ in range(MAX_PINNINGS):
            self.apply(self.residual, self.step)
            for i in range(self.face.size):
                x[self.face.items[i]] += self.step[self.face.items[i]]
            if not self.system.project(x):
                for i in range(self.system.entries.size):
                    descent += rhs[at(self.system.entries, i)] * x[at(self.system.entries, i)]
                return descent > 0
            self.system.multiply(x, self.residual)
            n_kept = 0
            for i in range(self.face.size):
                e = self.face.items[n_kept] = self.face.items[i]
                self.residual[e] = rhs[e] - self.residual[e]
                n_kept += self.system.lengths[e] >= 1
            self.face.size = n_kept
            self.factorize()
        return False

    cdef int factorize(self) except -1 nogil:
        """Factorise for the entries of `face`."""
        cdef Py_ssize_t e = self.system.size - 1
        self.wanted[:] = 0
        self.system.penalty.invert(
            self.face, LEAST_INVERTED_RIDGE * self.system.curvature.average(), self.wanted, self.direction,
            self.block
        )
        if self.system.design.has_intercept and self.wanted[e]:
            # Only the damping holds the intercept, so its weight is huge and ever changing.
            self.direction[e], self.block[e], self.wanted[e] = sqrt(self.wanted[e]), e, 0
        self.rows.update(self.wanted, STALE)
        self.add_blocks()
        return self.rows.factorize(self.system.curvature)

    cdef int add_blocks(self) except -1 nogil:
        """Add (A q) (A q)' to the matrix that is to be factorised, for each block."""
        cdef Py_ssize_t i, e, member, filled = 0, n_rows = self.system.design.n_rows
        self.first_in_block[:] = -1
        for i in range(self.face.size - 1, -1, -1):
            e = self.face.items[i]
            if self.direction[e]:
                self.next_in_block[e] = self.first_in_block[self.block[e]]
                self.first_in_block[self.block[e]] = e
        for i in range(self.face.size):
            member = e = self.face.items[i]
            if self.direction[e] and self.first_in_block[self.block[e]] == e:
                self.listed.size = 0
                while member >= 0:
                    push(self.listed, member)
                    member = self.next_in_block[member]
                self.system.design.matvec(
                    self.direction, self.listed, self.columns[filled:filled + 1]
                )
                filled += 1
            if filled == TILE or i + 1 == self.face.size:
                add_gram(self.columns, filled, n_rows, False, 1, self.rows.factor)
                filled = 0
        return 0

    cdef void divide(self, double[::1] v) noexcept nogil:
        """Multiply v by R^-1."""
        cdef Py_ssize_t i, e
        for i in range(self.face.size):
            e = self.face.items[i]
            if self.direction[e]:
                self.overlaps[self.block[e]] += self.direction[e] * v[e]
        for i in range(self.face.size):
            e = self.face.items[i]
            v[e] *= self.rows.weights[e]
            if self.direction[e]:
                v[e] += self.direction[e] * self.overlaps[self.block[e]]
        for i in range(self.face.size):
            e = self.face.items[i]
            if self.direction[e]:
                self.overlaps[self.block[e]] = 0

    cdef int apply(self, double[::1] residual, double[::1] out) except -1 nogil:
        cdef Py_ssize_t i, e
        for i in range(self.face.size):
            e = self.face.items[i]
            out[e] = residual[e]
        self.divide(out)
        self.system.design.matvec(out, self.face, self.predictions)
        self.rows.solve(self.predictions[0])
        self.system.design.rmatvec(self.predictions, self.face, out)
        for i in range(self.face.size):
            e = self.face.items[i]
            out[e] = residual[e] - out[e]
        self.divide(out)
        return 0


@cython.final
cdef class RowGram:
    """G = A diag(weights) A', which follows its weights, and a factor of I + H^1/2 G H^1/2.

    A is the batch and H its rows' curvatures. The weights are zero off the support, which makes G
    cheap, as in the SSNAL method of Li, Sun and Toh (2018).
    """

    cdef Design design
    cdef double[:, ::1] gram, factor
    cdef double[::1] weights, change, roots, scratch
    cdef Indices stale, listed

    def __init__(self, Design design):
        n_rows, size = design.n_rows, design.n_columns
        self.design, self.stale, self.listed = design, Indices(size + 1), Indices(size)
        self.gram, self.factor = np.zeros((n_rows, n_rows)), np.empty((n_rows, n_rows))
        self.weights, self.change = np.zeros(size), np.empty(size)
        self.roots, self.scratch = np.empty(n_rows), np.empty(n_rows)

    cdef int update(self, const double[::1] wanted, double tolerance) except -1 nogil:
        """Update G for each weight off by over a relative `tolerance`; copy it into `factor`."""
        cdef Py_ssize_t i, e, sign, n_stale = 0, n_wanted = 0
        cdef double lightest = INFINITY, heaviest = 0
        cdef const double[::1] weights = self.weights
        cdef Py_ssize_t[::1] stale = self.stale.items
        for e in range(wanted.shape[0]):
            stale[n_stale] = e
            n_stale += fabs(wanted[e] - weights[e]) > tolerance * wanted[e]
            n_wanted += wanted[e] != 0
        for i in range(n_stale):
            heaviest = max(heaviest, weights[stale[i]] - wanted[stale[i]])
        if heaviest:
            for e in range(wanted.shape[0]):
                lightest = min(lightest, wanted[e] + (wanted[e] == 0) * heaviest)
        if heaviest and (n_stale > n_wanted or heaviest > HEAVY * lightest):
            self.gram[:, :] = 0
            self.weights[:] = 0
            return self.update(wanted, tolerance)
        for sign in range(1, -2, -2):
            self.listed.size = 0
            for i in range(n_stale):
                e = stale[i]
                if sign * (wanted[e] - weights[e]) > 0:
                    push(self.listed, e)
                    self.change[e], self.weights[e] = wanted[e] - weights[e], wanted[e]
            self.design.add_row_gram(self.listed, self.change, self.gram)
        self.factor[:, :] = self.gram
        return 0

    cdef int factorize(self, Curvature curvature) except -1 nogil:
        """Factorise, taking for G whatever `factor` holds."""
        cdef Py_ssize_t a, b, n_rows = self.design.n_rows
        for a in range(n_rows):
            self.roots[a] = max(sqrt(curvature.diagonals[0, a]), INVERTIBLE_ROOT)
        for a in range(n_rows):
            for b in range(a, n_rows):
                self.factor[a, b] *= self.roots[a] * self.roots[b]
            self.factor[a, a] += 1
        cholesky.factorize(self.factor, n_rows, 0, self.scratch)
        return self.design.watch.spend(cholesky.factor_cost(n_rows))

    cdef void solve(self, double[::1] v) noexcept nogil:
        """Multiply v by the inverse of H^-1 + G."""
        cdef Py_ssize_t i
        for i in range(v.shape[0]):
            v[i] *= self.roots[i]
        cholesky.solve(self.factor, v.shape[0], v)
        for i in range(v.shape[0]):
            v[i] *= self.roots[i]
