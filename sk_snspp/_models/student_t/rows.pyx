"""The Student-t loss, log(1 + u) with u = (z - y)^2 / (df scale^2) at a prediction z.

It is 2 / (df + 1) times the negative log-density, less a constant. With q = u / (1 + u), its
curvature is 2 (1 - q) (1 - 2 q) / (df scale^2), which is negative for u > 1.
"""

from libc.math cimport log, sqrt

from ..._engine.kernels.pointwise cimport Chunk
from ..._engine.kernels.simd cimport cloned, log1p_positive

# The default degrees of freedom, to which `alpha` refers if they are estimated.
BASE_DF = 4.0
cdef double BASE = BASE_DF


cdef cloned _fill(
    const double* z, const double* y, int n, double inverse, double floor, Chunk* out
) noexcept nogil:
    cdef int i
    cdef double r, weight, q, ratio
    for i in range(n):
        # Here r^2 = u and weight = 1 - q; `ratio` is the curvature over the majorant's.
        r = (z[i] - y[i]) * inverse
        weight = 1 / (1 + r * r)
        q = r * weight * r
        ratio = weight - q
        out.slope[i] = 2 * r * weight * inverse
        out.curvature[i] = 2 * weight * inverse * inverse * (ratio if ratio > floor else floor)
        out.value[i] = log1p_positive(r * r)
        out.statistics[<int>FAR][i] = q
        out.statistics[<int>SPREAD][i] = q * weight


cdef class HeavyTails(RowLoss):
    """log(1 + u), where u = residual^2 / (df * scale^2).

    Its curvature is kept above `floor` times that of the tightest quadratic majorant, so a
    floor of -1 leaves it exact.
    """

    def __init__(self, double scale, double df, bint free_df, double floor):
        self.n_parameters, self.free_df, self.floor = 2, free_df, floor
        self.tune(scale, df)

    cdef void tune(self, double scale, double df) noexcept nogil:
        """Set the parameters, and the penalty's factors that follow from them.

        The penalty applies to coefficients over the scale. If df is estimated, it is multiplied by
        (BASE_DF + 1) / (df + 1), which keeps its weight against the log-likelihood fixed.
        """
        self.parameter[<int>SCALE], self.parameter[<int>DF] = scale, df
        self.unit, self.width, self.constant = scale, sqrt(df) * scale, 2 / (df + 1) * log(scale)
        self.linear_factor = ((BASE + 1) / (df + 1) if self.free_df else 1) / scale
        self.quadratic_factor = self.linear_factor / scale

    cdef void slope(
        self, const double* prediction, Py_ssize_t n_outputs, double y, double* out
    ) noexcept nogil:
        cdef double r = (prediction[0] - y) / self.width
        out[0] = 2 * r / (1 + r * r) / self.width

    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil:
        _fill(z, y, n, 1 / self.width, self.floor, out)
