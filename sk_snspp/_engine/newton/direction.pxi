"""The direction of the dual Newton method, from the smaller of two equivalent systems.

With A the batch, H its rows' curvature and J the prox's Jacobian times the step size, it solves

    (I + A J A' H) d = -residual.

That has an unknown per row. Woodbury's identity turns it into one with an unknown per non-zero
entry: (J^-1 + A' H A) c = A' H residual, and d = A c - residual.
"""

# With more rows than this, conjugate gradients may beat a factor, and `LinearSolver` decides.
cdef Py_ssize_t MOST_ROWS = 300


def goes_by_rows(shape, Py_ssize_t n_outputs, Penalty penalty, Tuning tuning):
    """Return whether a batch of this shape is solved with an unknown per row."""
    n_rows, n_columns = shape
    is_few = n_rows <= min(n_columns, MOST_ROWS, tuning.max_order)
    return is_few and n_outputs == 1 and penalty.is_separable


def direction_for(Design design, Penalty penalty, curvature, step, tuning):
    """Return the `Direction` that suits the subproblem's shape and penalty."""
    if goes_by_rows((design.n_rows, design.n_columns), design.n_outputs, penalty, tuning):
        return ByRows(design, penalty, curvature, step)
    return ByColumns(design, penalty, curvature, step, tuning)


cdef class Direction:
    """A way to solve the Newton systems of one subproblem."""

    cdef Design design
    cdef Penalty penalty
    cdef Curvature curvature
    cdef double step
    cdef double[::1] change

    def __init__(self, Design design, Penalty penalty, Curvature curvature, double step):
        self.design, self.penalty, self.curvature, self.step = design, penalty, curvature, step
        self.change = np.empty(design.n_columns * design.n_outputs)

    cdef int find(
        self, double[::1] coef, double[:, ::1] residual, double rtol, double[:, ::1] out
    ) except -1 nogil:
        """Write the direction at the prox `coef`."""

    cdef int polish(self, double[::1] coef) except -1 nogil:
        """Add the change of the prox that the last direction predicts."""


@cython.final
cdef class ByRows(Direction):
    """The paper's own system, for one output and a diagonal J."""

    cdef RowGram rows
    cdef double[:, ::1] solution

    def __init__(self, Design design, penalty, curvature, step):
        super().__init__(design, penalty, curvature, step)
        self.rows, self.solution = RowGram(design), np.empty((1, design.n_rows))

    cdef int find(
        self, double[::1] coef, double[:, ::1] residual, double rtol, double[:, ::1] out
    ) except -1 nogil:
        cdef Py_ssize_t i
        self.penalty.prox_slopes(coef, self.step, self.change)
        self.rows.update(self.change, 0)
        self.rows.factorize(self.curvature)
        self.solution[:, :] = residual
        self.rows.solve(self.solution[0])
        for i in range(self.design.n_rows):
            out[0, i] = -self.solution[0, i] / self.rows.roots[i] / self.rows.roots[i]
        return 0

    cdef int polish(self, double[::1] coef) except -1 nogil:
        cdef Py_ssize_t e
        cdef double moved
        self.design.rmatvec(self.solution, self.design.everything, self.change)
        for e in range(coef.shape[0]):
            moved = coef[e] + self.rows.weights[e] * self.change[e]
            coef[e] = 0 if moved * coef[e] < 0 else moved
        return 0


@cython.final
cdef class ByColumns(Direction):
    """The system (J^-1 + A' H A) change = A' H residual, on the entries where J is not zero."""

    cdef System system
    cdef LinearSolver linear
    cdef double[::1] rhs

    def __init__(self, design, Penalty penalty, curvature, step, Tuning tuning):
        super().__init__(design, penalty, curvature, step)
        self.system, self.rhs = System(design, curvature, False), np.empty(len(self.change))
        self.system.penalty, self.linear = penalty, LinearSolver(self.system, tuning)

    cdef int find(
        self, double[::1] coef, double[:, ::1] residual, double rtol, double[:, ::1] out
    ) except -1 nogil:
        cdef Py_ssize_t e
        self.penalty.priorities(coef, self.system.zeros, self.design.everything, self.rhs)
        self.system.entries.size = 0
        for e in range(coef.shape[0]):
            if self.rhs[e] == INFINITY:
                push(self.system.entries, e)
        self.penalty.linearize(coef, self.system.zeros, self.system.entries, 1 / self.step, 0)
        if self.system.entries.size:
            out[:, :] = residual
            self.curvature.multiply(out)
            self.design.rmatvec(out, self.system.entries, self.rhs)
            self.linear.solve(self.rhs, rtol, self.change)
        self.design.matvec(self.change, self.system.entries, out)
        combine(out, -1, residual, out)
        return 0

    cdef int polish(self, double[::1] coef) except -1 nogil:
        cdef Py_ssize_t i, e
        self.system.project(self.change)
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            coef[e] += self.change[e]
        return 0
