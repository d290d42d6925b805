"""The matrix of a semismooth Newton iteration, M = A' H A + R.

A has a batch's columns for the unknowns, H is the rows' curvature, and R the Hessian of the
penalty's smooth piece with any damping. Any `Metric` counts with the loss: it is the
curvature of rows that are gone. A face is the set on which the unknowns keep their signs.
"""

# The curvature multiplies numbers that this core has just written, in half the usual time.
cdef double PREDICTION_COST = costs.ROW_PASS / 2, VECTOR_COST = costs.COEFFICIENT
# Roots of the weights, over the largest, are kept above this: clear of slow subnormal products.
cdef double LEAST_ROOT = 1e-10


@cython.final
cdef class System:
    """The matrix A' H A + R on some entries, with A their columns and H the loss's curvature.

    R is the linearised penalty's Hessian. If `is_bounded`, a step must stay on its smooth piece.
    """

    cdef Design design
    cdef Penalty penalty
    cdef Curvature curvature
    cdef Metric metric
    cdef Indices entries
    cdef Watch watch
    cdef Py_ssize_t size, n_outputs
    cdef bint is_bounded
    cdef double[:, ::1] predictions, roots, block
    cdef double[::1] lengths, zeros, pushed
    # The part of R's diagonal that only bounds how far a rare column moves on its own.
    cdef double[::1] guard
    cdef Py_ssize_t[::1] lines, outputs, places

    def __init__(self, Design design, Curvature curvature, bint is_bounded):
        self.design, self.watch, self.curvature = design, design.watch, curvature
        self.n_outputs, self.size = design.n_outputs, design.n_outputs * design.n_columns
        self.entries, self.is_bounded = Indices(self.size), is_bounded
        cdef double[:, :, ::1] rows = np.empty((2, self.n_outputs, design.n_rows))
        cdef double[:, ::1] v = np.zeros((4, self.size))
        cdef Py_ssize_t[:, ::1] lists = np.empty((3, self.size), np.intp)
        self.predictions, self.roots, self.block = rows[0], rows[1], v[:0]
        self.lengths, self.zeros, self.pushed, self.guard = v[0], v[1], v[2], v[3]
        self.lines, self.outputs, self.places = lists[0], lists[1], lists[2]

    cdef int multiply(self, const double[::1] v, double[::1] out) except -1 nogil:
        self.loss_product(self.curvature, v, self.entries, self.entries, out)
        self.penalty.add_product(v, self.entries, out)
        return 0

    cdef int loss_product(
        self,
        Curvature curvature,
        const double[::1] v,
        Indices given,
        Indices wanted,
        double[::1] out,
    ) except -1 nogil:
        """Set the wanted entries of out to A' H A times the given entries of v."""
        cdef Py_ssize_t i
        if self.metric is not None:
            self.metric.multiply(v, given, wanted, self.pushed)
        self.design.hessian_product(curvature, v, given, wanted, self.predictions, out)
        if self.metric is not None:
            for i in range(wanted.size):
                out[at(wanted, i)] += self.pushed[at(wanted, i)]
        return 0

    cdef double product_cost(self) noexcept nogil:
        cdef double vectors = PREDICTION_COST * self.design.n_rows * self.n_outputs
        if self.metric is not None:
            vectors += self.metric.cost(self.entries.size)
        return 2 * self.design.cost(self.entries) + vectors + VECTOR_COST * self.entries.size

    cdef int diagonal(self, double[::1] out) except -1 nogil:
        self.design.square_sums(self.curvature.diagonals, self.entries, out)
        return self.complete_diagonal(out)

    cdef int diagonal_and_sums(self, double[::1] out, double[::1] sums) except -1 nogil:
        """Write the diagonal, and the columns' sums under the rows' curvature."""
        self.design.moments(self.curvature.diagonals, self.entries, sums, out)
        return self.complete_diagonal(out)

    cdef int complete_diagonal(self, double[::1] out) except -1 nogil:
        """Turn the diagonal of A' H A into that of the whole matrix."""
        cdef Py_ssize_t i, e
        for i in range(self.entries.size):
            e = at(self.entries, i)
            out[e] += self.penalty.diagonal[e]
            if self.metric is not None:
                out[e] += self.metric.element(e, e)
        return 0

    cdef int matrix(
        self, Curvature curvature, Indices entries, bint single, double[:, ::1] out
    ) except -1 nogil:
        """Write the upper triangle for the listed entries, in their order."""
        self.batch_matrix(curvature, entries, single, out)
        self.add_penalty(entries.items[:entries.size], out)
        if self.metric is not None:
            self.metric.add_upper(entries, out)
        return 0

    cdef int batch_matrix(
        self, Curvature curvature, Indices entries, bint single, double[:, ::1] out
    ) except -1 nogil:
        """Write that of A' H A alone."""
        cdef Py_ssize_t a, b, k, size, order = entries.size
        cdef double top
        if self.n_outputs == 1:
            self.output_block(curvature.diagonals[0], entries, 0, single, out)
        else:
            top = self.take_coupling_roots(curvature)
            for a in range(order):
                self.lines[a], self.outputs[a] = divmod(at(entries, a), self.n_outputs)
            self.design.gram(self.lines[:order], self.outputs[:order], self.roots, single, out)
            _multiply_upper(out, order, -top)
            # An output's own block is formed apart: as a difference it would lose its digits.
            for k in range(self.n_outputs):
                size = 0
                for a in range(order):
                    self.places[size] = a
                    size += at(entries, a) % self.n_outputs == k
                if self.block.shape[0] < size:
                    with gil:
                        self.block = np.empty((min(2 * size, self.design.n_columns),) * 2)
                self.output_block(curvature.diagonals[k], entries, k, single, self.block)
                for a in range(size):
                    for b in range(a, size):
                        out[self.places[a], self.places[b]] = self.block[a, b]
        return 0

    cdef int output_block(
        self, const double[::1] weights, Indices entries, Py_ssize_t output, bint single,
        double[:, ::1] out,
    ) except -1 nogil:
        """Write the upper triangle of A' diag(weights) A for the entries of one output."""
        cdef Py_ssize_t a, size = 0
        cdef double top = _take_roots(weights, self.roots[0])
        for a in range(entries.size):
            self.lines[size], self.outputs[size] = at(entries, a) // self.n_outputs, 0
            size += at(entries, a) % self.n_outputs == output
        self.design.sparing_gram(self.lines[:size], self.outputs[:size], self.roots, single, out)
        _multiply_upper(out, size, top)
        return 0

    cdef double take_coupling_roots(self, Curvature curvature) noexcept nogil:
        """Set `roots` and return c, so that c roots[k] roots[l] = weight p_k p_l in each row."""
        cdef Py_ssize_t i, k
        cdef double root, top = _take_roots(curvature.weights, self.predictions[0])
        for k in range(self.n_outputs):
            for i in range(self.design.n_rows):
                # Raising a coupling instead would make the matrix indefinite.
                root = self.predictions[0, i] * curvature.probabilities[k, i]
                self.roots[k, i] = root if root > LEAST_ROOT else 0
        return top

    cdef void add_penalty(self, const Py_ssize_t[::1] entries, double[:, ::1] out) noexcept nogil:
        cdef Py_ssize_t a, b
        for a in range(entries.shape[0]):
            out[a, a] += self.penalty.diagonal[entries[a]]
            if not self.penalty.is_separable:
                for b in range(a + 1, entries.shape[0]):
                    out[a, b] += self.penalty.coupling(entries[a], entries[b])

    cdef bint can_center(self) noexcept nogil:
        """Whether there are intercepts, and all are unknowns."""
        cdef Py_ssize_t place = self.entries.size - self.n_outputs
        return (
            self.design.has_intercept
            and place >= 0
            and at(self.entries, place) == self.size - self.n_outputs
        )

    cdef bint is_whole(self, Py_ssize_t place) noexcept nogil:
        """Whether all entries of a feature follow from this place on, and can shift for free."""
        cdef Py_ssize_t e = at(self.entries, place), last = self.n_outputs - 1
        return (
            self.metric is None
            and place + last < self.entries.size
            and at(self.entries, place + last) == e + last
            and feature_of(self.penalty, e) * self.n_outputs == e
        )

    cdef Py_ssize_t next_whole(self, Py_ssize_t place) noexcept nogil:
        """Return the first such place from this one on, or the end of the list."""
        while place < self.entries.size and not self.is_whole(place):
            place += 1
        return place

    cdef bint project(self, double[::1] x) noexcept nogil:
        """Cut the step x so that entries that cross a kink end at zero; return whether any did."""
        cdef Py_ssize_t i, e
        cdef bint is_changed = False
        if not self.penalty.piece_ends:
            return False
        self.penalty.kinks(self.zeros, x, self.entries, self.lengths)
        for i in range(self.entries.size):
            e = at(self.entries, i)
            if self.lengths[e] < 1:
                is_changed |= x[e] != -self.penalty.origin[e]
                x[e] = -self.penalty.origin[e]
        return is_changed


cdef double _take_roots(const double[::1] weights, double[::1] out) noexcept nogil:
    """Write sqrt(weights / max(weights)), floored unless a weight is 0; return the maximum."""
    cdef Py_ssize_t i
    cdef double top = 0
    for i in range(weights.shape[0]):
        top = max(top, weights[i])
    cdef double factor = 1 / top if top > 1e-300 else 0
    for i in range(weights.shape[0]):
        out[i] = max(sqrt(factor * weights[i]), LEAST_ROOT) * (weights[i] != 0)
    return top


cdef void _multiply_upper(double[:, ::1] matrix, Py_ssize_t order, double factor) noexcept nogil:
    cdef Py_ssize_t a, b
    for a in range(order):
        for b in range(a, order):
            matrix[a, b] *= factor
