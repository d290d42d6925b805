from .simd cimport index, real

# What a sweep does with a row x, which ends with a one for the intercept, and its number r:
#     no `n_powers`:  r = x'coef
#     one:            sums += r x, times x'coef if there is a `coef`
#     two:            sums += r (x, x^2), side by side
cdef struct Pass:
    const double* coef
    double* by_row
    int n_powers


cdef void sweep(
    Pass job, const real* data, const index* indices, const index* indptr, Py_ssize_t start,
    Py_ssize_t stop, Py_ssize_t n_columns, double* sums,
) noexcept nogil
