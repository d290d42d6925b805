"""Paths: each point starts from those before, and is left to the compiled solver if it can be."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..data import LocalDataset
from ..driver import Ending, Observer, Result, solve
from ..penalties import Penalty
from ..problem import Point, Problem
from ..runtime.numbers import Array
from ..screening import Ranking
from ..solvers import Solver
from ..whole.all_rows import AllRows, fits_in
from ..whole.homotopy import FIELDS, Homotopy

# The bytes of coefficients that one compiled call may return.
_SEGMENT_BYTES = 2**23
# Extrapolating further than this many times the last move is guesswork.
_MAX_STRIDE = 2
# A copy holds this many spare features, and as many as the support, to last for several points.
_SPARE_FEATURES = 50
# The copies that one point may need before the driver takes over.
_MAX_COPIES = 3
# A copy in single precision is solved this far below the tolerance, but no further than this.
_MARGIN, _SINGLE_TOL = 0.7, 1e-7


class Segment(NamedTuple):
    """Consecutive points of a path, as arrays; or one point with the driver's `result`.

    `parameters` has a row of the loss's own per point.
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
        model = point.coef[None], np.array([point.problem.kernel.parameters])
        return cls(alphas, *model, objectives, optimalities, gaps, n_iters, result)

    def last_point(self, problem: Problem) -> Point:
        """Return the last point, evaluated under the problem's penalty unless that was done."""
        if self.result:
            return self.result.point
        loss = problem.loss.with_parameters(self.parameters[-1])
        return replace(problem, loss=loss).evaluate(self.coefs[-1])


class Path:
    """The state of a walk along falling strengths, from a first point."""

    def __init__(
        self,
        first: Point,
        penalty: Callable[[float], Penalty],
        solver: Solver,
        copy_limit: int,
    ) -> None:
        self._problem, self._penalty, self._solver = first.problem, penalty, solver
        self._unit_penalty = penalty(1.0)
        self._last: Point | Segment = first
        self._solved: list[tuple[float, Array]] = []
        self._copy: AllRows | None = None
        self._homotopy: Homotopy | None = None
        data, n_outputs = first.problem.data, first.coef.shape[1]
        self._may_copy = solver.may_take_all_rows and isinstance(data, LocalDataset)
        self._is_compiled = (
            self._may_copy and self._unit_penalty.has_dual and fits_in(data, n_outputs, copy_limit)
        )

    def follow(self, alphas: Array, tol: float, max_iter: int) -> Iterator[Segment]:
        """Fit at each strength; the driver takes the points that the compiled solver gives up."""
        size = max(_SEGMENT_BYTES // self._problem.null.coef.nbytes, 1)
        while len(alphas):
            n_done = 0
            if self._is_compiled and not self._solver.clock.expired:
                self._copy = self._copy or AllRows(self._problem, self._solver.clock)
                if segment := self._on_copy(self._copy, alphas[:size], tol, max_iter):
                    n_done, self._last, self._solved = len(segment.alphas), segment, []
                    yield segment
            if n_done < len(alphas[:size]):
                yield Segment.of(alphas[n_done], self.fit(alphas[n_done], tol, max_iter))
                n_done += 1
            alphas = alphas[n_done:]

    def fit(
        self, alpha: float, tol: float, max_iter: int, observers: Sequence[Observer] = ()
    ) -> Result:
        """Fit at the next strength, by the driver."""
        if self._is_compiled:
            self._homotopy = None
        start = self._predict(alpha, tol, max_iter)
        result = solve(start, self._solver, tol, max_iter, observers)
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

    def _on_copy(self, copy: AllRows, alphas: Array, tol: float, max_iter: int) -> Segment | None:
        """Return the points that the compiled solver finds before it gives up, if any."""
        if self._homotopy is None:
            loss = self.last.problem.loss
            self._homotopy = copy.homotopy(
                loss, self._unit_penalty, self.last.coef, loss.nuisance()
            )
        size = len(copy.working_set.features) * self._problem.loss.n_outputs
        n_fields = len(FIELDS) + len(self._problem.kernel.parameters)
        coefs, records = np.empty((len(alphas), size)), np.empty((len(alphas), n_fields))
        n_done = self._homotopy.follow(np.array(alphas, float), tol, max_iter, coefs, records)
        if n_done < len(alphas):
            self._homotopy = None
        if n_done == 0:
            return None
        fields, parameters = records[:n_done, : len(FIELDS)], records[:n_done, len(FIELDS) :]
        return Segment(alphas[:n_done], copy.expand(coefs[:n_done]), parameters, *fields.T)

    def _predict(self, alpha: float, tol: float, max_iter: int) -> Point:
        """Return a start: the optimum on a copy of the likely features, or an extrapolation."""
        penalty = self._penalty(alpha)
        start = self.last.under(penalty)
        if not self._solved or not self._solver.is_exact or self._solver.clock.expired:
            return start
        if self._may_copy and not self._is_compiled:
            for attempt in range(_MAX_COPIES):
                if not self._renew_copy(start) and attempt:
                    return start
                if self._copy is None:
                    break
                goal = max(_MARGIN * tol, _SINGLE_TOL)
                segment = self._on_copy(self._copy, np.array([alpha]), goal, max_iter)
                if segment is None:
                    break
                start = segment.last_point(start.problem)
            else:
                return start
        return min(start, self._extrapolate(alpha, start), key=lambda point: point.merit)

    def _renew_copy(self, point: Point) -> bool:
        """Copy the likely features in single precision, unless the copy has them; say if it did."""
        data = point.problem.data
        if self._copy is not None and len(self._copy.features) == data.n_columns:
            return False
        ranking = Ranking(point)
        if self._copy is not None and ranking.is_served_by(self._copy.features, data.n_columns):
            return False
        self._copy = self._homotopy = None
        features, _ = ranking.select(ranking.n_violators + len(point.support) + _SPARE_FEATURES)
        if 2 * len(features) > data.n_columns:
            features = np.arange(data.n_columns, dtype=np.intp)
        if 0 < len(features) * data.n_rows * data.density * (4 + data.index_bytes) <= data.budget:
            self._copy = AllRows(self._problem, self._solver.clock, features, np.float32)
        return True

    def _extrapolate(self, alpha: float, last: Point) -> Point:
        """Coefficients are close to linear in the strength between changes of the support."""
        if len(self._solved) < 2:
            return last
        (before, older), (now, newer) = self._solved
        stride = min((alpha - now) / (now - before), _MAX_STRIDE) if now != before else 0
        coef = newer + stride * (newer - older)
        coef[:-1] = np.where(coef[:-1] * newer[:-1] > 0, coef[:-1], 0)
        return last.problem.evaluate(coef)
