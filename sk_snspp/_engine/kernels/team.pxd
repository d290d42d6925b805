cimport cython
from cpython.pythread cimport PyThread_type_lock


cdef class Task:
    cdef void run(self, Py_ssize_t part, Py_ssize_t n_parts) noexcept nogil


# A helper's two signals. Each is a lock, which one thread releases and another acquires.
cdef struct Seat:
    PyThread_type_lock posted, done


@cython.final
cdef class Team:
    cdef readonly Py_ssize_t size
    cdef double budget, spent
    cdef Py_ssize_t n_seats, n_parts
    cdef Seat* seats
    cdef void* task
    cdef list threads
    cdef bint is_complete, is_busy

    cpdef Py_ssize_t count_parts(self, double cost, double scratch) noexcept nogil
    cdef int execute(self, Task task, Py_ssize_t n_parts, double cost) except -1 nogil
    cdef int hire(self, Py_ssize_t n_helpers) except -1
    cdef void wait(self, PyThread_type_lock signal) noexcept nogil


cdef inline Py_ssize_t boundary(
    Py_ssize_t n_items, Py_ssize_t part, Py_ssize_t n_parts
) noexcept nogil:
    """Return the first of some items that falls to a part."""
    return n_items * part // n_parts
