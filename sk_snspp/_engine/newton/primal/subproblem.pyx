"""An implicit step's objective, evaluated at an iterate."""

import numpy as np

from libc.math cimport fabs

from ...kernels.common cimport at, rounding_error
from ...kernels.pointwise cimport totals_of
from ...penalties.base cimport value_of


cdef class Subproblem:
    """batch loss(u) + <correction, u> + penalty(u) + stiffness |u - anchor|^2 / 2, at u = `coef`.

    Attributes
    ----------
    active
        The entries that iterations look at: those that are not zero, or may soon not be.
    steepest, violation
        The shortest subgradient, and its largest active entry.
    """

    def __init__(self, Design design, targets):
        self.design, self.watch, self.targets = design, design.watch, TargetView(targets)
        self.curvature = Curvature(targets.weights, design.n_outputs)
        self.active = Indices(design.everything.size)
        self.predictions, self.slope = np.empty((2, design.n_outputs, design.n_rows))
        vectors = np.zeros((5, design.everything.size))
        self.coef, self.anchor, self.correction, self.gradient, self.steepest = vectors

    def start(self, RowLoss loss, Penalty penalty, coef, correction=None, full_gradient=None):
        """Go to `coef`, with the correction given or the one that yields `full_gradient`."""
        if penalty is not self.penalty:
            penalty.bind(self.design.n_columns, self.design.n_outputs)
        self.loss, self.penalty, self.stiffness = loss, penalty, 0
        assign(self.coef, coef)
        self.correction[:] = 0
        self.is_corrected = correction is not None or full_gradient is not None
        if correction is not None:
            assign(self.correction, correction)
        with nogil:
            self.design.matvec(self.coef, self.design.everything, self.predictions)
            self.respond()
            self.differentiate(self.design.everything)
        if full_gradient is not None:
            assign(self.correction, full_gradient.ravel() - self.gradient)
            assign(self.gradient, full_gradient)

    @property
    def coefficients(self):
        """A copy of the iterate."""
        return np.array(self.coef).reshape(-1, self.design.n_outputs)

    @property
    def current_correction(self):
        return np.array(self.correction)

    @property
    def evaluation(self):
        """The loss's sums at the iterate, and the gradient, as far as it was brought up to date."""
        gradient = np.asarray(self.gradient).reshape(-1, self.design.n_outputs)
        return np.array(totals_of(self.sums)), gradient

    @property
    def mean_curvature(self):
        return self.curvature.average()

    cdef int respond(self) except -1 nogil:
        """Evaluate the loss at the predictions."""
        self.sums = self.loss.respond(self.predictions, self.targets, self.slope, self.curvature)
        return 0

    cdef void measure(self) noexcept nogil:
        """Set the value, its rounding error and the count of non-zeros, from active entries."""
        cdef Py_ssize_t i, e
        cdef double moved, bulk = 0, rest = 0
        self.n_nonzero = 0
        for i in range(self.active.size):
            e = at(self.active, i)
            moved = self.coef[e] - self.anchor[e]
            rest += moved * (self.correction[e] + self.stiffness * moved / 2)
            bulk += fabs(self.coef[e])
            self.n_nonzero += self.coef[e] != 0
        self.value = self.sums.value + value_of(self.penalty, self.coef, self.active)
        self.noise = rounding_error(self.value, self.sums.squared_slope, bulk)
        self.value += rest

    cdef int differentiate(self, Indices entries) except -1 nogil:
        """Set the gradient of all but the penalty."""
        cdef Py_ssize_t i, e
        self.design.rmatvec(self.slope, entries, self.gradient)
        for i in range(entries.size if self.stiffness or self.is_corrected else 0):
            e = at(entries, i)
            self.gradient[e] += pull(self, e)
        return 0

    cdef void find_violation(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double worst = 0
        self.penalty.steepest(self.coef, self.gradient, self.active, self.steepest)
        for i in range(self.active.size):
            worst = max(worst, fabs(self.steepest[at(self.active, i)]))
        self.violation = worst
