"""What the engine asks of a search for a loss's parameters."""

from ..kernels.pointwise cimport sums_of


cdef class Nuisance:
    """Steps on the parameters, which take turns with those on the coefficients.

    It sees the loss's sums, and the parts of the penalty's value.
    """

    cdef double residual(self, RowLoss loss, Sums sums, Parts penalty) noexcept nogil:
        """Return the largest relative change that a step would make."""

    cdef bint step(self, RowLoss loss, Py_ssize_t which, Sums sums, Parts penalty) noexcept nogil:
        """Move one of the loss's parameters in place; return False if that one is fixed."""

    cdef void restart(self) noexcept nogil:
        """Note that the strength has changed."""

    cdef void note(self, RowLoss loss, double strength) noexcept nogil:
        """Note a solved point of a path."""

    cdef bint predict(self, RowLoss loss, double strength, double tol) noexcept nogil:
        """Move the parameters to where the path is heading; return whether they moved."""

    cdef bint has_collapsed(self, RowLoss loss) noexcept nogil:
        """Whether the parameters have reached an edge at which there is no optimum."""

    def is_collapsed(self, RowLoss loss):
        return self.has_collapsed(loss)

    def distance(self, RowLoss loss, sums, penalty):
        """Return the `residual`."""
        return self.residual(loss, sums_of(sums), Parts(penalty[0], penalty[1]))

    def refit(self, loss, sums, sums_under, unit_penalty, tolerance, is_exact):
        """Return the `Loss` that is best for fixed coefficients.

        `sums_under` evaluates another loss at them, and `unit_penalty` has the parts before the
        loss's factors. `is_exact` says that the coefficients will catch up in one iteration.
        """
        raise NotImplementedError
