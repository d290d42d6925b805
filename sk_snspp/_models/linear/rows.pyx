"""Half the squared error, (z - y)^2 / 2 at a prediction z, with slope z - y and curvature 1."""

import numpy as np

from libc.float cimport DBL_EPSILON

from ..._engine.kernels.simd cimport cloned
from ..._engine.objective.loss cimport Balance, Chunk, Loss, Sums

# A mean of many rows errs by up to this many roundings.
cdef double ROUNDINGS = 64


cdef cloned _fill(const double* z, const double* y, int n, Chunk* out) noexcept nogil:
    cdef int i
    for i in range(n):
        out.slope[i], out.curvature[i] = z[i] - y[i], 1
        out.value[i] = out.slope[i] * out.slope[i] / 2
        out.statistics[0][i] = out.statistics[1][i] = 0


cdef class SquaredError(Loss):
    """(prediction - y)^2 / 2, for a y of this mean and spread."""

    cdef double mean

    def __init__(self, *, double mean, double spread):
        self.mean, self.unit, self.size, self.has_dual = mean, spread, spread * spread, True
        self.resolution, self.is_quadratic = (ROUNDINGS * DBL_EPSILON * mean) ** 2, True
        self.smoothness, self.null_intercept = 1, np.array([mean])

    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil:
        _fill(z, y, n, out)

    cdef Balance balance(self, const double[::1] surplus) noexcept nogil:
        """Any slopes are a dual point, so their mean can simply be taken off."""
        return Balance(1, 0, surplus[0] * self.mean)

    cdef double divergence(self, Sums sums, double rest) noexcept nogil:
        return rest * rest * sums.value
