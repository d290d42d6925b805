"""A path on one batch of all rows, as one compiled call.

For each strength a it minimises f(w) + a R(w), with f the mean loss and R the unit penalty.

With all rows there is no noise to guard against, so the implicit step can be as long as Newton's
damping allows. The first step at a new strength uses the gradient and the factor that the last
strength ended with, and so predicts the next point without reading the batch. That makes it a
predictor-corrector method, like Park and Hastie's (2007).
"""

# What `follow` records of each point, before the loss's parameters.
FIELDS = ("objective", "optimality", "gap", "n_iter")

# Newton iterations for one strength, beyond which it is handed back to the driver.
cdef Py_ssize_t MAX_PATH_ITERATIONS = 200
# A round multiplies the violation by min(SAFETY tol / optimality, LOOSEST).
cdef double SAFETY = 0.5, LOOSEST = 0.1
# After a relative change c > LARGE_CHANGE tol of the strength, the gap is guessed, not computed:
# c min(max(penalty / objective, c), GAP_PER_CHANGE).
cdef double LARGE_CHANGE = 100, GAP_PER_CHANGE = 0.2
# After this many rounds, each step of the loss's parameters waits until Newton's method has cut
# the violation to this fraction.
cdef Py_ssize_t QUICK_ROUNDS = 6
cdef double EXACT = 1e-3
# It gives up after this many rounds in a row that neither lower the objective beyond rounding nor
# bring the optimality under this fraction of its least so far.
cdef Py_ssize_t MAX_IDLE_ROUNDS = 10
cdef double PROGRESS = 0.9


@cython.final
cdef class Homotopy(Profile):
    """Follows the minimum from where `newton` was started, as its penalty is multiplied.

    `nuisance` estimates the loss's parameters on the way, unless it is None.
    """

    cdef PrimalNewton newton
    cdef Certifier certifier
    cdef Nuisance nuisance
    cdef LazyGradient lazy
    cdef double strength, tol
    cdef Certificate certificate
    cdef bint is_penalized, has_nuisance, has_begun

    def __init__(self, PrimalNewton newton, Certifier certifier, bint has_dual, Nuisance nuisance):
        self.newton, self.certifier, self.nuisance = newton, certifier, nuisance
        self.is_penalized, self.has_nuisance = has_dual, nuisance is not None
        self.loss = newton.loss

    @property
    def parameters(self):
        return self.newton.loss.parameters

    def improve(self, double tol, double reduction, double most_gain):
        """Lower the optimality from e to max(min(tol, reduction e), most_gain min(e, 1)).

        The penalty stays as it is. Returns e.
        """
        cdef double first
        with nogil:
            self.strength = 1
            self.retune()
            self.newton.active_set.screen(self.newton)
            self.certify()
            first = self.certificate.optimality
            self.tol = max(min(tol, reduction * first), most_gain * min(first, 1.))
            if not self.solve(0):
                self.newton.differentiate(self.newton.design.everything)
        return first

    def follow(
        self, const double[::1] strengths, double tol, Py_ssize_t max_iter,
        const Py_ssize_t[::1] features, const double[::1] factor, double[:, :, ::1] coefs,
        double[:, ::1] records,
    ):
        """Write the coefficients and the `FIELDS` per strength; return how many converged.

        The batch's columns are these `features`, each times a factor. `coefs` comes as zeros.
        """
        cdef Py_ssize_t i, j, k, e, n_done = 0
        cdef double change
        if self.lazy is None and self.newton.design.n_outputs == 1:
            self.lazy = LazyGradient(self.newton)
        with nogil:
            self.tol = tol
            while n_done < strengths.shape[0] and strengths[n_done] > 0:
                change = fabs(strengths[n_done] / self.strength - 1)
                if self.has_begun:
                    self.newton.active_set.foresee(self.newton, self.strength, strengths[n_done])
                self.strength = strengths[n_done]
                if self.has_nuisance and self.nuisance.predict(
                    self.newton.loss, self.strength, tol
                ):
                    self.evaluate()
                    self.differentiate(False)
                if (
                    not self.solve(change if self.has_begun else 0)
                    or self.newton.n_iterations > max_iter
                ):
                    break
                if self.has_nuisance:
                    self.nuisance.note(self.newton.loss, self.strength)
                self.has_begun = True
                for i in range(self.newton.active.size):
                    e = at(self.newton.active, i)
                    if self.newton.coef[e] != 0:
                        j, k = divmod(e, coefs.shape[2])
                        coefs[n_done, features[j], k] = factor[j] * self.newton.coef[e]
                records[n_done, 0] = self.newton.sums.value + self.newton.loss.constant + value_of(
                    self.newton.penalty, self.newton.coef, self.newton.active
                )
                records[n_done, 1] = self.certificate.optimality
                records[n_done, 2] = self.certificate.gap
                records[n_done, 3] = self.newton.n_iterations
                for k in range(self.newton.loss.n_parameters):
                    records[n_done, 4 + k] = self.newton.loss.parameter[k]
                n_done += 1
        return n_done

    cdef bint solve(self, double change) except -1 nogil:
        """Alternate Newton's rounds with the nuisance's steps; return whether that converged.

        After a large relative `change` of the strength, there is no need to ask for a certificate.
        """
        cdef Py_ssize_t n_rounds = 0, n_idle = 0, limit
        cdef double share, lowest = INFINITY
        cdef bint is_screened, has_gained
        self.newton.n_iterations = 0
        if self.has_nuisance:
            self.nuisance.restart()
        self.retune()
        if self.lazy is not None:
            self.lazy.catch_up()
        while True:
            self.newton.anchor[:] = self.newton.coef
            if n_rounds == 0:
                self.newton.active_set.screen(self.newton)
            if (
                n_rounds == 0
                and change > LARGE_CHANGE * self.tol
                and self.newton.n_nonzero > self.newton.design.n_outputs
            ):
                share = 1 - self.newton.sums.value / self.newton.value
                share = min(max(share, change), GAP_PER_CHANGE)
                self.certificate = Certificate(change * share, NAN, change * share)
            else:
                self.certify()
                if self.certificate.optimality <= self.tol:
                    return True
            if n_rounds:
                self.newton.active_set.screen(self.newton)
            n_idle += 1
            has_gained = self.newton.last_gain > self.newton.noise
            if has_gained or self.certificate.optimality < PROGRESS * lowest:
                lowest, n_idle = min(lowest, self.certificate.optimality), 0
            if n_idle >= MAX_IDLE_ROUNDS or n_rounds >= MAX_PATH_ITERATIONS or self.must_stop():
                return False

            share = min(SAFETY * self.tol / self.certificate.of_coefficients, LOOSEST)
            is_screened = self.newton.active.size < self.newton.system.size
            limit = MAX_PATH_ITERATIONS
            if self.has_nuisance:
                share = max(share, LOOSEST) if n_rounds < QUICK_ROUNDS else EXACT
            elif not is_screened:
                # The certificate is then nearly free, and may be met long before the goal.
                limit = self.newton.n_iterations + 1
            self.newton.descend(share * self.newton.violation, 0, INFINITY, limit)
            if self.has_nuisance:
                # One sweep, since the next round of Newton's method is about as cheap.
                self.read_profile()
                self.nuisance.sweep(self, self.tol, 1, True)
                self.evaluate()
            self.differentiate(not self.has_nuisance)
            n_rounds += 1

    cdef int differentiate(self, bint knows_active) except -1 nogil:
        """Bring the gradient up to date, as far as it matters."""
        if self.lazy is not None:
            return self.lazy.renew(knows_active)
        if not (knows_active and self.newton.active.size == self.newton.system.size):
            self.newton.differentiate(self.newton.design.everything)
        return 0

    cdef bint must_stop(self) noexcept nogil:
        """Whether the time or the iterations are up, or there may be no optimum."""
        if self.newton.watch.expired or self.newton.n_iterations >= MAX_PATH_ITERATIONS:
            return True
        if self.has_nuisance and self.nuisance.has_collapsed(self.newton.loss):
            return True
        return (
            not self.is_penalized
            and self.newton.n_iterations > 0
            and self.newton.loss.shows_no_optimum(self.newton.sums)
        )

    cdef void certify(self) noexcept nogil:
        self.certifier.slack = NULL if self.lazy is None else &self.lazy.slack[0]
        self.certificate = self.certifier.judge(
            self.newton.coef, self.newton.gradient, self.newton.sums, self.newton.loss,
            self.newton.penalty, self.newton.noise, self.nuisance, self.is_penalized, True
        )

    cdef void retune(self) noexcept nogil:
        """Pass the strength and the loss's factors on to the penalty."""
        self.newton.penalty.linear_factor = self.strength * self.newton.loss.linear_factor
        self.newton.penalty.quadratic_factor = self.strength * self.newton.loss.quadratic_factor

    cdef int evaluate(self) except -1 nogil:
        """Follow a change of the loss's parameters."""
        self.retune()
        self.newton.respond()
        self.read_profile()
        return 0

    cdef void read_profile(self) noexcept nogil:
        self.sums = self.newton.sums
        self.penalty = self.newton.penalty.parts(self.newton.coef, self.newton.active)
