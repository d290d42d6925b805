cdef double factor_cost(double order) noexcept nogil
cdef double solve_cost(double order) noexcept nogil
cdef double factorize(
    double[:, ::1] U, Py_ssize_t order, double lift, double[::1] scratch
) noexcept nogil
cdef void solve(const double[:, ::1] U, Py_ssize_t order, double[::1] v) noexcept nogil
cdef void multiply(const double[:, ::1] U, Py_ssize_t order, double[::1] v) noexcept nogil
cdef bint append(double[:, ::1] U, Py_ssize_t order, double[::1] column) noexcept nogil
cdef void remove(
    double[:, ::1] U, Py_ssize_t order, Py_ssize_t slot, double[::1] scratch
) noexcept nogil
