"""What the engine asks of a penalty.

In Python, coefficients have a row per feature and a column per output. Compiled code sees them
flat, as entries, and lists those to work on; a list holds all of a group's entries that matter.
"""

import numpy as np

from ..kernels.common cimport Indices


cdef class Penalty:
    """A closed convex function: a sum of norms, a ridge, and perhaps a sign constraint.

    Attributes
    ----------
    linear_factor, quadratic_factor
        Multiply the norms and the ridge, so that a path can change them in place.
    is_separable
        Whether it is a sum over the entries.
    origin, diagonal
        Where it was last linearised, and the diagonal of its Hessian R there.
    piece_ends
        Whether the smooth piece there ends anywhere, in a kink.
    """

    cdef int bind(self, Py_ssize_t n_features, Py_ssize_t n_outputs) except -1:
        """Make room for `linearize` on coefficients of this shape."""
        self.n_outputs, self.diagonal = n_outputs, np.empty(n_features * n_outputs)
        return 0

    cdef Parts parts(self, const double[::1] coef, Indices entries) noexcept nogil:
        """Return the value."""

    cdef void proximal_point(self, double[::1] point, const double[:] steps) noexcept nogil:
        """Apply the prox in place, with a step size per entry."""

    cdef void prox_slopes(
        self, const double[::1] coef, double step, double[::1] out
    ) noexcept nogil:
        """Write the step size times the prox's derivatives, given its result; if separable."""

    cdef void steepest(
        self, const double[::1] coef, const double[::1] gradient, Indices entries, double[::1] out
    ) noexcept nogil:
        """Write the shortest element of `gradient` plus the subdifferential; `out` may be it."""

    cdef void priorities(
        self, const double[::1] coef, const double[::1] steepest, Indices entries, double[::1] out
    ) noexcept nogil:
        """Write infinity where the penalty is smooth, and else the size of the violation."""

    cdef void unsettled(
        self, const double[::1] coef, const double[::1] gradient, Indices out
    ) noexcept nogil:
        """List the entries that are non-zero or violate optimality; others may be listed too."""
        cdef Py_ssize_t e
        out.size = out.items.shape[0]
        for e in range(out.size):
            out.items[e] = e

    cdef void close(self, Indices entries, double[::1] priorities) noexcept nogil:
        """Raise the priorities so that any cut-off keeps each group whole."""

    cdef DualPoint dual_point(
        self, const double[::1] coef, const double[::1] gradient, Indices entries
    ) noexcept nogil:
        """Make `gradient` dual feasible; the conjugate may be overestimated, or infinite."""

    cdef double excess(
        self, const double[::1] steepest, Indices entries, double loss
    ) noexcept nogil:
        """Return about the largest share of the `loss` that the violations could still gain."""

    cdef double ridge_gap(self, const double[::1] steepest, Indices entries) noexcept nogil:
        """Return sum steepest^2 / (2 ridge), which bounds what the penalised entries can gain."""

    cdef void linearize(
        self, double[::1] coef, const double[::1] steepest, Indices entries, double damping,
        double curvature,
    ) noexcept nogil:
        """Fix the smooth piece that is met going downhill, and R: its Hessian plus `damping`.

        On these entries the prox has the Jacobian (I + step * Hessian)^-1. `curvature` is the
        loss's, for a piece whose Hessian depends on how far the step will go.
        """

    cdef void add_product(
        self, const double[::1] v, Indices entries, double[::1] out
    ) noexcept nogil:
        """Add R v to out."""

    cdef double coupling(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil:
        """Return an element of R off its diagonal."""
        return 0

    cdef void invert(
        self,
        Indices entries,
        double least,
        double[::1] diagonal,
        double[::1] direction,
        Py_ssize_t[::1] block,
    ) noexcept nogil:
        """Write about R^-1, as a diagonal plus q q' per block; eigenvalues are `least` or more.

        `direction` gets the entries of q. Where q is not 0, `block` gets the index of the entry's
        block, which is less than the number of entries.
        """

    cdef void kinks(
        self, const double[::1] x, const double[::1] heading, Indices entries, double[::1] out
    ) noexcept nogil:
        """Write the length at which `origin + x + length * heading` leaves the piece, per entry."""

    def split_value(self, coef):
        """Return the parts of the value that are linear and quadratic along a ray."""
        self.n_outputs = coef.shape[1]
        cdef Parts parts = self.parts(coef.ravel(), Indices(coef.size, True))
        return parts.linear, parts.quadratic

    def prox(self, point, double step):
        """Return the minimiser of the penalty plus `|coef - point|^2 / (2 step)`."""
        self.n_outputs, coef = point.shape[1], np.array(point, float, order="C")
        self.proximal_point(coef.ravel(), np.broadcast_to(step, coef.size))
        return coef

    def subgradient(self, coef, gradient):
        """Return the shortest element of `gradient` plus the subdifferential."""
        self.n_outputs, out = coef.shape[1], np.empty(coef.shape)
        self.steepest(coef.ravel(), gradient.ravel(), Indices(coef.size, True), out.ravel())
        return out

    def largest_gain(self, steepest, double loss):
        """Return about the largest share of the `loss` that the violations could still gain."""
        self.n_outputs = steepest.shape[1]
        return self.excess(steepest.ravel(), Indices(steepest.size, True), loss)
