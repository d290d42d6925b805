"""The engine's front door: a prepared problem, solved at one strength or along a path."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, repeat

import numpy as np

from .common import Array
from .continuation import ROUGH_ITER, ROUGH_TOL, Predictor, bridge, cold_start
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
# No strength makes ridge coefficients zero, so their path starts as if they had this l1 share.
_LEAST_L1_RATIO = 1e-3
# With this many rows per column, a model has no freedom to spare for outliers.
_TALL = 10


@contextmanager
def engine_scope(budget: float) -> Iterator[None]:
    """Set up for engine work: threads, and silence about overflow, which results report."""
    with own_threads(budget), np.errstate(all="ignore"):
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
        via: Iterable[float] = (),
    ) -> Result:
        """Fit at one strength: from the caller's coefficients, or from scratch `via` others."""
        if start is None:
            return next(self.path([alpha], observers, via))
        problem = replace(self.problem, unit_penalty=self.penalty(alpha, self.l1_ratio))
        return self._run(problem.evaluate(problem.to_engine(*start)), self.tol, observers)

    def path(
        self, alphas: Iterable[float], observers: Sequence[Observer] = (), via: Iterable[float] = ()
    ) -> Iterator[Result]:
        """Fit at falling strengths, each starting from the fits before; `via` lead up to them."""
        predictor, is_bridged = Predictor(self.solver, self.tol, self.max_iter), self._is_bridged
        last, first = self.alpha_max(self.l1_ratio) if is_bridged else 0.0, self._null_fit

        def advance(alpha: float, run: Callable[[Point], Result]) -> Result:
            nonlocal first
            penalty = self.penalty(alpha, self.l1_ratio)
            if first is None:
                problem = replace(self.problem, unit_penalty=penalty)
                first = cold_start(problem, self.solver, self.dispersion)
            result = run(predictor.start(alpha, penalty, first))
            if result.ending is not Ending.COLLAPSED:
                predictor.record(alpha, result.point)
            return result

        rough = partial(self._run, tol=ROUGH_TOL, max_iter=ROUGH_ITER)
        for alpha, is_wanted in chain(zip(via, repeat(False)), zip(alphas, repeat(True))):
            for stage in bridge(last, alpha) if is_bridged else ():
                advance(stage, rough)
            last = min(last, alpha)
            if is_wanted:
                yield advance(alpha, partial(self._run, tol=self.tol, observers=observers))
            else:
                advance(alpha, rough)

    @property
    def _is_bridged(self) -> bool:
        """Whether a long jump in strength could end in a minimum that absorbs outliers.

        That happens when the coefficients move far while the scale is still that of y.
        """
        data, is_automatic = self.problem.data, self.solver.settings.step_size is None
        is_wide = data.n_rows < _TALL * data.n_columns
        return is_automatic and is_wide and self.dispersion is not None

    def alpha_max(self, l1_ratio: float) -> float:
        """Fit what is unpenalised, and return the least strength that keeps the rest at zero."""
        if self._null_fit is None:
            null = self.problem.evaluate(self.problem.null.coef)
            start = null.under(self.penalty(_OVERWHELMING, 1.0))
            self._null_fit = self._run(start, min(self.tol, _NULL_TOL)).point
        point = self._null_fit
        penalty = replace(point.problem, unit_penalty=self.penalty(1.0, 1.0)).penalty
        ratios = penalty.dual_norm(point.gradient[:-1]) / penalty.threshold
        largest = float(np.max(ratios, where=penalty.threshold > 0, initial=0)) or 1.0
        return (1 + _MARGIN) * largest / max(l1_ratio, _LEAST_L1_RATIO)

    def _run(
        self, start: Point, tol: float, observers: Sequence[Observer] = (), max_iter: float = np.inf
    ) -> Result:
        return solve(
            start,
            self.solver,
            tol=tol,
            max_iter=int(min(self.max_iter, max_iter)),
            dispersion=self.dispersion and replace(self.dispersion),
            observers=observers,
        )
