"""A fit's threads, to which compiled code hands work in about a microsecond, without the GIL.

A part of a task runs exactly once, in the first thread to claim it. The caller claims whatever is
left, so it never waits for a helper that is asleep or could not be started.
"""

import threading

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from cpython.pythread cimport (
    NOWAIT_LOCK, WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock,
)

from . import costs
from .blas import limit_this_thread

cdef double HANDOVER = costs.HANDOVER, THREAD_START = costs.THREAD_START
# Looks for a signal before a thread sleeps: some tenths of a millisecond, a few times the cost of
# waking it.
cdef Py_ssize_t SPINS = 10_000
# The share of the memory budget that the threads' own accumulators may take together.
cdef double ACCUMULATOR_SHARE = 0.25


cdef class Task:
    """Work in parts, which may run at the same time."""

    cdef void run(self, Py_ssize_t part, Py_ssize_t n_parts) noexcept nogil:
        pass


@cython.final
cdef class _Calls(Task):
    """A Python function of a slice of some items."""

    cdef object function
    cdef Py_ssize_t n_items
    cdef list results, errors

    def __init__(self, function, Py_ssize_t n_items, Py_ssize_t n_parts):
        self.function, self.n_items = function, n_items
        self.results, self.errors = [None] * n_parts, []

    cdef void run(self, Py_ssize_t part, Py_ssize_t n_parts) noexcept nogil:
        cdef Py_ssize_t start = boundary(self.n_items, part, n_parts)
        cdef Py_ssize_t stop = boundary(self.n_items, part + 1, n_parts)
        with gil:
            try:
                if not self.errors:
                    self.results[part] = self.function(slice(start, stop))
            except BaseException as error:
                self.errors.append(error)


@cython.final
cdef class Team:
    """The caller and up to `size - 1` helpers, which stay awake for a while between tasks."""

    def __init__(self, Py_ssize_t size, double budget):
        self.size, self.budget = size, budget
        self.threads, self.seats = [], <Seat*>PyMem_Calloc(size, sizeof(Seat))
        if not self.seats:
            raise MemoryError

    def __dealloc__(self):
        if self.seats:
            for k in range(self.size):
                if self.seats[k].posted:
                    PyThread_free_lock(self.seats[k].posted)
                if self.seats[k].done:
                    PyThread_free_lock(self.seats[k].done)
        PyMem_Free(self.seats)

    cpdef Py_ssize_t count_parts(self, double cost, double scratch) noexcept nogil:
        """Return how many parts some work deserves, if each further one takes `scratch` bytes."""
        cdef double room = 1 + ACCUMULATOR_SHARE * self.budget / max(scratch, 1.)
        return <Py_ssize_t>max(min(<double>self.size, cost / HANDOVER, room), 1.)

    cdef int execute(self, Task task, Py_ssize_t n_parts, double cost) except -1 nogil:
        """Run all parts of a task that takes about this long."""
        cdef Py_ssize_t k
        if n_parts == 1 or self.is_busy:
            for k in range(n_parts):
                task.run(k, n_parts)
            return 0
        self.spent += cost
        if self.n_seats < n_parts - 1 and self.spent >= THREAD_START and not self.is_complete:
            with gil:
                self.hire(n_parts - 1)
        cdef Py_ssize_t n_posted = min(self.n_seats, n_parts - 1)
        self.task, self.n_parts, self.is_busy = <void*>task, n_parts, True
        for k in range(n_posted):
            PyThread_release_lock(self.seats[k].posted)
        task.run(0, n_parts)
        for k in range(n_posted + 1, n_parts):
            task.run(k, n_parts)
        for k in range(n_posted):
            if PyThread_acquire_lock(self.seats[k].posted, NOWAIT_LOCK):
                task.run(k + 1, n_parts)
            else:
                self.wait(self.seats[k].done)
        self.is_busy = False
        return 0

    def map(self, function, Py_ssize_t n_items, Py_ssize_t n_parts, double cost):
        """Return a function's results for the slices of `range(n_items)`, in order."""
        cdef _Calls calls = _Calls(function, n_items, n_parts)
        with nogil:
            self.execute(calls, n_parts, cost)
        if calls.errors:
            raise calls.errors.pop(0)
        return calls.results

    cdef int hire(self, Py_ssize_t n_helpers) except -1:
        # At a limit on processes, or once the main thread has ended, there are no more threads.
        self.is_complete = True
        while self.n_seats < n_helpers:
            self.seats[self.n_seats] = Seat(_signal(), _signal())
            thread = threading.Thread(target=self._serve, args=(self.n_seats,), daemon=True)
            self.n_seats += 1
            try:
                thread.start()
            except RuntimeError:
                return 0
            self.threads.append(thread)
        self.is_complete = False
        return 0

    def _serve(self, Py_ssize_t k):
        limit_this_thread()
        with nogil:
            while True:
                self.wait(self.seats[k].posted)
                if not self.task:
                    break
                (<Task>self.task).run(k + 1, self.n_parts)
                PyThread_release_lock(self.seats[k].done)

    cdef void wait(self, PyThread_type_lock signal) noexcept nogil:
        for _ in range(SPINS):
            if PyThread_acquire_lock(signal, NOWAIT_LOCK):
                return
        PyThread_acquire_lock(signal, WAIT_LOCK)

    def close(self):
        """Dismiss the helpers; any later task falls to the caller."""
        cdef Py_ssize_t k, n_seats = self.n_seats
        self.task = NULL
        self.n_seats, self.is_complete = 0, True
        for k in range(n_seats):
            PyThread_release_lock(self.seats[k].posted)
        while self.threads:
            self.threads.pop().join()


cdef PyThread_type_lock _signal() except NULL:
    cdef PyThread_type_lock lock = PyThread_allocate_lock()
    if not lock:
        raise MemoryError
    PyThread_acquire_lock(lock, WAIT_LOCK)
    return lock
