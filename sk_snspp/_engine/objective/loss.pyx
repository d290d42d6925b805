"""What compiled code asks of a loss: for one row inside a compiled loop, and for many at once.

For many rows, predictions and slopes have a row per output, so that loops over X's rows vectorise.
"""

from collections import namedtuple
from functools import partial

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memset

from ..kernels.common cimport add_to
from ..kernels.simd cimport cloned, sum_of, sum_of_distances
from ..kernels.team cimport Task, boundary

from ..kernels import costs
from ..kernels.threads import current_team

cdef double ROW_COST = costs.ROW_PASS

# A loss at some predictions: the terms of `Sums` as an array, and the weighted derivatives.
Response = namedtuple("Response", "totals slope curvature")
# Each sweep takes a pass over the cached predictions, and a few are the rule.
cdef Py_ssize_t MAX_SWEEPS = 100


cdef cloned _multiply(
    Curvature curvature, double[:, ::1] V, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef Py_ssize_t i, k
    if V.shape[0] == 1:
        for i in range(start, stop):
            V[0, i] *= curvature.diagonals[0, i]
        return
    for i in range(start, stop):
        curvature.scratch[i] = 0
    for k in range(V.shape[0]):
        for i in range(start, stop):
            curvature.scratch[i] += curvature.probabilities[k, i] * V[k, i]
    for k in range(V.shape[0]):
        for i in range(start, stop):
            V[k, i] -= curvature.scratch[i]
            V[k, i] *= curvature.weights[i] * curvature.probabilities[k, i]


cdef cloned _compare(
    const double[:, ::1] a, const double[:, ::1] b, Py_ssize_t start, Py_ssize_t stop, double* out
) noexcept nogil:
    """Write the sum of some columns of a, and that of their distances from b."""
    cdef Py_ssize_t k
    cdef double total = 0, distance = 0
    if start < stop:
        for k in range(a.shape[0]):
            total += sum_of(&a[k, start], stop - start)
            if &a[0, 0] != &b[0, 0]:
                distance += sum_of_distances(&a[k, start], &b[k, start], stop - start)
    out[0], out[1] = total, distance


@cython.final
cdef class Curvature(Task):
    """Each row's weighted Hessian in its predictions.

    `diagonals` has a row per output. Several outputs are coupled as by a softmax with
    `probabilities` p: the Hessian is weight * (diag(p) - p p').

    A badly fitted row has a slope s but almost no curvature h, so its quadratic model promises a
    fall of s' h^-1 s / 2, far more than its loss. A `caution` of 1 has `respond` raise h until the
    model stays above zero, as the loss does; 0 leaves h exact.
    """

    def __init__(self, weights, Py_ssize_t n_outputs):
        self.weights, self.diagonals = weights, np.empty((n_outputs, len(weights)))
        self.team = current_team()
        self.partial_sums = np.empty((self.team.size, 2))
        if n_outputs > 1:
            self.probabilities = np.empty((n_outputs, len(weights)))
            self.scratch = np.empty(len(weights))

    @property
    def diagonal(self):
        """The diagonal, with a column per output."""
        return np.asarray(self.diagonals).T

    def apply(self, V):
        """Return the product with a vector that has a column per output."""
        product = np.array(V.T, order="C")
        self.multiply(product)
        return product.T

    cdef int visit_rows(self, double[:, ::1] other, bint is_product) except -1 nogil:
        """Go through the rows; a comparison leaves its totals in the first of `partial_sums`."""
        cdef double cost = ROW_COST * self.diagonals.shape[0] * self.diagonals.shape[1]
        cdef Py_ssize_t part, n_parts = self.team.count_parts(cost, 0)
        self.other, self.is_product = other, is_product
        self.team.execute(self, n_parts, cost)
        if is_product:
            return 0
        for part in range(1, n_parts):
            add_to(&self.partial_sums[0, 0], &self.partial_sums[part, 0], 2)
        return 0

    cdef void run(self, Py_ssize_t part, Py_ssize_t n_parts) noexcept nogil:
        cdef Py_ssize_t start = boundary(self.diagonals.shape[1], part, n_parts)
        cdef Py_ssize_t stop = boundary(self.diagonals.shape[1], part + 1, n_parts)
        if self.is_product:
            _multiply(self, self.other, start, stop)
        else:
            _compare(self.diagonals, self.other, start, stop, &self.partial_sums[part, 0])

    cdef int multiply(self, double[:, ::1] V) except -1 nogil:
        return self.visit_rows(V, True)

    cdef double average(self) except? -1 nogil:
        """Return the weighted mean of the diagonal over rows and outputs."""
        self.visit_rows(self.diagonals, False)
        return self.partial_sums[0, 0] / self.diagonals.shape[0]

    cdef double distance(self, Curvature other) except? -1 nogil:
        """Return sum |h - h_other| / sum h, over the diagonals h."""
        self.visit_rows(other.diagonals, False)
        return self.partial_sums[0, 1] / self.partial_sums[0, 0]

    cdef void assign(self, Curvature other) noexcept nogil:
        self.diagonals[:, :] = other.diagonals
        if self.diagonals.shape[0] > 1:
            self.probabilities[:, :] = other.probabilities


@cython.final
cdef class TargetView:
    """A `Targets` record, as compiled code reads it."""

    def __init__(self, targets):
        self.y, self.weights, offset = targets
        self.has_offset = offset is not None
        if self.has_offset:
            # Pages that a loop over single rows never touches take no memory.
            self.offset, self.shifted = offset.T, np.empty(offset.T.shape)


cdef cloned _raise_curvature(Chunk* chunk, Py_ssize_t n, double caution) noexcept nogil:
    cdef Py_ssize_t i
    cdef double needed
    for i in range(n):
        needed = chunk.slope[i] * chunk.slope[i] / (2 * chunk.value[i]) if chunk.value[i] > 0 else 0
        chunk.curvature[i] += caution * max(needed - chunk.curvature[i], 0.)


cdef cloned _weigh(
    Chunk* chunk, const double* weights, Py_ssize_t n, double* slope, double* curvature, Sums* sums
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        chunk.squared_slope[i] = chunk.slope[i] * chunk.slope[i]
        slope[i], curvature[i] = weights[i] * chunk.slope[i], weights[i] * chunk.curvature[i]
    add_up(chunk, weights, n, sums)


cdef class Loss:
    """A loss of a row's predictions, never negative. With one output, `fill` is all that it needs.

    It is made from keywords that are plain data, its `fields`, and so can travel and be stored.
    Predictions leave out the offset everywhere in the engine; `respond` and `slope_at` add it.

    Attributes
    ----------
    unit, size
        The natural sizes of a prediction and of the loss, which keep the solvers free of units.
    resolution
        An objective up to this is zero but for rounding, as where y is constant.
    constant
        The term of the objective that does not depend on the coefficients.
    linear_factor, quadratic_factor
        What the penalty's norms and its ridge are multiplied by.
    smoothness
        An upper bound on the curvature, which the gradient methods need to be finite.
    weak_convexity
        The paper's gamma: adding gamma z^2 / 2 makes the loss strictly convex.
    null_intercept
        The best intercept without features or offsets; if there is no dual, a fair one.
    has_asymptote
        Whether a row's loss can fall for ever as its prediction runs off, which leaves no optimum.
    has_dual
        Whether it is convex and gives a `balance`, and so a duality gap.
    is_quadratic
        Whether its curvature is constant, so that no Newton step is too long.
    parameter
        Its parameters, which a `Nuisance` changes in place, in a copy of its own.
    """

    def __cinit__(self, **fields):
        self.unit = self.size = self.linear_factor = self.quadratic_factor = self.n_outputs = 1
        self.fields, self.smoothness = fields, INFINITY

    def __eq__(self, other):
        return type(self) is type(other) and self.fields == other.fields

    def __reduce__(self):
        return partial(type(self), **self.fields), ()

    def replace(self, **changes):
        """Return a copy, with any fields changed."""
        return type(self)(**(self.fields | changes))

    @property
    def typical_curvature(self):
        return self.smoothness if self.smoothness < INFINITY else self.size / self.unit / self.unit

    @property
    def positively_curved(self):
        """The same loss, reporting a positive stand-in where its curvature is negative."""
        return self

    def nuisance(self):
        """Return a new search for the loss's parameters, if any are to be estimated."""

    def with_parameters(self, parameters):
        return self

    def fixed_at(self, parameters):
        """Return the loss with these parameters, which are then not estimated."""
        return self

    def merit(self, objective):
        """Put an objective on a scale on which it compares across the loss's parameters."""
        return objective

    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil:
        """Write the values, slopes, curvatures and statistics of `n` rows with one output."""

    cdef void slope(
        self, const double* prediction, Py_ssize_t n_outputs, double y, double* out
    ) noexcept nogil:
        """Write one row's slopes. Solvers that step row by row gain from a faster override."""
        cdef Chunk chunk
        self.fill(prediction, &y, 1, &chunk)
        out[0] = chunk.slope[0]

    cdef void respond_to_chunk(
        self, const double[:, ::1] z, const double* y, Py_ssize_t start, int n,
        double[:, ::1] slope, Curvature curvature, Sums* sums,
    ) noexcept nogil:
        """Write the weighted derivatives of `n` rows from `start` on, and add to the sums."""
        cdef Chunk chunk
        self.fill(&z[0, start], y, n, &chunk)
        if curvature.caution:
            _raise_curvature(&chunk, n, curvature.caution)
        _weigh(
            &chunk, &curvature.weights[start], n, &slope[0, start], &curvature.diagonals[0, start],
            sums
        )

    cdef bint shows_no_optimum(self, Sums sums) noexcept nogil:
        """Whether any larger multiple of the predictions would lower every row's loss."""
        return False

    cdef Balance balance(self, const double[::1] surplus) noexcept nogil:
        """Make the slopes s, whose mean is `surplus`, sum to zero, as an intercept's dual requires.

        With s0 the slopes of the best constant predictions, D the dual objective, and c the
        number that makes the mean zero, the result describes (without offsets)

            s' = kept s + constant s0 + c,    D(s') >= kept D(s) + value.
        """

    cdef double divergence(self, Sums sums, double rest) noexcept nogil:
        """Bound the Fenchel-Young gap F(z) + F*(s) - s'z from above, at s = (1 - rest) F'(z)."""
        return rest * sums.value

    cdef Sums respond(
        self, const double[:, ::1] z, TargetView targets, Py_ssize_t start, Py_ssize_t stop,
        double[:, ::1] slope, Curvature curvature,
    ) noexcept nogil:
        """Write the weighted slopes and the curvature of a range of rows, and return its sums."""
        cdef Sums sums
        cdef Py_ssize_t i, k, n
        memset(&sums, 0, sizeof(sums))
        if targets.has_offset:
            for k in range(z.shape[0]):
                for i in range(start, stop):
                    targets.shifted[k, i] = z[k, i] + targets.offset[k, i]
        while start < stop:
            n = min(<Py_ssize_t>CHUNK, stop - start)
            if targets.has_offset:
                self.respond_to_chunk(
                    targets.shifted, &targets.y[start], start, n, slope, curvature, &sums
                )
            else:
                self.respond_to_chunk(z, &targets.y[start], start, n, slope, curvature, &sums)
            start += n
        return sums

    cdef void slope_at(
        self, TargetView targets, Py_ssize_t row, double* z, Py_ssize_t n_outputs, double* out
    ) noexcept nogil:
        """Write one row's unweighted slopes; its predictions `z` are overwritten."""
        cdef Py_ssize_t k
        if targets.has_offset:
            for k in range(n_outputs):
                z[k] += targets.offset[k, row]
        self.slope(z, n_outputs, targets.y[row], out)

    @property
    def parameters(self):
        return tuple([self.parameter[k] for k in range(self.n_parameters)])

    def lacks_optimum(self, sums):
        return self.shows_no_optimum(sums_of(sums))

    def evaluate(self, predictions, targets, double caution=0):
        """Return the sums, the weighted slopes and the curvature; outputs are columns here."""
        cdef const double[:, ::1] z = np.ascontiguousarray(predictions.T)
        cdef TargetView view = TargetView(targets)
        cdef Curvature curvature = Curvature(targets.weights, z.shape[0])
        curvature.caution = caution
        slope = np.empty((z.shape[0], z.shape[1]))
        cdef double[:, ::1] out = slope
        cdef Sums sums
        with nogil:
            sums = self.respond(z, view, 0, z.shape[1], out, curvature)
        return Response(np.array(totals_of(sums)), slope.T, curvature)


@cython.final
cdef class Slopes:
    """Each row's weighted slope at the prediction base[row] + product, for one output."""

    def __init__(self, Loss loss, targets, base):
        self.loss, self.targets, self.base = loss, TargetView(targets), base

    cdef double at(self, Py_ssize_t row, double product) noexcept nogil:
        cdef double slope, prediction = product + self.base[row]
        self.loss.slope_at(self.targets, row, &prediction, 1, &slope)
        return self.targets.weights[row] * slope


cdef class Profile:
    """The objective at fixed coefficients, as a function of the parameters of `loss`.

    `sums` are the loss's, and `penalty` has the linear and the quadratic part of the penalty.
    """

    cdef int evaluate(self) except -1 nogil:
        """Bring `sums` and `penalty` up to date with the parameters."""


cdef class _OnData(Profile):
    """A profile whose sums a Python function takes from the data, wherever they are."""

    cdef object first_loss, sums_under
    cdef Parts unit_penalty

    def __init__(self, loss, sums, sums_under, unit_penalty):
        self.first_loss, self.sums_under = loss, sums_under
        self.loss, self.sums = loss.replace(), sums_of(sums)
        self.unit_penalty = Parts(unit_penalty[0], unit_penalty[1])
        self.scale_penalty()

    cdef object current_loss(self):
        return self.first_loss.with_parameters(self.loss.parameters)

    cdef void scale_penalty(self) noexcept nogil:
        self.penalty.linear = self.loss.linear_factor * self.unit_penalty.linear
        self.penalty.quadratic = self.loss.quadratic_factor * self.unit_penalty.quadratic

    cdef int evaluate(self) except -1 nogil:
        with gil:
            self.sums = sums_of(self.sums_under(self.current_loss()))
        self.scale_penalty()
        return 0


cdef class Nuisance:
    """Steps on the parameters, which see only the loss's sums and the penalty's value.

    For parameters t, such as a scale, steps towards min_t P(w, t) take turns with the solver's
    steps on the coefficients w: block coordinate descent.
    """

    cdef double residual(self, Loss loss, Sums sums, Parts penalty) noexcept nogil:
        """Return the largest relative change that a step would make."""

    cdef int sweep(
        self, Profile profile, double tolerance, Py_ssize_t max_sweeps, bint extrapolates
    ) except -1 nogil:
        """Move the parameters in turn until they settle; the last move is not evaluated.

        With `extrapolates`, the coefficients will catch up at once, so a move may anticipate them.
        """

    cdef void restart(self) noexcept nogil:
        """Note that the strength has changed."""

    cdef void note(self, Loss loss, double strength) noexcept nogil:
        """Note a solved point of a path."""

    cdef bint predict(self, Loss loss, double strength, double tol) noexcept nogil:
        """Move the parameters to where the path is heading; return whether they moved."""

    cdef bint has_collapsed(self, Loss loss) noexcept nogil:
        """Whether the parameters have reached an edge at which there is no optimum."""

    def is_collapsed(self, Loss loss):
        return self.has_collapsed(loss)

    def refit(self, loss, sums, sums_under, unit_penalty, double tolerance, bint extrapolates):
        """Return the best `Loss` for fixed coefficients; the same, if it is within `tolerance`.

        `sums_under` evaluates another loss at them, and `unit_penalty` has the penalty's parts
        before the loss's factors.
        """
        cdef _OnData profile = _OnData(loss, sums, sums_under, unit_penalty)
        if self.residual(profile.loss, profile.sums, profile.penalty) > tolerance:
            self.sweep(profile, tolerance, MAX_SWEEPS, extrapolates)
        return profile.current_loss()
