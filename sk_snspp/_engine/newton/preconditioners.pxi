"""Approximate inverses of the Newton `System` M that need no factor of all its unknowns.

They invert diag(M), or beside that a block of M for each output.
"""

# A block's diagonal is raised by this fraction, to cover the rounding errors of single precision.
cdef double BLOCK_LIFT = 1e-5
# The rows per unknown that a block is estimated from; its errors then cost few products.
cdef Py_ssize_t BLOCK_ROWS_PER_UNKNOWN = 5
# A column with this share of the rows is full: a measurement, and hardly a level of a category.
cdef double FULL_SHARE = 0.9
# They get a block once there are this many. They may be nearly collinear, so it gets this many
# times those rows.
cdef Py_ssize_t LEAST_FULL = 8, FULL_FACTOR = 20
# A part of the diagonal below this share of the whole is lost in its rounding.
cdef double LEAST_RIDGE = 1e-8

# A run that has all the curvature is the intercept's twin, and a step between the two would be
# endless. So at least this share counts as outside it.
cdef double LEAST_REST = 1e-3
# A run is inverted as a whole if that changes its inverse by this share, h m' D^-1 m, or more.
cdef double LEAST_COUPLING = 0.05
# A projection nearly always settles within this many of Newton's steps.
cdef int MAX_PROJECTION_STEPS = 8


cdef class Preconditioner:
    cdef System system

    def __init__(self, System system):
        self.system = system

    cdef int apply(self, double[::1] residual, double[::1] out) except -1 nogil:
        """Set the system's entries of out to about its inverse times the residual."""

    cdef void enter_face(self, const unsigned char[::1] on_face) noexcept nogil:
        """Note that residuals will be zero but in the marked entries."""

    cdef bint can_project(self) noexcept nogil:
        """Whether `project` finds the nearest point in the preconditioner's own norm."""
        return False

    cdef bint project(self, double[::1] x) noexcept nogil:
        """Bring a step onto the penalty's piece; return whether that changed it."""
        return self.system.project(x)


cdef class Jacobi(Preconditioner):
    """diag(M)^-1. With an intercept, it first centres each output's columns implicitly.

    It then inverts each run of orthogonal columns, such as a category's dummies, exactly. Their
    block is D - h m m', for their diagonal D, their means m and the intercept's curvature h, and

        (D - h m m')^-1 = D^-1 + D^-1 m m' D^-1 h / (1 - h m' D^-1 m).

    A softmax is blind to what a feature adds to all of its outputs alike. Where all of its
    entries are on the face, that direction is split off, and divided by the penalty's curvature.
    """

    cdef double[::1] diagonal, inverse, centered, means, couplings, sums, rests
    cdef Py_ssize_t[::1] runs, intercepts
    # The entries of the runs that are inverted as a whole.
    cdef Indices coupled
    # The features that can shift, with the residual and the curvature of that direction.
    cdef Indices wholes
    cdef double[::1] shifts, ridges, balanced
    cdef bint is_centered

    def __init__(self, System system):
        super().__init__(system)
        n_outputs, n_columns = system.n_outputs, system.design.n_columns
        cdef double[:, ::1] v = np.zeros((7, system.size))
        self.diagonal, self.inverse, self.means, self.centered = v[0], v[1], v[2], v[3]
        self.couplings, self.sums, self.rests = v[4], v[5], v[6]
        self.coupled, self.wholes = Indices(system.size), Indices(n_columns * (n_outputs > 1))
        if n_outputs > 1:
            self.balanced = np.empty(system.size)
            self.shifts, self.ridges = np.empty((2, n_columns))
        if system.design.has_intercept:
            outputs, last = np.arange(n_outputs, dtype=np.intp), system.size - n_outputs
            self.runs = (system.design.runs()[:, None] * n_outputs + outputs).ravel()
            self.intercepts = np.full((n_columns, n_outputs), outputs + last).ravel()

    cdef int prepare(self) except -1 nogil:
        """Take the diagonal, and the columns' means if the intercept is an unknown."""
        cdef Py_ssize_t i, e, size = self.system.entries.size - self.system.n_outputs
        cdef double rest
        self.is_centered = self.system.can_center()
        if self.is_centered:
            self.system.diagonal_and_sums(self.diagonal, self.means)
        else:
            self.system.diagonal(self.diagonal)
        self.invert()
        if not self.is_centered:
            return 0
        for i in range(size):
            e = at(self.system.entries, i)
            if self.system.metric is not None:
                self.means[e] += self.system.metric.element(e, self.intercepts[e])
            self.means[e] *= self.inverse[self.intercepts[e]]
            self.sums[self.runs[e]] = 0
        for i in range(size):
            e = at(self.system.entries, i)
            self.sums[self.runs[e]] += self.means[e] ** 2 * self.inverse[e]
        for i in range(size):
            e = at(self.system.entries, i)
            rest = 1 - self.diagonal[self.intercepts[e]] * self.sums[self.runs[e]]
            if rest < 1 - LEAST_COUPLING:
                self.couplings[e] = self.stand_in(e) / max(rest, LEAST_REST)
                push(self.coupled, e)
        return 0

    cdef void invert(self) noexcept nogil:
        """Invert the diagonal, with no run coupled and no shift split off."""
        cdef Py_ssize_t i
        self.coupled.size = self.wholes.size = 0
        for i in range(self.system.entries.size):
            self.inverse[at(self.system.entries, i)] = 1 / self.diagonal[at(self.system.entries, i)]

    cdef void enter_face(self, const unsigned char[::1] on_face) noexcept nogil:
        """List the first entries of the features that can shift, and the curvature of that."""
        cdef Py_ssize_t e, i, n_outputs = self.system.n_outputs
        cdef double ridge, whole
        if n_outputs == 1:
            return
        self.wholes.size, i = 0, self.system.next_whole(0)
        while i < self.system.entries.size:
            e, i = at(self.system.entries, i), self.system.next_whole(i + n_outputs)
            if memchr(&on_face[e], 0, n_outputs):
                continue
            ridge = _mean(self.system.penalty.diagonal, e, n_outputs)
            whole = _mean(self.diagonal, e, n_outputs)
            self.ridges[self.wholes.size] = ridge if ridge > LEAST_RIDGE * whole else whole
            push(self.wholes, e)

    cdef int apply_to_outputs(self, double[::1] residual, double[::1] out) except -1 nogil:
        """Precondition as if the outputs were independent."""
        cdef Py_ssize_t i, e, size = self.system.entries.size - self.system.n_outputs
        if not self.is_centered:
            return self.apply_to_columns(residual, out)
        for i in range(size):
            e = at(self.system.entries, i)
            self.centered[e] = residual[e] - self.means[e] * residual[self.intercepts[e]]
        self.centered[self.system.size - self.system.n_outputs:] = 0
        self.apply_to_columns(self.centered, out)
        for e in range(self.system.size - self.system.n_outputs, self.system.size):
            out[e] = residual[e] * self.inverse[e]
        self.uncenter(out, out)
        return 0

    cdef void uncenter(self, const double[::1] step, double[::1] out) noexcept nogil:
        """Take from out's intercepts what a step adds to the mean predictions."""
        cdef Py_ssize_t i, e, size = self.system.entries.size - self.system.n_outputs
        cdef double total = 0
        for i in range(size):
            e = at(self.system.entries, i)
            if self.system.n_outputs == 1:
                # A sum in a register is several times faster.
                total += self.means[e] * step[e]
            else:
                out[self.intercepts[e]] -= self.means[e] * step[e]
        out[self.system.size - 1] -= total

    cdef int apply_to_columns(self, double[::1] residual, double[::1] out) except -1 nogil:
        """Precondition a residual that is already that of any centred columns."""
        cdef Py_ssize_t i, e
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            out[e] = residual[e] * self.inverse[e]
        for i in range(self.coupled.size):
            self.sums[self.runs[at(self.coupled, i)]] = 0
        for i in range(self.coupled.size):
            e = at(self.coupled, i)
            self.sums[self.runs[e]] += self.means[e] * out[e]
        for i in range(self.coupled.size):
            e = at(self.coupled, i)
            out[e] += self.couplings[e] * self.sums[self.runs[e]]
        return 0

    cdef bint can_project(self) noexcept nogil:
        return self.is_centered and self.system.penalty.is_separable

    cdef bint project(self, double[::1] x) noexcept nogil:
        """Take the nearest such step in the preconditioner's norm.

        The intercept, and a run's other columns, then make up for a column that is cut short. Those
        move by t h m / D, where t = m' (the run's change); semismooth Newton finds each run's t.
        """
        cdef Py_ssize_t i, e, size = self.system.entries.size - self.system.n_outputs
        cdef Py_ssize_t n_cut = 0, n_before = 0
        if not Jacobi.can_project(self):
            return self.system.project(x)
        for i in range(size):
            e = at(self.system.entries, i)
            self.centered[e] = x[e]
        if not self.system.project(x):
            return False
        for _ in range(MAX_PROJECTION_STEPS):
            n_cut, n_before = self.sum_cuts(x), n_cut
            if n_cut == n_before:
                break
            for i in range(self.coupled.size):
                e = at(self.coupled, i)
                x[e] = self.centered[e] + self.stand_in(e) * (
                    self.sums[self.runs[e]] / max(self.rests[self.runs[e]], LEAST_REST)
                )
            self.system.project(x)
        for i in range(size):
            e = at(self.system.entries, i)
            self.centered[e] = x[e] - self.centered[e]
        self.uncenter(self.centered, x)
        return True

    cdef Py_ssize_t sum_cuts(self, const double[::1] x) noexcept nogil:
        """Count the coupled entries that were cut; t is then a run's `sums` over its `rests`."""
        cdef Py_ssize_t i, e, n_cut = 0
        for i in range(self.coupled.size):
            e = at(self.coupled, i)
            self.sums[self.runs[e]], self.rests[self.runs[e]] = 0, 1
        for i in range(self.coupled.size):
            e = at(self.coupled, i)
            if self.system.lengths[e] < 1:
                self.sums[self.runs[e]] += self.means[e] * (x[e] - self.centered[e])
                n_cut += 1
            else:
                self.rests[self.runs[e]] -= self.means[e] * self.stand_in(e)
        return n_cut

    cdef double stand_in(self, Py_ssize_t entry) noexcept nogil:
        """Return h m / D, the coefficient of a column in its run's best copy of the intercept."""
        return self.diagonal[self.intercepts[entry]] * self.means[entry] * self.inverse[entry]

    cdef int apply(self, double[::1] residual, double[::1] out) except -1 nogil:
        cdef Py_ssize_t i, e, k, n_outputs = self.system.n_outputs
        cdef double shift
        if n_outputs == 1:
            return self.apply_to_outputs(residual, out)
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            self.balanced[e] = residual[e]
        for i in range(self.wholes.size):
            e = self.wholes.items[i]
            self.shifts[i] = shift = _mean(residual, e, n_outputs)
            for k in range(e, e + n_outputs):
                self.balanced[k] -= shift
        self.apply_to_outputs(self.balanced, out)
        for i in range(self.wholes.size):
            e = self.wholes.items[i]
            shift = self.shifts[i] / self.ridges[i] - _mean(out, e, n_outputs)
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
cdef class Blocks(Jacobi):
    """A factor of a block per output, which may be of an earlier system.

    With one output, the block is that of the full columns among sparse ones, which need it most.
    With several it has all columns; that pays for a ridge, but a lasso loses its projections.
    Entries that it lacks get the diagonal.
    """

    cdef double[:, :, ::1] factors
    cdef double[::1] vector
    cdef Indices eligible
    cdef Py_ssize_t[:, ::1] members
    cdef Py_ssize_t[::1] sizes
    cdef unsigned char[::1] is_wanted, is_member, is_full
    cdef bint is_built

    def __init__(self, System system):
        super().__init__(system)
        self.eligible, self.sizes = Indices(system.size), np.zeros(system.n_outputs, np.intp)
        self.members = np.empty((system.n_outputs, system.design.n_columns), np.intp)
        self.is_wanted, self.is_member = np.empty((2, system.size), np.uint8)
        self.vector, self.factors = np.empty(system.design.n_columns), np.empty((0, 0, 0))
        self.is_full = (system.design.shares() > FULL_SHARE).view(np.uint8)

    cdef double cost(self, double budget) noexcept nogil:
        """Return the time to build it, which is infinite if it is of no use or would not fit."""
        cdef Py_ssize_t i, n_outputs = self.system.n_outputs
        if self.system.metric is not None or (n_outputs > 1 and self.system.penalty.piece_ends):
            return INFINITY
        self.eligible.size = 0
        for i in range(self.system.entries.size):
            if n_outputs > 1 or self.is_full[at(self.system.entries, i)]:
                push(self.eligible, at(self.system.entries, i))
        cdef double size = self.eligible.size / <double>n_outputs
        if not LEAST_FULL <= size < self.system.entries.size:
            return INFINITY
        if sizeof(double) * n_outputs * size * size > budget:
            return INFINITY
        cdef double share = min(BLOCK_ROWS_PER_UNKNOWN * size / self.system.design.n_rows, 1.)
        cdef double grams = share * self.system.design.gram_cost(self.eligible, 1) / n_outputs
        return grams + n_outputs * cholesky.factor_cost(size) + 2 * self.system.product_cost()

    cdef int prepare(self) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.system.entries.size):
            if not self.is_member[at(self.system.entries, i)]:
                return Jacobi.prepare(self)
        self.is_centered = False
        self.invert()
        return 0

    cdef bint can_project(self) noexcept nogil:
        """It projects in the norm of the diagonal, which is not its own."""
        return False

    cdef int build(self, bint single) except -1 nogil:
        cdef Py_ssize_t i, e, k, size, largest = 0, n_outputs = self.system.n_outputs
        cdef double n_sampled
        cdef double[::1] weights = self.system.predictions[0]
        self.system.diagonal(self.diagonal)
        self.sizes[:], self.is_member[:] = 0, False
        for i in range(self.eligible.size):
            e = at(self.eligible, i)
            k = e % n_outputs
            self.members[k, self.sizes[k]], self.is_member[e] = e, True
            self.sizes[k] += 1
            largest = max(largest, self.sizes[k])
        if self.factors.shape[1] < largest:
            with gil:
                self.factors = np.empty((n_outputs, largest, largest))
        for k in range(n_outputs):
            size = self.sizes[k]
            n_sampled = BLOCK_ROWS_PER_UNKNOWN * size * (FULL_FACTOR if n_outputs == 1 else 1)
            n_sampled = n_sampled if n_sampled < self.system.design.n_rows else INFINITY
            thin(self.system.curvature.diagonals[k], n_sampled, weights)
            self.system.output_block(weights, self.eligible, k, single, self.factors[k])
            self.system.add_penalty(self.members[k, :size], self.factors[k])
            # The sample may have missed the few rows of a rare feature.
            for i in range(size if n_outputs > 1 else 0):
                e = self.members[k, i]
                self.factors[k, i, i] = max(self.factors[k, i, i], self.diagonal[e])
            cholesky.factorize(self.factors[k], size, BLOCK_LIFT, self.vector)
            self.system.watch.spend(cholesky.factor_cost(size))
        self.is_built = True
        return 0

    cdef int apply_to_columns(self, double[::1] residual, double[::1] out) except -1 nogil:
        cdef Py_ssize_t i, e, k
        Jacobi.apply_to_columns(self, residual, out)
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
