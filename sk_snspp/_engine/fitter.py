"""The engine's front door: a prepared problem, solved at one strength or along a path."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from .common import Array
from .continuation import Predictor, cold_start
from .dispersion import Dispersion
from .driver import Ending, Observer, Result, solve
from .penalties import Penalty
from .problem import Point, Problem
from .solvers import Solver
from .threads import own_threads

# A strength that keeps every penalised coefficient at zero, whatever the data.
_OVERWHELMING = 1e30
# alpha_max is read off a gradient, so that fit must be much tighter than a usual tolerance.
_NULL_TOL = 1e-8
# The margin on alpha_max that keeps rounding from letting a coefficient in.
_MARGIN = 1e-12


@contextmanager
def engine_scope() -> Iterator[None]:
    """Set up for engine work: threads, and silence about overflow, which results report."""
    with own_threads(), np.errstate(all="ignore"):
        yield


@dataclass(eq=False)
class Fitter:
    """Data, loss and solver, kept across strengths. Use it within an `engine_scope`.

    Attributes
    ----------
    penalty
        Makes the penalty from `alpha` and `l1_ratio`.
    dispersion
        Estimates the loss's own parameters, if it has any to estimate.
    """

    problem: Problem
    penalty: Callable[[float, float], Penalty]
    l1_ratio: float
    solver: Solver
    dispersion: Dispersion | None
    tol: float
    max_iter: int
    _null_fit: Point | None = field(default=None, init=False)

    def solve(
        self,
        alpha: float,
        start: tuple[Array, Array] | None = None,
        observers: Sequence[Observer] = (),
    ) -> Result:
        """Fit at one strength, from scratch or from the caller's coefficients and intercept."""
        problem = replace(self.problem, unit_penalty=self.penalty(alpha, self.l1_ratio))
        if start is None:
            point = cold_start(problem, self.solver, self.dispersion)
        else:
            point = problem.evaluate(problem.to_engine(*start))
        return self._run(point, self.tol, observers)

    def path(self, alphas: Iterable[float], observers: Sequence[Observer] = ()) -> Iterator[Result]:
        """Fit at falling strengths, each starting from the fits before."""
        predictor, first = Predictor(self.solver, self.tol, self.max_iter), self._null_fit
        for alpha in alphas:
            penalty = self.penalty(alpha, self.l1_ratio)
            if first is None:
                problem = replace(self.problem, unit_penalty=penalty)
                first = cold_start(problem, self.solver, self.dispersion)
            result = self._run(predictor.start(alpha, penalty, first), self.tol, observers)
            if result.ending is not Ending.COLLAPSED:
                predictor.record(alpha, result.point)
            yield result

    def alpha_max(self) -> float:
        """Fit what is unpenalised, and return the least l1 strength that keeps the rest at zero."""
        if self._null_fit is None:
            null = self.problem.evaluate(self.problem.null.coef)
            start = null.under(self.penalty(_OVERWHELMING, 1.0))
            self._null_fit = self._run(start, min(self.tol, _NULL_TOL)).point
        point = self._null_fit
        penalty = self.penalty(1 / point.problem.loss.unit, 1.0)
        ratios = penalty.dual_norm(point.gradient[:-1]) / penalty.threshold
        return (1 + _MARGIN) * float(np.max(ratios, where=penalty.threshold > 0, initial=0)) or 1.0

    def _run(self, start: Point, tol: float, observers: Sequence[Observer] = ()) -> Result:
        return solve(
            start,
            self.solver,
            tol=tol,
            max_iter=self.max_iter,
            dispersion=self.dispersion and replace(self.dispersion),
            observers=observers,
        )
