from ..kernels.common cimport Indices, Patch, Watch
from ..kernels.simd cimport stored
from ..kernels.team cimport Task, Team
from ..objective.loss cimport Curvature

cdef enum:
    # Rows of X per call of BLAS: enough to amortise its packing, and few enough to stay in cache.
    TILE = 384


cdef class Design(Task):
    cdef object matrix
    cdef Py_ssize_t n_rows, n_columns, n_outputs
    cdef Watch watch
    cdef Team team
    cdef Indices sample, everything, columns
    cdef bint has_intercept
    cdef Py_ssize_t[::1] all_lines, lines, entries, starts
    cdef double[::1] values
    cdef double[:, ::1] by_line
    # The arguments of the product in progress; `spare` holds the other threads' partial sums.
    cdef const Py_ssize_t[::1] listed
    cdef double* by_entry
    cdef double[:, ::1] along, spare
    cdef double listed_cost
    cdef bint sums_lines, is_joint, is_squared, splits_rows

    cdef int describe(
        self, Py_ssize_t n_rows, Py_ssize_t n_columns, Py_ssize_t n_outputs, bint has_intercept,
        Watch watch,
    ) except -1
    cdef int matvec(
        self, const double[::1] coef, Indices entries, double[:, ::1] out
    ) except -1 nogil
    cdef int rmatvec(self, double[:, ::1] V, Indices entries, double[::1] out) except -1 nogil
    cdef int square_sums(
        self, double[:, ::1] weights, Indices entries, double[::1] out
    ) except -1 nogil
    cdef int moments(
        self, double[:, ::1] weights, Indices entries, double[::1] sums, double[::1] squares
    ) except -1 nogil
    cdef int hessian_product(
        self, Curvature curvature, const double[::1] v, Indices given, Indices wanted,
        double[:, ::1] scratch, double[::1] out,
    ) except -1 nogil
    cdef int by_entries(self, double[:, ::1] V, Indices entries, double[::1] out) except -1 nogil
    cdef void sort(self, Indices entries, const double[::1] coef, bint skips_zeros) noexcept nogil

    cdef bint goes_jointly(self, Indices entries) noexcept nogil
    cdef void exchange(self, Indices entries, double* coef, bint is_given) noexcept nogil
    cdef int multiply_jointly(self, double[:, ::1] along, bint sums_lines) except -1 nogil
    cdef int multiply(
        self, const Py_ssize_t[::1] lines, double* by_entry, double[:, ::1] along,
        bint sums_lines, double cost,
    ) except -1 nogil
    cdef Py_ssize_t first_line(self, Py_ssize_t part, Py_ssize_t n_parts) noexcept nogil

    cdef double joint_passes(self) noexcept nogil
    cdef void joint_product(self, Patch patch, double* by_line, double* along) noexcept nogil
    cdef double cost(self, Indices entries) noexcept nogil
    cdef double gram_cost(self, Indices entries, double share) noexcept nogil
    cdef double row_gram_cost(self, Indices entries) noexcept nogil
    cdef double line_cost(self, Py_ssize_t line) noexcept nogil
    cdef double lines_cost(self, const Py_ssize_t[::1] lines) noexcept nogil
    cdef void line_product(self, Patch patch, double* by_line, double* along) noexcept nogil
    cdef double square_sum(self, Py_ssize_t line, const double* weights) noexcept nogil
    cdef int gram(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        bint single, double[:, ::1] out,
    ) except -1 nogil
    cdef int sparing_gram(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        bint single, double[:, ::1] out,
    ) except -1 nogil
    cdef int parallel_gram(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        bint single, Py_ssize_t n_rows, double cost, double[:, ::1] out,
    ) except -1
    cdef int add_row_gram(
        self, Indices entries, const double[::1] weights, double[:, ::1] out
    ) except -1 nogil


cdef void add_gram(
    stored[:, ::1] tile, Py_ssize_t n_lines, Py_ssize_t length, bint of_lines, double factor,
    stored[:, ::1] out
) noexcept nogil
cdef double tiles_cost(double order, double depth) noexcept nogil
cdef void clear_upper(double[:, ::1] out, Py_ssize_t order) noexcept nogil
