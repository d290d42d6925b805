"""The cheapest way to solve each Newton system M x = r of a fit.

A Cholesky factor is dear but serves many systems; conjugate gradients are paid for each time.
Like a skier who rents until the rent has reached the price of skis, it builds a factor once the
iterations have cost as much, which takes at most twice the least time (Karlin et al., 1988).
"""

cdef double LOSS_COST = costs.LOSS
# A larger factorisation could not be interrupted for about a second.
cdef Py_ssize_t MAX_ORDER = 4000
# The factor with its spare room, and the threads' parts of the matrix, per element.
cdef double BYTES_PER_ELEMENT = 32
# The diagonal is raised by this fraction, the lift, to cover rounding in each precision.
cdef double SINGLE_LIFT = 1e-5, DOUBLE_LIFT = 1e-15
# Double precision is needed once the lift makes this share of a solution's curvature.
cdef double HIDDEN_SHARE = 0.2
# Single precision is worth its risk in a Gram matrix that is large enough for a few threads.
cdef double SINGLE_COST = 2.5 * costs.PYTHON_HANDOVER
# A chord step, with an old factor in place of M, is taken if M has changed by less than the first
# fraction and the relative tolerance is at least the second.
cdef double CHORD_STALENESS = 0.3, ROUGH = 0.01
# Below this staleness, age cannot explain a poor chord step, and any thinning is blamed.
cdef double FRESH_STALENESS = 0.01
# A chord step wastes this many iterations per unit of staleness.
cdef double CHORD_WASTE = 5
# This many products do not count as rent, since a solve with a new factor would cost as much.
cdef double FREE_PRODUCTS = 2
cdef double MIN_PRODUCTS = 4, MAX_PRODUCTS = 1000
# A solve that ran out counts as having needed this many times its products.
cdef double EXHAUSTED = 4
# Dummies that are not collinear take far fewer products than this.
cdef Py_ssize_t MANY_PRODUCTS = 30

# The ways to precondition.
cdef enum:
    DIAGONAL, BLOCKS, ROWS, FACTOR, N_WAYS


@cython.final
cdef class Tuning:
    """What a fit has learnt of its subproblems, and the bytes that a factor may take.

    Attributes
    ----------
    products
        By preconditioner, the products that conjugate gradients lately took per unit of -log(rtol).
    damping, room
        The primal method's factor on its damping, and the zeros that it may free.
    largest_order
        The order of the largest matrix formed so far.
    """

    cdef double budget, damping
    cdef double products[N_WAYS]
    cdef Py_ssize_t max_order
    cdef public Py_ssize_t room
    cdef bint allows_single, needs_double
    cdef readonly Py_ssize_t largest_order

    def __init__(self, double budget):
        self.budget = budget
        self.max_order = min(int((max(budget, 0) / BYTES_PER_ELEMENT) ** 0.5), MAX_ORDER)
        self.products[DIAGONAL], self.products[BLOCKS] = 4, 2
        self.products[ROWS], self.products[FACTOR] = 0.3, 1.2
        self.allows_single = True


@cython.final
cdef class LinearSolver:
    """Rents an approximate inverse until the rent has added up to the price of a new factor.

    The rent is the time that conjugate gradients take, or that steps with an old factor waste.
    """

    cdef System system
    cdef Tuning tuning
    cdef Factor factor
    # The entries that the last step brought to zero.
    cdef Py_ssize_t n_dropped
    cdef ConjugateGradients iteration
    cdef Jacobi jacobi
    cdef Blocks blocks
    cdef Woodbury woodbury
    cdef double waste, waste_since_blocks, staleness
    cdef bint is_chord, is_direct, trusts_factor, is_ready
    # Whether conjugate gradients have needed many products, with no factor to turn to.
    cdef bint is_struggling

    def __init__(self, System system, Tuning tuning):
        self.system, self.tuning = system, tuning
        self.factor = Factor(system, tuning.max_order)

    cdef int solve(self, const double[::1] rhs, double rtol, double[::1] x) except -1 nogil:
        """Solve for the system's entries; if it is bounded, lower its quadratic on the piece."""
        cdef double product = self.system.product_cost(), folds = -log(rtol)
        cdef double price = self.factor_price(), upkeep = self.factor.update_cost()
        cdef double rent
        cdef double rents[N_WAYS]
        cdef int way, best = DIAGONAL
        self.is_chord, self.is_direct, self.staleness = False, False, INFINITY
        if upkeep < price and rtol >= ROUGH and self.trusts_factor:
            self.staleness = self.factor.staleness()
        if self.staleness < CHORD_STALENESS:
            # A new factor would need its updates too, so they are no rent.
            rent = CHORD_WASTE * self.staleness * (
                product + LOSS_COST * self.system.predictions.shape[1] * self.system.n_outputs
            )
            upkeep += rent
            if self.waste + upkeep < price and self.factor.update():
                self.waste, self.is_chord = self.waste + rent, True
                return self.factor.descend(rhs, x)
        # Planning the thinning reads all rows, so the chord step above used the last plan's price.
        self.factor.plan()
        price = self.factor_price()
        if self.staleness < CHORD_STALENESS and price < INFINITY:
            if self.tuning.products[DIAGONAL] * folds * product > upkeep:
                return self.solve_directly(rhs, True, x)
        if price <= MIN_PRODUCTS * product:
            return self.solve_directly(rhs, True, x)

        if not self.is_ready:
            with gil:
                self.iteration, self.jacobi = ConjugateGradients(self.system), Jacobi(self.system)
                self.blocks, self.woodbury = Blocks(self.system), Woodbury(self.system)
            self.is_ready = True
        cdef double blocks_price = self.blocks.cost(self.tuning.budget)
        for way in range(N_WAYS):
            rents[way] = (self.tuning.products[way] * folds + 1) * product
        rents[FACTOR] *= 1 + cholesky.solve_cost(self.system.entries.size) / product
        rents[FACTOR] += self.factor.update_cost()
        # Woodbury's identity takes a second product in each iteration.
        rents[ROWS] += rents[ROWS] + self.woodbury.cost(self.tuning.max_order)
        if self.system.metric is not None:
            rents[ROWS] = INFINITY
        cdef double blocks_rent = rents[DIAGONAL if not self.blocks.is_built else BLOCKS]
        cdef bint renews_blocks = self.waste_since_blocks + blocks_rent > blocks_price
        if not (self.blocks.is_built or renews_blocks):
            rents[BLOCKS] = INFINITY
        for way in range(N_WAYS):
            if rents[way] < rents[best]:
                best = way
        if best == BLOCKS and renews_blocks:
            if self.waste + blocks_price + rents[best] >= price:
                return self.solve_directly(rhs, True, x)
            self.blocks.build(self.is_single())
            self.waste, self.waste_since_blocks = self.waste + blocks_price, 0
        if best == ROWS:
            self.waste = 0
        if self.waste + rents[best] >= price or (best == FACTOR and not self.factor.update()):
            return self.solve_directly(rhs, True, x)
        if best == FACTOR:
            self.waste += upkeep
        cdef bint is_done = self.iterate(best, rhs, rtol, (price - self.waste) / product, x)
        self.is_struggling = price == INFINITY and self.iteration.n_products >= MANY_PRODUCTS
        if is_done or self.system.watch.expired:
            return 0
        if price < INFINITY:
            self.solve_directly(rhs, True, x)
        elif best == ROWS:
            self.iterate(DIAGONAL, rhs, rtol, MAX_PRODUCTS, x)
        return 0

    cdef double factor_price(self) noexcept nogil:
        """Return the time to build a factor, scaled up if its pinning would run out of time."""
        cdef double pinning = 2 * self.n_dropped * cholesky.solve_cost(self.system.entries.size)
        return self.factor.build_cost() * max(pinning / self.factor.pinning_time(), 1.)

    cdef bint iterate(
        self, int way, const double[::1] rhs, double rtol, double allowance, double[::1] x
    ) except -1 nogil:
        """Run conjugate gradients for about `allowance` products; return whether they finished."""
        cdef Py_ssize_t limit = <Py_ssize_t>min(max(allowance, MIN_PRODUCTS), MAX_PRODUCTS)
        cdef bint is_done
        if way == FACTOR:
            is_done = self.iteration.solve(rhs, rtol, self.factor, limit, x)
        elif way == ROWS:
            self.tuning.largest_order = max(
                self.tuning.largest_order, self.system.design.n_rows
            )
            self.woodbury.build()
            if self.system.is_bounded and rtol >= ROUGH:
                return self.woodbury.descend(rhs, x)
            is_done = self.iteration.solve(rhs, rtol, self.woodbury, limit, x)
        elif way == BLOCKS:
            self.blocks.prepare()
            is_done = self.iteration.solve(rhs, rtol, self.blocks, limit, x)
        else:
            self.jacobi.prepare()
            is_done = self.iteration.solve(rhs, rtol, self.jacobi, limit, x)
        cdef double needed = self.iteration.n_products * (1 if is_done else EXHAUSTED) / -log(rtol)
        cdef double charged = max(self.iteration.n_products - FREE_PRODUCTS, 0.)
        cdef double rent = charged * self.system.product_cost()
        self.tuning.products[way] = (self.tuning.products[way] + needed) / 2
        # The factor by rows is as good as one by columns, so only its failures count.
        if way == ROWS and is_done:
            return True
        self.waste, self.waste_since_blocks = self.waste + rent, self.waste_since_blocks + rent
        return is_done

    cdef bint blame_factor(self) noexcept nogil:
        """After a poor step by an old or thinned factor, drop it; return whether that was so.

        The next is thinned less, unless the matrix had changed enough to explain the step.
        """
        cdef bint is_fresh = self.is_direct or (self.is_chord and self.staleness < FRESH_STALENESS)
        if is_fresh and self.factor.is_thinned:
            self.factor.enlargement *= 2
        elif not self.is_chord:
            return False
        self.trusts_factor = False
        return True

    cdef bint is_single(self) noexcept nogil:
        return (
            self.tuning.allows_single
            and not self.tuning.needs_double
            and self.system.design.gram_cost(self.system.entries, self.factor.share) > SINGLE_COST
        )

    cdef int solve_directly(
        self, const double[::1] rhs, bint may_be_single, double[::1] x
    ) except -1 nogil:
        """Build a new factor, and descend with it."""
        cdef bint single = may_be_single and self.system.is_bounded and self.is_single()
        self.tuning.largest_order = max(self.tuning.largest_order, self.system.entries.size)
        self.factor.build(SINGLE_LIFT if single else DOUBLE_LIFT, single)
        self.factor.descend(rhs, x)
        self.waste, self.trusts_factor, self.is_chord, self.is_direct = 0, True, False, True
        # A fresh factor will need few products again.
        self.tuning.products[FACTOR] = (self.tuning.products[FACTOR] + 1) / 2
        self.tuning.needs_double = (
            self.factor.hidden_share(rhs, x) * SINGLE_LIFT / self.factor.lift > HIDDEN_SHARE
        )
        return 0
