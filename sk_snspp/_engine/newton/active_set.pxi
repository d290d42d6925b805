"""Which entries the iterations look at, and which of those one iteration may move.

It applies the score of `working_set.Ranking` to the entries of a batch, between two Newton
iterations: the support, and the zeros whose gradients are furthest beyond their thresholds.
"""

# Lower bounds on the limits to the zeros that one iteration frees, and that an active set holds.
cdef Py_ssize_t LEAST_ROOM = 30, LEAST_CANDIDATES = 100
# However few newcomers stayed, one may enter per this many non-zeros, so the support can grow.
cdef Py_ssize_t SETTLED_PER_NEWCOMER = 16
# If s newcomers stayed and f fell back to zero, the next room is s times
# clip(1 + s / (STAYED_PER_GROWTH (f + 1)), 2, MOST_GROWTH).
cdef double STAYED_PER_GROWTH = 3, MOST_GROWTH = 8
# Entries beyond this share of their threshold may well enter, much as by the strong rule.
cdef double STRONG = 0.95
# Screening cannot pay unless a gradient costs as much as ranking this many coefficients.
cdef double SCREENING_COST = 500 * costs.COEFFICIENT


cdef void _either(const double[::1] a, const double[::1] b, double[::1] out) noexcept nogil:
    cdef Py_ssize_t e
    for e in range(out.shape[0]):
        out[e] = fabs(a[e]) + fabs(b[e])


@cython.final
cdef class ActiveSet:
    """Ranks the zeros by their violations; `left_out` is the largest outside the active set."""

    cdef Tuning tuning
    cdef double[::1] priorities, scratch
    cdef Indices candidates
    cdef double left_out
    cdef double[::1] earlier, forecast
    cdef double earlier_strength
    cdef bint has_forecast

    def __init__(self, Py_ssize_t size, Tuning tuning):
        self.tuning, self.candidates = tuning, Indices(size)
        cdef double[:, ::1] v = np.zeros((2, size))
        self.priorities, self.scratch, self.earlier = v[0], v[1], None

    cdef void screen(self, Subproblem sub) noexcept nogil:
        """Choose the active entries, from the gradient of all."""
        cdef Py_ssize_t i, e, size = sub.design.everything.size, n_nonzero = 0
        cdef double cutoff, factor = sub.penalty.linear_factor
        cdef double whole = sub.design.cost(sub.design.everything)
        sub.active.size, self.left_out = 0, 0
        if whole > SCREENING_COST:
            sub.penalty.linear_factor = STRONG * factor
            # What moved from the anchor still counts in the value.
            _either(sub.coef, sub.anchor, self.scratch)
            sub.penalty.unsettled(self.scratch, sub.gradient, self.candidates)
            sub.penalty.steepest(sub.coef, sub.gradient, self.candidates, sub.steepest)
            sub.penalty.priorities(sub.coef, sub.steepest, self.candidates, self.priorities)
            sub.penalty.linear_factor = factor
            for i in range(self.candidates.size):
                e = self.candidates.items[i]
                if sub.anchor[e] != 0:
                    self.priorities[e] = INFINITY
                n_nonzero += self.priorities[e] == INFINITY
            sub.penalty.close(self.candidates, self.priorities)
            cutoff = self.cutoff(self.candidates, max(2 * n_nonzero, LEAST_CANDIDATES))
            for i in range(self.candidates.size):
                e = self.candidates.items[i]
                if self.priorities[e] >= cutoff:
                    push(sub.active, e)
                else:
                    self.left_out = max(self.left_out, self.priorities[e])
        if whole <= SCREENING_COST or 2 * sub.design.cost(sub.active) > whole:
            sub.active.size, self.left_out = 0, 0
            for e in range(size):
                push(sub.active, e)
        sub.find_violation()
        sub.measure()

    cdef int foresee(self, Subproblem sub, double strength, double next_strength) except -1 nogil:
        """Extrapolate the gradient along a path, for the first iteration at the next strength.

        Most gradients that exceed the next threshold shrink along with it. Their entries would be
        freed only to return to zero.
        """
        cdef Py_ssize_t e
        cdef double now, stride
        if self.earlier is None:
            with gil:
                self.earlier, self.forecast = np.zeros((2, sub.gradient.shape[0]))
        self.has_forecast = self.earlier_strength > strength > next_strength
        stride = (strength - next_strength) / (self.earlier_strength - strength)
        for e in range(sub.gradient.shape[0]):
            now = sub.gradient[e]
            self.forecast[e], self.earlier[e] = now + stride * (now - self.earlier[e]), now
        self.earlier_strength = strength
        return 0

    cdef Py_ssize_t room(self, double vacancy) noexcept nogil:
        """Return how many zeros may be freed, if the support may grow by `vacancy`."""
        return <Py_ssize_t>max(min(<double>self.tuning.room, vacancy), <double>LEAST_ROOM)

    cdef void free(self, Subproblem sub, Py_ssize_t room, Indices out) noexcept nogil:
        """List the entries on which the penalty is smooth, and about `room` zeros."""
        cdef Py_ssize_t i, e
        sub.penalty.priorities(sub.coef, sub.steepest, sub.active, self.priorities)
        if self.has_forecast:
            self.has_forecast = False
            sub.penalty.steepest(sub.coef, self.forecast, sub.active, self.scratch)
            sub.penalty.priorities(sub.coef, self.scratch, sub.active, self.forecast)
            for i in range(sub.active.size):
                e = at(sub.active, i)
                self.priorities[e] = min(self.priorities[e], self.forecast[e])
        cdef double cutoff = self.cutoff(sub.active, room)
        out.size = 0
        for i in range(sub.active.size):
            if self.priorities[at(sub.active, i)] >= cutoff:
                push(out, at(sub.active, i))

    cdef void learn(self, Subproblem sub, Indices freed) noexcept nogil:
        """Allow a multiple of the freed zeros that became non-zero: the more, the fewer did not."""
        cdef Py_ssize_t i, e, n_stayed = 0, n_settled = 0
        cdef double growth
        for i in range(freed.size):
            e = at(freed, i)
            n_settled += self.priorities[e] == INFINITY
            n_stayed += self.priorities[e] < INFINITY and sub.coef[e] != 0
        growth = 1 + n_stayed / (freed.size - n_settled - n_stayed + 1.) / STAYED_PER_GROWTH
        growth = min(max(growth, 2.), MOST_GROWTH)
        self.tuning.room = max(
            <Py_ssize_t>(growth * n_stayed), n_settled // SETTLED_PER_NEWCOMER
        )

    cdef double cutoff(self, Indices entries, Py_ssize_t room) noexcept nogil:
        """Return the least priority, above zero, that admits about `room` finite ones."""
        cdef Py_ssize_t i, count = 0
        cdef double priority
        for i in range(entries.size):
            priority = self.priorities[at(entries, i)]
            if 0 < priority < INFINITY:
                self.scratch[count] = priority
                count += 1
        return nth_largest(self.scratch, count, room - 1) if count > room else DBL_MIN
