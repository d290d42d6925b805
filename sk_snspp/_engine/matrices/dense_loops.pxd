from ..kernels.common cimport Patch
from ..kernels.simd cimport real


cdef void line_product(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, Patch patch, double* by_line, double* along,
    bint sums_lines,
) noexcept nogil
cdef void tiled_product(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, Patch patch, double* by_line,
    double* along, int width, int along_step, bint by_outputs, bint sums_lines,
) noexcept nogil
