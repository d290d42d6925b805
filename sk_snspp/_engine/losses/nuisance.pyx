"""Estimating a loss's parameters t, such as a scale, by block coordinate descent.

Steps on the coefficients w take turns with steps on t, towards min_t P(w, t) at fixed w.
"""

from ..kernels.pointwise cimport sums_of

# Each sweep takes a pass over the cached predictions, and a few are the rule.
cdef Py_ssize_t MAX_SWEEPS = 100


cdef class Profile:
    """The objective at fixed coefficients, as a function of the parameters of `loss`.

    `sums` are the loss's, and `penalty` has the linear and the quadratic part of the penalty.
    """

    cdef int evaluate(self) except -1 nogil:
        """Bring `sums` and `penalty` up to date with the parameters."""


cdef class _OnData(Profile):
    """A profile whose sums a Python function takes from the data, wherever they are."""

    cdef object first_loss, sums_under
    cdef Parts unit_penalty

    def __init__(self, loss, sums, sums_under, unit_penalty):
        self.first_loss, self.sums_under = loss, sums_under
        self.loss, self.sums = loss.replace(), sums_of(sums)
        self.unit_penalty = Parts(unit_penalty[0], unit_penalty[1])
        self.scale_penalty()

    cdef object current_loss(self):
        return self.first_loss.with_parameters(self.loss.parameters)

    cdef void scale_penalty(self) noexcept nogil:
        self.penalty.linear = self.loss.linear_factor * self.unit_penalty.linear
        self.penalty.quadratic = self.loss.quadratic_factor * self.unit_penalty.quadratic

    cdef int evaluate(self) except -1 nogil:
        with gil:
            self.sums = sums_of(self.sums_under(self.current_loss()))
        self.scale_penalty()
        return 0


cdef class Nuisance:
    """Steps on the parameters, which see only the loss's sums and the penalty's value."""

    cdef double residual(self, Loss loss, Sums sums, Parts penalty) noexcept nogil:
        """Return the largest relative change that a step would make."""

    cdef int sweep(
        self, Profile profile, double tolerance, Py_ssize_t max_sweeps, bint extrapolates
    ) except -1 nogil:
        """Move the parameters in turn until they settle; the last move is not evaluated.

        With `extrapolates`, the coefficients will catch up at once, so a move may anticipate them.
        """

    cdef void restart(self) noexcept nogil:
        """Note that the strength has changed."""

    cdef void note(self, Loss loss, double strength) noexcept nogil:
        """Note a solved point of a path."""

    cdef bint predict(self, Loss loss, double strength, double tol) noexcept nogil:
        """Move the parameters to where the path is heading; return whether they moved."""

    cdef bint has_collapsed(self, Loss loss) noexcept nogil:
        """Whether the parameters have reached an edge at which there is no optimum."""

    def is_collapsed(self, Loss loss):
        return self.has_collapsed(loss)

    def refit(self, loss, sums, sums_under, unit_penalty, double tolerance, bint extrapolates):
        """Return the best `Loss` for fixed coefficients; the same, if it is within `tolerance`.

        `sums_under` evaluates another loss at them, and `unit_penalty` has the penalty's parts
        before the loss's factors.
        """
        cdef _OnData profile = _OnData(loss, sums, sums_under, unit_penalty)
        if self.residual(profile.loss, profile.sums, profile.penalty) > tolerance:
            self.sweep(profile, tolerance, MAX_SWEEPS, extrapolates)
        return profile.current_loss()
