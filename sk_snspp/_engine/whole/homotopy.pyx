"""A path on one batch of all rows, as one compiled call.

With all rows there is no noise to guard against, so the implicit step can be as long as Newton's
damping allows. The first step at a new strength uses the gradient and the factor that the last
strength ended with, and so predicts the next point without reading the batch.
"""

cimport cython
from libc.math cimport INFINITY, NAN, exp, fabs, isfinite, log, sqrt

from ..optimality.certificate cimport Certifier, Verdict
from ..kernels.pointwise cimport StudentT
from ..newton.primal.method cimport PrimalNewton
from ..penalties.base cimport Parts, value_of
from ..optimality.scale_steps cimport ScaleSteps

# What `follow` records of each point.
FIELDS = ("cost", "optimality", "gap", "scale", "df", "n_iter")
# Without a gap, no valley may hide a larger share of the loss than this many times the tolerance.
BOUND_SLACK = 10
cdef double SLACK = BOUND_SLACK

# Newton iterations for one strength, beyond which the driver should have a look.
cdef Py_ssize_t MAX_ITERATIONS = 200
# A round aims this far below what the tolerance needs, and always below this share.
cdef double SAFETY = 0.5, LOOSEST = 0.1
# A change of the strength this many times the tolerance leaves about this much gap per unit.
cdef double FAR = 100, GAP_PER_CHANGE = 0.2
# Rounds after which the scale waits for exact coefficients, and what counts as that.
cdef Py_ssize_t QUICK_ROUNDS = 6
cdef double EXACT = 1e-3
# Rounds that do not lower the optimality to this share of its least show that rounding allows none.
cdef Py_ssize_t PATIENCE = 10
cdef double PROGRESS = 0.9
# The largest change of log(scale) that is extrapolated along a path.
cdef double MAX_DRIFT = 0.3


@cython.final
cdef class Homotopy:
    """Follows the minimum from where `newton` was started, as its penalty is multiplied.

    Parameters
    ----------
    df, scale, base_df
        For a Student-t loss, whose penalty is multiplied by `(base_df + 1) / (df + 1)` if df is
        estimated. Otherwise `df` is NaN and the scale 1.
    steps
        Estimates them, or None.
    """

    cdef PrimalNewton newton
    cdef Certifier certifier
    cdef ScaleSteps steps
    cdef StudentT student
    cdef readonly double df, scale
    cdef double base_df, strength, tol, first_order
    cdef double[3] log_strengths, log_scales
    cdef Py_ssize_t n_known
    cdef Verdict verdict
    cdef bint has_gap, is_penalized, is_classifier, has_steps

    def __init__(
        self, PrimalNewton newton, Certifier certifier, bint has_dual, double df, double scale,
        double base_df, ScaleSteps steps,
    ):
        self.newton, self.certifier, self.steps = newton, certifier, steps
        self.df, self.scale, self.base_df = df, scale, base_df
        self.is_classifier, self.has_steps = not isfinite(df), steps is not None
        self.is_penalized, self.has_gap = has_dual, has_dual and self.is_classifier
        self.student = None if self.is_classifier else newton.loss

    def improve(self, double tol, double reduction, double most_gain):
        """Lower the optimality to `tol` and by `reduction`, as far as `most_gain` allows.

        The penalty stays as it is. Returns the optimality from before.
        """
        cdef double first
        with nogil:
            self.strength = 1
            self.retune()
            self.newton.active_set.screen(self.newton)
            self.certify()
            first = self.verdict.optimality
            self.tol = max(min(tol, reduction * first), most_gain * min(first, 1.))
            if not self.solve(0):
                self.newton.differentiate(self.newton.design.everything)
        return first

    def follow(
        self, const double[::1] strengths, double tol, Py_ssize_t max_iter, double[:, ::1] coefs,
        double[:, ::1] records,
    ):
        """Write a row of coefficients and of `FIELDS` per strength; return how many converged."""
        cdef Py_ssize_t n_done = 0
        cdef double cost, change
        with nogil:
            self.tol = tol
            while n_done < strengths.shape[0] and strengths[n_done] > 0:
                change = fabs(strengths[n_done] / self.strength - 1)
                self.strength = strengths[n_done]
                self.predict_scale()
                if (
                    not self.solve(change if self.n_known else 0)
                    or self.newton.n_iterations > max_iter
                ):
                    break
                self.note_scale()
                cost = self.newton.sums.value + value_of(
                    self.newton.penalty, self.newton.coef, self.newton.active
                )
                coefs[n_done, :] = self.newton.coef
                records[n_done, 0], records[n_done, 1] = cost, self.verdict.optimality
                records[n_done, 2], records[n_done, 3] = self.verdict.gap, self.scale
                records[n_done, 4], records[n_done, 5] = self.df, self.newton.n_iterations
                n_done += 1
        return n_done

    cdef bint solve(self, double change) except -1 nogil:
        """Alternate Newton's rounds with steps of the scale; return whether that converged.

        After a large relative `change` of the strength, there is no need to ask for a certificate.
        """
        cdef Py_ssize_t n_rounds = 0, n_idle = 0, limit
        cdef double share, lowest = INFINITY
        cdef bint is_screened, has_gained
        self.newton.n_iterations = 0
        if self.has_steps:
            self.steps.forget()
        self.retune()
        while True:
            self.newton.anchor[:] = self.newton.coef
            if n_rounds == 0:
                self.newton.active_set.screen(self.newton)
            if (
                n_rounds == 0
                and change > FAR * self.tol
                and self.newton.n_nonzero > self.newton.design.n_outputs
            ):
                self.verdict.optimality = self.first_order = change * GAP_PER_CHANGE
            else:
                self.certify()
                if self.verdict.optimality <= self.tol:
                    return True
            if n_rounds:
                self.newton.active_set.screen(self.newton)
            n_idle += 1
            has_gained = self.newton.last_gain > self.newton.noise
            if has_gained or self.verdict.optimality < PROGRESS * lowest:
                lowest, n_idle = min(lowest, self.verdict.optimality), 0
            if n_idle >= PATIENCE or n_rounds >= MAX_ITERATIONS or self.must_stop():
                return False

            share = min(SAFETY * self.tol / self.first_order, LOOSEST)
            is_screened = self.newton.active.size < self.newton.system.size
            limit = MAX_ITERATIONS
            if self.has_steps:
                share = max(share, LOOSEST) if n_rounds < QUICK_ROUNDS else EXACT
            elif not is_screened:
                # The certificate is then nearly free, and may be met long before the goal.
                limit = self.newton.n_iterations + 1
            self.newton.descend(share * self.newton.violation, 0, INFINITY, limit)
            if self.has_steps:
                self.step_scale()
            if is_screened or self.has_steps:
                self.newton.differentiate(self.newton.design.everything)
            n_rounds += 1

    cdef bint must_stop(self) noexcept nogil:
        """Whether the time or the iterations are up, or there may be no optimum."""
        if self.newton.watch.expired or self.newton.n_iterations >= MAX_ITERATIONS:
            return True
        if self.is_classifier:
            return (
                not self.is_penalized
                and self.newton.sums.second == 0
                and self.newton.n_iterations > 0
            )
        return self.has_steps and self.steps.has_collapsed(self.scale)

    cdef void certify(self) noexcept nogil:
        if self.has_gap:
            self.verdict = self.certifier.gap(
                self.newton.coef, self.newton.gradient, self.newton.sums, self.newton.penalty,
                self.newton.noise
            )
            self.first_order = self.verdict.optimality
            return
        self.first_order = self.certifier.residual(
            self.newton.coef, self.newton.gradient, self.newton.sums, self.newton.penalty,
            self.scale
        )
        if self.is_penalized:
            self.first_order = max(
                self.first_order,
                self.newton.penalty.excess(
                    self.certifier.shifted, self.certifier.entries, self.newton.sums.value
                ) / SLACK,
            )
        self.verdict = Verdict(self.first_order, NAN)
        if self.has_steps:
            self.verdict.optimality = max(
                self.first_order, fabs(self.scale_step()),
                fabs(self.steps.df_step(self.df, self.newton.sums))
            )

    cdef void retune(self) noexcept nogil:
        """Pass the strength, the scale and df on to the penalty and the loss."""
        cdef double factor = self.strength
        if self.has_steps and self.steps.fit_df:
            factor *= (self.base_df + 1) / (self.df + 1)
        self.newton.penalty.linear_factor = factor / self.scale
        self.newton.penalty.quadratic_factor = factor / self.scale / self.scale
        if not self.is_classifier:
            self.student.width = sqrt(self.df) * self.scale

    cdef double scale_step(self) noexcept nogil:
        cdef Parts parts = self.newton.penalty.parts(self.newton.coef, self.newton.active)
        return self.steps.scale_step(self.df, self.scale, self.newton.sums, parts)

    cdef int step_scale(self) except -1 nogil:
        """Move the scale and then df, and evaluate the loss anew."""
        if self.steps.fit_scale:
            self.scale = self.steps.extrapolated(self.scale, self.scale * exp(self.scale_step()))
            self.retune()
            self.newton.respond()
        if self.steps.fit_df:
            self.df *= exp(self.steps.df_step(self.df, self.newton.sums))
            self.retune()
            self.newton.respond()
        return 0

    cdef void note_scale(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(2):
            self.log_strengths[i] = self.log_strengths[i + 1]
            self.log_scales[i] = self.log_scales[i + 1]
        self.log_strengths[2], self.log_scales[2] = log(self.strength), log(self.scale)
        self.n_known += 1

    cdef int predict_scale(self) except -1 nogil:
        """Extrapolate the last three scales, with the differences as a geometric sequence."""
        if not (self.has_steps and self.steps.fit_scale and self.n_known >= 3):
            return 0
        cdef double last = (self.log_scales[2] - self.log_scales[1]) / (
            self.log_strengths[2] - self.log_strengths[1]
        )
        cdef double before = (self.log_scales[1] - self.log_scales[0]) / (
            self.log_strengths[1] - self.log_strengths[0]
        )
        cdef double drift = last * min(max(last / before, 0.5), 1.) * (
            log(self.strength) - self.log_strengths[2]
        )
        if self.tol < fabs(drift) < MAX_DRIFT:
            self.scale = max(self.scale * exp(drift), self.steps.least_scale)
            self.retune()
            self.newton.respond()
            self.newton.differentiate(self.newton.design.everything)
        return 0
