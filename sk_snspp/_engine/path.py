"""Fits at falling strengths a_1 > a_2 > ..., each starting from those before.

A compiled walk leaves the points to `Homotopy`. The driver takes any that it gives up, and all of a
pointwise walk, from w_k + (w_k - w_{k-1}) (a_{k+1} - a_k) / (a_k - a_{k-1}): a lasso's path is
linear between changes of its support (Efron, Hastie, Johnstone and Tibshirani, 2004).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from .driver import Ending, Observer, Result, judge, solve
from .kernels.numbers import Array, indices
from .newton.methods import FIELDS, Homotopy
from .objective.penalty import Penalty
from .problem import Point, Problem, Stopping
from .routes import Walk
from .solvers.base import Solver
from .solvers.whole import AllRows
from .working_set import Ranking


class Segment(NamedTuple):
    """Consecutive points of a path, as arrays; or one point with the driver's `result`.

    `parameters` has the loss's parameters, a row per point.
    """

    alphas: Array
    coefs: Array
    parameters: Array
    objectives: Array
    optimalities: Array
    gaps: Array
    n_iters: Array
    result: Result | None = None

    @classmethod
    def of(cls, alpha: float, result: Result) -> Self:
        point = result.point
        values = alpha, point.objective, *result.certificate, result.n_iter
        alphas, objectives, optimalities, gaps, n_iters = np.array(values)[:, None]
        model = point.coef[None], np.array([point.problem.loss.parameters])
        return cls(alphas, *model, objectives, optimalities, gaps, n_iters, result)

    def last_point(self, problem: Problem) -> Point:
        """Return the last point, evaluated under the problem's penalty unless that was done."""
        if self.result:
            return self.result.point
        loss = problem.loss.with_parameters(self.parameters[-1])
        return replace(problem, loss=loss).evaluate(self.coefs[-1])


class Path:
    """The state of a walk along falling strengths, from a first point."""

    # The bytes of coefficients that one compiled call may return.
    _segment_bytes = 2**23
    # Extrapolating further than this many times the last move is guesswork.
    _max_stride = 2
    # A copy holds this many spare features, and as many as the support, to last for several points.
    _spare_features = 100
    # It is renewed once it lacks one among this share of that many, the closest to entering.
    _urgent_share = 1 / 4
    # A pass over X for this many predictions per row costs little more than for one.
    _outputs_per_pass = 16
    # The arrays of that size that such a pass holds, times the bytes of an entry.
    _bytes_per_output = 4 * 8
    # The copies that one point may need before the driver takes over.
    _max_copies = 3
    # A copy in single precision is solved this far below the tolerance, but no further than this.
    _margin, _single_tol = 0.7, 1e-7

    def __init__(
        self,
        first: Point,
        penalty: Callable[[float], Penalty],
        solver: Solver,
        walk: Walk,
    ) -> None:
        self._problem, self._penalty, self._solver = first.problem, penalty, solver
        self._unit_penalty, self._walk = penalty(1.0), walk
        self._last: Point | Segment = first
        self._solved: list[tuple[float, Array]] = []
        self._copy: AllRows | None = None
        self._homotopy: Homotopy | None = None
        data, n_outputs = first.problem.data, first.coef.shape[1]
        room = data.budget / (self._bytes_per_output * max(data.n_rows, data.n_columns))
        self._stride = max(int(min(self._outputs_per_pass, room) / n_outputs), 1)
        # Points beyond the last, whose gradients show what the copy lacked.
        self._unserved: list[Point] = []
        # The unpenalised features that leave no optimum, once a point has shown that there is none.
        self._separating: Sequence[int] | None = None

    def follow(self, alphas: Array, stopping: Stopping) -> Iterator[Segment]:
        """Fit at each strength; the driver takes the points that the compiled solver gives up."""
        size = max(self._segment_bytes // self._problem.null.coef.nbytes, 1)
        while len(alphas):
            segment, start = None, None
            walk = Walk.POINTWISE if self._solver.clock.expired else self._walk
            if walk is Walk.EXACT_COPY:
                self._copy = self._copy or AllRows(self._problem, self._solver.clock)
                if segment := self._on_copy(self._copy, alphas[:size], stopping):
                    self._last, self._solved = segment, []
            elif walk is Walk.WORKING_COPY:
                rough, points = self._ahead(alphas[: min(size, self._stride)], stopping)
                if rough:
                    segment, start = self._certified(rough, points, stopping.tol), points[0]
            if segment is None:
                segment = Segment.of(alphas[0], self._drive(alphas[0], start, stopping))
            yield segment
            alphas = alphas[len(segment.alphas) :]

    def fit(self, alpha: float, stopping: Stopping, observers: Sequence[Observer] = ()) -> Result:
        """Fit at the next strength, by the driver."""
        points: list[Point] = []
        if self._solved and self._walk is Walk.WORKING_COPY:
            _, points = self._ahead(np.array([alpha]), stopping)
        return self._drive(alpha, points[0] if points else None, stopping, observers)

    def point_at(self, alpha: float, stopping: Stopping) -> Point:
        """Fit at the next strength, for a caller who needs no history."""
        if self._walk is not Walk.EXACT_COPY:
            return self.fit(alpha, stopping).point
        (segment,) = self.follow(np.array([alpha]), stopping)
        return segment.last_point(replace(self._problem, unit_penalty=self._penalty(alpha)))

    def _drive(
        self,
        alpha: float,
        start: Point | None,
        stopping: Stopping,
        observers: Sequence[Observer] = (),
    ) -> Result:
        if start is None:
            self._homotopy, start = None, self.last.under(self._penalty(alpha))
            if self._solver.is_exact and not self._solver.clock.expired:
                start = min(start, self._extrapolate(alpha, start), key=lambda point: point.merit)
        result = solve(start, self._solver, stopping, observers)
        if result.ending is Ending.SEPARABLE:
            self._separating = result.separating
        elif result.ending is Ending.CONVERGED and self._separating is not None:
            # They do at any strength, even when they have run too far for a probe to tell.
            result = replace(result, ending=Ending.SEPARABLE, separating=self._separating)
        if result.ending is not Ending.COLLAPSED:
            self._last = result.point
            self._solved = [*self._solved[-1:], (alpha, result.point.coef)]
        return result

    @property
    def last(self) -> Point:
        """The last point; after a compiled call it is evaluated only if it is needed."""
        if not isinstance(self._last, Point):
            self._last = self._last.last_point(self._problem)
        return self._last

    def _on_copy(self, copy: AllRows, alphas: Array, stopping: Stopping) -> Segment | None:
        """Return the points that the compiled solver finds before it gives up, if any."""
        if self._homotopy is None:
            loss = self.last.problem.loss
            self._homotopy = copy.homotopy(
                loss, self._unit_penalty, self.last.coef, loss.nuisance()
            )
        n_fields = len(FIELDS) + len(self._problem.loss.parameters)
        coefs = np.zeros((len(alphas), *self._problem.null.coef.shape))
        records = np.empty((len(alphas), n_fields))
        places = copy.working_set.features, np.append(copy.working_set.selection.factor, 1.0)
        strengths = np.array(alphas, float)
        limits = stopping.tol, stopping.max_iter
        n_done = self._homotopy.follow(strengths, *limits, *places, coefs, records)
        if n_done < len(alphas):
            self._homotopy = None
        if n_done == 0:
            return None
        fields, parameters = records[:n_done, : len(FIELDS)], records[:n_done, len(FIELDS) :]
        return Segment(alphas[:n_done], coefs[:n_done], parameters, *fields.T)

    def _ahead(self, alphas: Array, stopping: Stopping) -> tuple[Segment | None, list[Point]]:
        """Solve on a copy of the likely features, and evaluate all the points on X in one pass."""
        rough, points = None, list[Point]()
        if not self._unserved:
            self._renew_copy([self.last.under(self._penalty(alphas[-1]))], is_certain=False)
        for attempt in range(self._max_copies):
            if self._solver.clock.expired:
                break
            unserved, self._unserved = self._unserved, []
            if not (unserved and self._renew_copy(unserved, is_certain=True)) and attempt:
                break
            goal = stopping._replace(tol=max(self._margin * stopping.tol, self._single_tol))
            if not self._copy or not (found := self._on_copy(self._copy, alphas, goal)):
                break
            rough, points = found, self._evaluate(found)
            if self._lacks(points[0]):
                self._unserved = [points[0], points[-1]]
        return rough, points

    def _evaluate(self, segment: Segment) -> list[Point]:
        problems = [
            replace(
                self._problem,
                loss=self._problem.loss.with_parameters(parameters),
                unit_penalty=self._penalty(alpha),
            )
            for alpha, parameters in zip(segment.alphas, segment.parameters, strict=True)
        ]
        losses, coefs = (
            [problem.loss.positively_curved for problem in problems],
            list(segment.coefs),
        )
        found = zip(problems, coefs, self._problem.data.evaluate_each(losses, coefs), strict=True)
        return [Point(problem, coef, *evaluation) for problem, coef, evaluation in found]

    def _lacks(self, point: Point, n_urgent: int | None = None) -> bool:
        """Whether the copy lacks any of the support, or of the `n_urgent` worst violators."""
        n_columns = point.problem.data.n_columns
        if self._copy is None or len(self._copy.features) == n_columns:
            return self._copy is None
        return not Ranking(point).is_served_by(self._copy.features, n_urgent)

    def _renew_copy(self, points: list[Point], is_certain: bool) -> bool:
        """Copy the likely features in single precision, unless the copy has them; say if it did.

        Unless the points' violators are certain to enter, only the worst count.
        """
        data, n_spare = self._problem.data, len(points[-1].support) + self._spare_features
        if not self._lacks(points[0], None if is_certain else int(self._urgent_share * n_spare)):
            return False
        self._copy = self._homotopy = None
        features = self._unit_penalty.whole_groups(self.last.support)
        for ranking in map(Ranking, points):
            n_extra = n_spare + min(ranking.n_violators, n_spare) * is_certain
            features = np.union1d(features, ranking.working_set(n_extra)[0])
        # A ridge leaves no zeros.
        if 2 * len(features) > data.n_columns or not self._unit_penalty.threshold.any():
            features = indices(data.n_columns)
        n_stored = data.n_rows * data.row_entries(len(features))
        if 0 < n_stored * data.entry_bytes(np.float32) <= data.budget:
            self._copy = AllRows(self._problem, self._solver.clock, features, np.float32)
        return True

    def _certified(self, rough: Segment, points: list[Point], tol: float) -> Segment | None:
        """Return the leading points that meet the tolerance on X, if any."""
        found = []
        for point in points:
            certificate, _ = judge(point, point.problem.loss.nuisance(), tol, self._solver.clock)
            if not certificate.optimality <= tol:
                break
            found.append((point.objective, *certificate))
        if (n := len(found)) < len(points) > 1:
            self._homotopy, self._unserved = None, [points[n], points[-1]] if n else []
        if not found:
            return None
        self._last, self._solved = points[n - 1], []
        alphas, coefs, parameters = (values[:n] for values in rough[:3])
        objectives, optimalities, gaps = np.array(found).T
        return Segment(alphas, coefs, parameters, objectives, optimalities, gaps, rough.n_iters[:n])

    def _extrapolate(self, alpha: float, last: Point) -> Point:
        """Coefficients are close to linear in the strength between changes of the support."""
        if len(self._solved) < 2:
            return last
        (before, older), (now, newer) = self._solved
        stride = min((alpha - now) / (now - before), self._max_stride) if now != before else 0
        coef = newer + stride * (newer - older)
        coef[:-1] = np.where(coef[:-1] * newer[:-1] > 0, coef[:-1], 0)
        return last.problem.evaluate(coef)
