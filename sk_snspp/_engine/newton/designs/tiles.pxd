from ...kernels.simd cimport stored

cdef enum:
    # Rows of X per call of BLAS: enough to amortise its packing, and few enough to stay in cache.
    TILE = 384


cdef void add_gram(
    stored[:, ::1] tile, Py_ssize_t n_lines, Py_ssize_t length, bint of_lines, double factor,
    stored[:, ::1] out
) noexcept nogil
cdef double tiles_cost(double order, double depth) noexcept nogil
cdef void clear_upper(double[:, ::1] out, Py_ssize_t order) noexcept nogil
