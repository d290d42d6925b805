from .simd cimport real


cdef void line_dots(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, const double[::1] v, double[::1] out
) noexcept nogil
cdef void line_sum(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, const double[::1] v, double[::1] out
) noexcept nogil
cdef void tiled_product(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, double[:, ::1] by_line, double[:, :] along,
    bint sums_lines,
) noexcept nogil
