"""A Cholesky factor U' U = M of the Newton `System`, which follows its unknowns as they change.

For order n, a new factor takes n^3 / 3 operations, and adding or removing an unknown O(n^2) (Gill,
Golub, Murray and Saunders, 1974). An unknown whose step would cross zero is pinned there, and the
rest are solved for again.
"""

# Room for later entries: a share of the first ones, and a few more.
cdef double SPARE_SHARE = 0.2
cdef Py_ssize_t SPARE_SLOTS = 32
# Pinning entries may take this many times as long as the factor did, or a time too short to matter.
cdef double PINNING_FACTOR = 2, PINNING_TIME = costs.CHECK_INTERVAL / 10
# A thinned matrix of order k from m rows errs by under sqrt(k / m). So m is a multiple of k; and it
# is a multiple of the effective rows, so that only rows far flatter than those are left to chance.
cdef double ROWS_PER_UNKNOWN = 20, ROWS_PER_EFFECTIVE = 2
# Far from the optimum the next step changes the matrix by more than this many rows let it err.
cdef double FAR_ROWS_PER_UNKNOWN = 50
# A column with less than this share of its curvature in those rows has been missed.
cdef double LEAST_SEEN = 0.5
# To keep more than this share of the rows would save too little for that error.
cdef double MOST_KEPT = 0.5


@cython.final
cdef class Factor(Preconditioner):
    """The factor of the system as it was at `build`, under the `curvature` that it had then.

    It is `formed` from that curvature, or from a thinned one that is zero in most flat rows.
    Each entry has a slot. One that leaves keeps its slot, as a row of the identity.
    """

    cdef double[:, ::1] U
    cdef Indices slots, single_entry
    cdef Py_ssize_t[::1] slot_of
    cdef Py_ssize_t max_order, n_live
    cdef Curvature curvature, formed
    cdef bint may_thin, is_far, is_thinned
    cdef double[::1] ridge, diagonal, vector, rest, heading
    cdef unsigned char[::1] is_kept
    cdef double lift
    # For the next `build`: the size of the sample, the share of the rows that it will keep, and a
    # factor on that size, which grows with each poor step.
    cdef double n_sampled, share, enlargement

    def __init__(self, System system, Py_ssize_t max_order):
        super().__init__(system)
        room = min(2 * system.size + SPARE_SLOTS, max_order) + 1
        cdef double[:, ::1] v = np.empty((4, room))
        self.max_order, self.U = room - 1, v[:0]
        self.slots, self.single_entry = Indices(room), Indices(1)
        self.slot_of, self.is_kept = np.full(system.size, -1, np.intp), np.empty(room, np.uint8)
        self.ridge, self.diagonal, self.vector, self.rest = v[0], v[1], v[2], v[3]
        self.heading = np.empty(system.size)
        self.curvature = Curvature(system.curvature.weights, system.n_outputs)
        self.formed, self.share, self.enlargement = self.curvature, 1, 1
        if system.n_outputs == 1:
            self.formed = Curvature(system.curvature.weights, 1)

    cdef bint is_live(self, Py_ssize_t slot) noexcept nogil:
        return self.slot_of[self.slots.items[slot]] == slot

    cdef void plan(self) noexcept nogil:
        """Decide whether `build` will leave out most of the flat rows, or if far most of all."""
        self.share, self.n_sampled = 1, ROWS_PER_UNKNOWN * self.system.entries.size
        if not self.may_thin or self.system.n_outputs > 1:
            return
        cdef double[::1] weights = self.system.curvature.diagonals[0]
        self.n_sampled = max(self.n_sampled, ROWS_PER_EFFECTIVE * effective_rows(weights))
        if self.is_far:
            self.n_sampled = min(self.n_sampled, FAR_ROWS_PER_UNKNOWN * self.system.entries.size)
        self.n_sampled *= self.enlargement
        self.share = share_kept(weights, self.n_sampled)
        if not self.share < MOST_KEPT:
            self.share = 1

    cdef double build_cost(self) noexcept nogil:
        cdef Py_ssize_t order = self.system.entries.size
        if order > self.max_order:
            return INFINITY
        cdef double passes = 1 if self.system.n_outputs == 1 else 1 + 1. / self.system.n_outputs
        cdef double gram_cost = self.system.design.gram_cost(self.system.entries, self.share)
        return passes * gram_cost + cholesky.factor_cost(order)

    cdef double pinning_time(self) noexcept nogil:
        """Return the time that `descend` may take."""
        return max(PINNING_FACTOR * self.build_cost(), PINNING_TIME)

    cdef int build(self, double lift, bint single) except -1 nogil:
        cdef Py_ssize_t i, e, is_last, order = self.system.entries.size
        for i in range(self.slots.size):
            self.slot_of[self.slots.items[i]] = -1
        self.slots.size, self.n_live = 0, order
        # Newcomers go last, where it is cheap to take them out again.
        for is_last in range(2):
            for i in range(order):
                e = at(self.system.entries, i)
                if (self.system.penalty.origin[e] == 0) == is_last:
                    self.slot_of[e] = self.slots.size
                    push(self.slots, e)
        cdef Py_ssize_t room = min(
            order + <Py_ssize_t>(SPARE_SHARE * order) + SPARE_SLOTS, self.max_order
        )
        if self.U.shape[0] < (order + room) // 2:
            with gil:
                self.U = None
                self.U = np.empty((room, room))
        self.curvature.assign(self.system.curvature)
        self.is_thinned = self.share < 1
        if self.formed is not self.curvature:
            n_sampled = self.n_sampled if self.is_thinned else INFINITY
            thin(self.curvature.diagonals[0], n_sampled, self.formed.diagonals[0])
        self.system.matrix(self.formed, self.slots, single, self.U)
        if self.is_thinned:
            self.mend_diagonal()
        for i in range(order):
            self.ridge[i] = _ridge(self.system, self.slots.items[i])
        self.lift = cholesky.factorize(self.U, order, lift, self.diagonal)
        return self.system.watch.spend(cholesky.factor_cost(order))

    cdef int mend_diagonal(self) except -1 nogil:
        """Give its curvature to a rare column whose rows were left out; else it would run off."""
        cdef Py_ssize_t slot
        cdef double exact
        self.system.diagonal(self.heading)
        for slot in range(self.slots.size):
            exact = self.heading[self.slots.items[slot]]
            if self.U[slot, slot] < LEAST_SEEN * exact:
                self.U[slot, slot] = exact
        return 0

    cdef double update_cost(self) noexcept nogil:
        """Return the time of `update`, which is infinite if there is no factor or no room."""
        cdef Py_ssize_t i, n_new = 0, order = self.slots.size
        for i in range(self.system.entries.size):
            n_new += self.slot_of[at(self.system.entries, i)] < 0
        if order == 0 or order + n_new > self.U.shape[0]:
            return INFINITY
        cdef Py_ssize_t n_gone = self.n_live + n_new - self.system.entries.size
        return (
            n_new * self.system.product_cost() + (n_new + n_gone) * cholesky.solve_cost(order)
        ) / 2

    cdef bint update(self) except -1 nogil:
        """Add and remove slots to match the system's entries; on False, `build` is needed."""
        cdef Py_ssize_t i, e, slot
        self.is_kept[:self.slots.size] = False
        for i in range(self.system.entries.size):
            slot = self.slot_of[at(self.system.entries, i)]
            if slot >= 0:
                self.is_kept[slot] = True
        for slot in range(self.slots.size - 1, -1, -1):
            if self.is_live(slot) and not self.is_kept[slot]:
                self.remove(slot)
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            if self.slot_of[e] < 0 and (self.system.watch.expired or not self.append(e)):
                return False
        return True

    cdef bint append(self, Py_ssize_t entry) except -1 nogil:
        cdef Py_ssize_t slot, e, last = self.slots.size
        self.single_entry.size = 0
        push(self.single_entry, entry)
        self.heading[entry] = 1
        self.system.loss_product(
            self.formed, self.heading, self.single_entry, self.system.entries, self.heading
        )
        for slot in range(last):
            e = self.slots.items[slot]
            self.vector[slot] = 0
            if self.is_live(slot):
                self.vector[slot] = self.heading[e] + self.system.penalty.coupling(e, entry)
        self.ridge[last] = _ridge(self.system, entry)
        self.diagonal[last] = self.heading[entry] + self.system.penalty.diagonal[entry]
        self.vector[last] = self.diagonal[last] * (1 + self.lift)
        if not cholesky.append(self.U, last, self.vector):
            return False
        self.slot_of[entry] = last
        push(self.slots, entry)
        self.n_live += 1
        return True

    cdef void remove(self, Py_ssize_t slot) noexcept nogil:
        cholesky.remove(self.U, self.slots.size, slot, self.vector)
        self.slot_of[self.slots.items[slot]] = -1
        self.n_live -= 1
        while self.slots.size and not self.is_live(self.slots.size - 1):
            self.slots.size -= 1

    cdef double staleness(self) except? -1 nogil:
        """Return about the relative change of the matrix since it was built.

        That is the largest of the rows' change in curvature, |change of ridge_j| / U_jj^2, and
        guard_j / M_jj. The guard changes in every step, so against the pivot U_jj^2, which is
        nearly zero for dependent dummies, it would make every factor stale.
        """
        cdef Py_ssize_t i, e, slot
        cdef double change = self.system.curvature.distance(self.curvature), now
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            slot, now = self.slot_of[e], _ridge(self.system, e)
            if slot >= 0:
                change = max(change, self.system.guard[e] / self.diagonal[slot])
                change = max(change, fabs(now - self.ridge[slot]) / self.U[slot, slot] ** 2)
        return change

    cdef int apply(self, double[::1] residual, double[::1] out) except -1 nogil:
        cdef Py_ssize_t slot
        for slot in range(self.slots.size):
            self.vector[slot] = residual[self.slots.items[slot]] if self.is_live(slot) else 0
        cholesky.solve(self.U, self.slots.size, self.vector)
        for slot in range(self.slots.size):
            if self.is_live(slot):
                out[self.slots.items[slot]] = self.vector[slot]
        return self.system.watch.spend(cholesky.solve_cost(self.slots.size))

    cdef int descend(self, const double[::1] rhs, double[::1] x) except -1 nogil:
        """Lower x' M x / 2 - rhs' x from x = 0, on the penalty's smooth piece if it is bounded.

        This is an active-set method: it steps towards the minimum as far as the first kink, pins
        at zero the entries that reach it, and solves again for the rest.
        """
        cdef Py_ssize_t i, e, slot
        cdef double length, time = self.pinning_time()
        for i in range(self.system.entries.size):
            x[at(self.system.entries, i)] = 0
        for slot in range(self.slots.size):
            self.rest[slot] = rhs[self.slots.items[slot]] if self.is_live(slot) else 0
        length = 0
        while (time > 0 or length == 0) and not self.system.watch.expired:
            for slot in range(self.slots.size):
                self.vector[slot] = self.rest[slot]
            cholesky.solve(self.U, self.slots.size, self.vector)
            for i in range(self.system.entries.size):
                e = at(self.system.entries, i)
                self.heading[e] = self.vector[self.slot_of[e]] if self.slot_of[e] >= 0 else 0
            length = 1
            if self.system.is_bounded:
                self.system.penalty.kinks(x, self.heading, self.system.entries, self.system.lengths)
                for i in range(self.system.entries.size):
                    length = min(length, self.system.lengths[at(self.system.entries, i)])
            for i in range(self.system.entries.size):
                e = at(self.system.entries, i)
                x[e] += length * self.heading[e]
            if length == 1:
                break
            _pin(self, length, x)
            time -= 2 * cholesky.solve_cost(self.slots.size)
            self.system.watch.spend(2 * cholesky.solve_cost(self.slots.size))
        return 0

    cdef double hidden_share(self, const double[::1] rhs, const double[::1] x) noexcept nogil:
        """Return lift x' diag(M) x / rhs' x: the fraction of x's curvature due to the lift."""
        cdef Py_ssize_t i, e
        cdef double lifted = 0, total = 0
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            total += rhs[e] * x[e]
            if self.slot_of[e] >= 0:
                lifted += self.lift * self.diagonal[self.slot_of[e]] * x[e] * x[e]
        return lifted / total


cdef inline double _ridge(System system, Py_ssize_t entry) noexcept nogil:
    return system.penalty.diagonal[entry] - system.guard[entry]


cdef void _pin(Factor factor, double length, double[::1] x) noexcept nogil:
    """Take out the entries whose kink was at `length`, and bring the residual up to date."""
    cdef Py_ssize_t slot, e, order = factor.slots.size
    for slot in range(order):
        e = factor.slots.items[slot]
        factor.is_kept[slot] = not factor.is_live(slot) or factor.system.lengths[e] > length
        factor.rest[slot] *= 1 - length
        factor.vector[slot] = 0
        if not factor.is_kept[slot]:
            factor.vector[slot] = -factor.system.penalty.origin[e] - x[e]
            x[e] = -factor.system.penalty.origin[e]
    # A single entry has arrived at zero, but a group jumps there from wherever it passed by.
    if not factor.system.penalty.is_separable:
        cholesky.multiply(factor.U, order, factor.vector)
        for slot in range(order):
            factor.rest[slot] -= factor.vector[slot]
    for slot in range(order - 1, -1, -1):
        if not factor.is_kept[slot]:
            factor.remove(slot)
            factor.rest[slot] = 0


cdef double effective_rows(const double[::1] h) noexcept nogil:
    """Return Kish's number of rows, (sum h)^2 / sum h^2."""
    return sum_of(&h[0], h.shape[0]) ** 2 / dot_double(&h[0], &h[0], h.shape[0])


cdef double share_kept(const double[::1] h, double n_rows) noexcept nogil:
    """Return the share of the rows that `thin` keeps."""
    cdef Py_ssize_t i
    cdef double kept = 0, rate = n_rows / sum_of(&h[0], h.shape[0])
    for i in range(h.shape[0]):
        kept += min(rate * h[i], 1.)
    return kept / h.shape[0]


cdef void thin(const double[::1] h, double n_rows, double[::1] out) noexcept nogil:
    """Write the weights of a systematic sample of size `n_rows`, and zero for the other rows.

    This is Russian roulette on the flat rows of a Gram matrix sum_i h_i x_i x_i'. Row i stays with
    chance p_i = min(n_rows h_i / sum h, 1) and gets the weight h_i / p_i. That is unbiased, keeps
    every row of large curvature, and keeps any null space.

    A size beyond the number of rows still leaves out flat ones; an infinite one leaves out none.
    """
    cdef Py_ssize_t i
    cdef double due = 0.5, total = sum_of(&h[0], h.shape[0])
    cdef double least = total / n_rows, rate = n_rows / total
    cdef bint stays
    if n_rows == INFINITY or not total > 0:
        out[:] = h
        return
    for i in range(h.shape[0]):
        due += min(rate * h[i], 1.)
        stays = due >= 1
        due -= stays
        out[i] = stays * max(h[i], least)
