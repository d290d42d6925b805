"""The proximal mini-batch gradient loop that SAGA, SVRG and AdaGrad share.

A step moves along `drift + sum_i weight_i (slope_i - table_i) x_i` over its batch. SVRG holds
the table and its mean gradient, the drift, fixed; SAGA refreshes both; AdaGrad keeps both at zero
and divides the step by the root of each coordinate's summed squared gradients.

On sparse X a column that a batch does not touch only drifts, so its steps are put off until it
is next read and then taken all at once. That needs a separable penalty, and columns that are not
centred. Otherwise each step moves all coordinates and calls the penalty's prox.
"""

import numpy as np

cimport cython

from libc.math cimport INFINITY, ceil, expm1, fabs, log1p, sqrt
from libc.stdint cimport int8_t, int32_t, int64_t

from ..kernels.simd cimport cloned, dot_double, dot_float, prefetch, real
from ..objective.loss cimport Loss, TargetView
from ..objective.penalty cimport ElasticNet

# Dense X has no indices; int8 stands for that layout.
ctypedef fused layout:
    int8_t
    int32_t
    int64_t

cdef enum:
    AHEAD = 12


# One output's arrays by coordinate.
cdef struct Line:
    double* coef
    double* direction
    const double* drift
    double floor


cdef inline double prox_step(
    double w, double gradient, double step, double l1, double l2, bint positive
) noexcept nogil:
    cdef double z = w - step * gradient, threshold = step * l1
    cdef double lower = -INFINITY if positive else -threshold
    cdef double clipped = max(min(z, threshold), lower)
    return z - clipped if l2 == 0 else (z - clipped) / (1 + step * l2)


cdef inline double prox_steps(
    double w, double gradient, double step, double l1, double l2, bint positive,
    double n, double* total,
) noexcept nogil:
    """Take n equal steps in closed form, and add the iterates to `total`."""
    cdef double push, run, rest, decay, shrink = step * l2
    while n > 0:
        w = prox_step(w, gradient, step, l1, l2, positive)
        total[0] += w
        n -= 1
        if w == 0:
            if gradient >= -l1 and (positive or gradient <= l1):
                break
            continue
        if n == 0 or w != w:
            break
        # While w keeps its sign, a step is the affine map (w - push) / (1 + shrink).
        push = step * (gradient + l1 if w > 0 else gradient - l1)
        run = n
        if push * w > 0:
            run = w / push if shrink == 0 else log1p(shrink * w / push) / log1p(shrink)
            run = min(n, max(0., ceil(run) - 1))
        if shrink == 0:
            total[0] += run * (w - push * (run + 1) / 2)
            w -= run * push
        else:
            rest, decay = -push / shrink, expm1(-run * log1p(shrink))
            total[0] += run * rest - (w - rest) * decay / shrink
            w += (w - rest) * decay
        n -= run
    return w


cdef cloned _run(
    Loop s, const real[::1] data, const layout[::1] indices, const layout[::1] indptr
) noexcept nogil:
    cdef Py_ssize_t t, b, i, j, k, term, n_touched
    cdef Py_ssize_t size = s.batches.shape[1], n_columns = s.n_columns
    cdef double step
    cdef double* squares = NULL
    cdef Line line
    cdef const double* l1 = &s.l1[0]
    cdef const double* l2 = &s.l2[0]
    cdef const double* positive = &s.positive[0]
    for t in range(s.batches.shape[0]):
        n_touched = 0
        for b in range(size):
            i = s.batches[t, b]
            if layout is not int8_t and s.lazy:
                n_touched = _wake(s, indices, indptr[i], indptr[i + 1], t, n_touched)
            _predict(s, data, indices, indptr, i)
            s.loss.slope_at(s.targets, i, &s.prediction[0], s.n_outputs, &s.slopes[b, 0])
            for k in range(s.n_outputs):
                _add_row(s, data, indices, indptr, i, &s.direction[k, 0],
                         s.batch_weights[i] / size * (s.slopes[b, k] - s.table[i, k]))

        step = s.steps[t]
        if not s.lazy:
            _move_all(s, step)
        else:
            for k in range(s.n_outputs):
                line = Line(&s.coef[k, 0], &s.direction[k, 0], &s.drift[k, 0], s.floor)
                if s.adaptive:
                    squares = &s.squares[k, 0]
                # Spelling the cases out lets the compiler vectorise the dense ones.
                if layout is not int8_t:
                    for b in range(n_touched):
                        j, term = s.touched[b], s.touched[b] * s.varied
                        _move(line, squares, j, step, l1[term], l2[term], positive[term] != 0)
                elif s.adaptive:
                    for j in range(n_columns):
                        _move(line, squares, j, step, l1[j], l2[j], positive[j] != 0)
                else:
                    for j in range(n_columns):
                        _move(line, NULL, j, step, l1[j], l2[j], positive[j] != 0)
                if s.intercept:
                    _move(line, squares, n_columns, step, 0, 0, False)
                if s.averaged:
                    for b in range(n_columns if layout is int8_t else n_touched):
                        j = b if layout is int8_t else s.touched[b]
                        s.total[k, j] += s.coef[k, j]
                    if s.intercept:
                        s.total[k, n_columns] += s.coef[k, n_columns]

        if s.refresh:
            for b in range(size):
                i = s.batches[t, b]
                for k in range(s.n_outputs):
                    _add_row(s, data, indices, indptr, i, &s.drift[k, 0],
                             s.targets.weights[i] * (s.slopes[b, k] - s.table[i, k]))
                    s.table[i, k] = s.slopes[b, k]

    if layout is not int8_t and s.lazy:
        for j in range(s.n_columns):
            _catch_up(s, j, s.batches.shape[0])
            s.taken[j] = 0


@cython.final
cdef class Loop:
    """The state of a run of steps; see `solvers.loop.LoopState` for the arrays.

    Arrays by coordinate have a row per output, and any intercept in their last column.
    """

    cdef Loss loss
    cdef TargetView targets
    cdef ElasticNet penalty
    cdef double[::1] point, metric
    cdef const double[::1] batch_weights, l1, l2, positive, steps, center, factor, mean
    cdef double[:, ::1] coef, drift, table, squares, total, direction, slopes
    cdef double[::1] prediction
    cdef int32_t[::1] taken, touched
    cdef const Py_ssize_t[:, ::1] batches
    cdef Py_ssize_t n_columns, n_outputs, varied
    cdef double floor
    cdef bint intercept, refresh, adaptive, averaged, constant, scaled, centered
    cdef readonly bint lazy

    def __init__(self, state):
        self.loss, self.targets = state.loss, TargetView(state.targets)
        self.batch_weights = state.batch_weights
        self.penalty = state.penalty
        self.center, self.mean, self.centered = state.center, state.mean, state.mean is not None
        self.lazy = self.penalty.is_separable and not self.centered
        self.coef, self.drift, self.table = state.coef, state.drift, state.table
        self.squares, self.total, self.refresh = state.squares, state.total, state.refresh
        self.floor, self.factor, self.scaled = state.floor, state.factor, state.factor is not None
        self.adaptive, self.averaged = state.squares is not None, state.total is not None
        self.intercept, self.n_outputs = state.intercept, self.coef.shape[0]
        self.n_columns = self.coef.shape[1] - self.intercept
        strengths = np.broadcast_to(self.penalty.table[:, :3], (self.coef.shape[1], 3))
        self.l1, self.l2, self.positive = np.ascontiguousarray(strengths.T)
        # Where all columns share a penalty, reading the first one's spares two cache misses.
        self.varied = self.penalty.n_alike < self.n_columns
        self.direction = np.zeros_like(state.coef)
        if not self.lazy:
            self.penalty.n_outputs = self.n_outputs
            self.point, self.metric = np.empty((2, state.coef.size))
        self.prediction = np.empty(self.n_outputs)
        self.taken = np.zeros(self.n_columns, np.int32)
        self.touched = np.empty(self.n_columns, np.int32)

    def run(
        self, const real[::1] data, const layout[::1] indices, const layout[::1] indptr,
        batches, steps,
    ):
        """Take a step per row of `batches`, with the sizes in `steps`."""
        self.batches, self.steps, self.constant = batches, steps, (steps == steps[0]).all()
        self.slopes = np.empty((batches.shape[1], self.n_outputs))
        with nogil:
            _run(self, data, indices, indptr)


cdef inline void _move_all(Loop s, double step) noexcept nogil:
    """Take the proximal step in all coordinates at once, and clear the direction."""
    cdef Py_ssize_t j, k, e, n = s.n_columns
    cdef double gradient
    for k in range(s.n_outputs):
        if s.centered:
            gradient = s.direction[k, n] + s.drift[k, n]
            for j in range(n):
                s.direction[k, j] -= s.mean[j] * gradient
            s.coef[k, n] += dot_double(&s.mean[0], &s.coef[k, 0], n)
        for j in range(s.coef.shape[1]):
            e, gradient = j * s.n_outputs + k, s.direction[k, j] + s.drift[k, j]
            s.metric[e], s.direction[k, j] = step, 0
            if s.adaptive:
                s.squares[k, j] += gradient * gradient
                s.metric[e] /= s.floor + sqrt(s.squares[k, j])
            s.point[e] = s.coef[k, j] - s.metric[e] * gradient
    s.penalty.proximal_point(s.point, s.metric)
    for k in range(s.n_outputs):
        for j in range(s.coef.shape[1]):
            s.coef[k, j] = s.point[j * s.n_outputs + k]
        if s.centered:
            s.coef[k, n] -= dot_double(&s.mean[0], &s.coef[k, 0], n)
        if s.averaged:
            for j in range(s.coef.shape[1]):
                s.total[k, j] += s.coef[k, j]


cdef inline Py_ssize_t _wake(
    Loop s, const layout[::1] indices, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t t,
    Py_ssize_t n_touched,
) noexcept nogil:
    """Bring a row's columns up to step t, and list those that are new to this batch."""
    cdef Py_ssize_t at, j
    for at in range(start, stop):
        # On wide X nearly every access misses the cache; asking early overlaps the misses.
        j = indices[min(at + AHEAD, stop - 1)]
        prefetch(&s.taken[j])
        prefetch(&s.coef[0, j])
        prefetch(&s.drift[0, j])
        prefetch(&s.direction[0, j])
        j = indices[at]
        if s.taken[j] <= t:
            _catch_up(s, j, t)
            s.taken[j] = t + 1
            s.touched[n_touched] = j
            n_touched += 1
    return n_touched


cdef inline void _catch_up(Loop s, Py_ssize_t j, Py_ssize_t now) noexcept nogil:
    cdef Py_ssize_t k, t
    cdef double w, drift, metric, step, n, total
    cdef double l1 = s.l1[j * s.varied], l2 = s.l2[j * s.varied]
    cdef bint positive = s.positive[j * s.varied] != 0
    for k in range(s.n_outputs):
        w, drift, total = s.coef[k, j], s.drift[k, j], 0
        metric = 1 / (s.floor + sqrt(s.squares[k, j])) if s.adaptive else 1
        step, n = s.steps[0] * metric, now - s.taken[j]
        if s.constant and l2 == 0 and not s.averaged and fabs(drift) <= l1:
            # The usual case: w falls to zero and stays, so the steps add up to a single one.
            w = prox_step(w, drift, n * step, l1, 0, positive)
        elif w == 0 and fabs(drift) <= l1:
            continue
        elif s.constant:
            w = prox_steps(w, drift, step, l1, l2, positive, n, &total)
        else:
            for t in range(s.taken[j], now):
                w = prox_step(w, drift, s.steps[t] * metric, l1, l2, positive)
                total += w
        s.coef[k, j] = w
        if s.averaged:
            s.total[k, j] += total


cdef inline Py_ssize_t _row_start(Loop s, const layout[::1] indptr, Py_ssize_t i) noexcept nogil:
    return i * s.n_columns if layout is int8_t else indptr[i]


cdef inline void _predict(
    Loop s, const real[::1] data, const layout[::1] indices, const layout[::1] indptr, Py_ssize_t i
) noexcept nogil:
    cdef Py_ssize_t j, k, at, n = s.n_columns
    cdef double total
    for k in range(s.n_outputs):
        total = s.coef[k, n] if s.intercept else 0
        if s.scaled:
            for at in range(_row_start(s, indptr, i), _row_start(s, indptr, i + 1)):
                j = at - i * n if layout is int8_t else indices[at]
                total += (data[at] - s.center[j]) * s.factor[j] * s.coef[k, j]
        elif layout is int8_t and real is float:
            total += dot_float(&data[i * n], &s.coef[k, 0], n)
        elif layout is int8_t:
            total += dot_double(&data[i * n], &s.coef[k, 0], n)
        else:
            for at in range(indptr[i], indptr[i + 1]):
                total += data[at] * s.coef[k, indices[at]]
        s.prediction[k] = total


cdef inline void _add_row(
    Loop s, const real[::1] data, const layout[::1] indices, const layout[::1] indptr,
    Py_ssize_t i, double* out, double factor,
) noexcept nogil:
    cdef Py_ssize_t j, at, n = s.n_columns
    if s.scaled:
        for at in range(_row_start(s, indptr, i), _row_start(s, indptr, i + 1)):
            j = at - i * n if layout is int8_t else indices[at]
            out[j] += factor * (data[at] - s.center[j]) * s.factor[j]
    elif layout is int8_t:
        for j in range(n):
            out[j] += factor * data[i * n + j]
    else:
        for at in range(indptr[i], indptr[i + 1]):
            out[indices[at]] += factor * data[at]
    if s.intercept:
        out[n] += factor


cdef inline void _move(
    Line line, double* squares, Py_ssize_t j, double step, double l1, double l2, bint positive
) noexcept nogil:
    """Take the proximal step in one coordinate, and clear its direction."""
    cdef double gradient = line.direction[j] + line.drift[j]
    if squares != NULL:
        squares[j] += gradient * gradient
        step /= line.floor + sqrt(squares[j])
    line.coef[j] = prox_step(line.coef[j], gradient, step, l1, l2, positive)
    line.direction[j] = 0
