"""The function that fits a model at one strength, and its result."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sklearn.exceptions import ConvergenceWarning

from .._engine.driver import Ending, Observer, Result
from .._engine.fitter import Fitter
from .._engine.kernels.clock import Clock
from .._engine.problem import Optimum, Point, Stopping
from .._inputs.parameters import MAX_ITER
from .._inputs.table import Table
from .checkpoints import restored
from .diagnostics import Diagnostic, unconverged
from .family import Attributes, Family
from .training import Training, fit_scope

# The optimum is sought to this share of the run's tolerance, within these bounds. The lower one is
# about what rounding allows.
_TOL_SHARE, _LEAST_TOL, _MOST_TOL = 1e-3, 1e-12, 1e-7
# A search that falls short of that still serves if it is within this share of the tolerance.
_USABLE_SHARE = 0.1
_NOT_FOUND = unconverged(
    "found no optimum to measure against, and used stopping='certificate' instead",
    otherwise="The problem has none, or is too badly conditioned for this tolerance: strengthen "
    "the penalty",
)


class Fit(NamedTuple):
    """What a fit or a search comes to, in plain data.

    Attributes
    ----------
    family
        The model, whose `fitted` has all its attributes.
    diagnostic
        What to warn of, if anything.
    merit
        The objective, in a form that compares across the loss's parameters.
    is_late
        Whether the time limit cut a search short.
    likelihoods
        A search's held-out log-likelihood per row, by fold, at the strength that it chose.
    """

    family: Family
    diagnostic: Diagnostic | None
    merit: float
    is_late: bool = False
    likelihoods: Any = None


def fit_model(
    family: Family,
    table: Table,
    clock: Clock | None = None,
    *,
    earlier: Attributes | None = None,
    optimum: Optimum | None = None,
    observe: Callable[[Training], Observer] | None = None,
    keep: Callable[[Training, Result], Attributes] | None = None,
) -> Fit:
    """Fit a model to a table that is checked, or that Dask holds.

    Parameters
    ----------
    clock
        By default `max_time` counts from now.
    earlier
        The attributes of a fit to start from, or with its checkpoint to go on from.
    optimum
        The target under ``stopping="optimum"``, if it is known.
    observe
        Makes an observer of the iterations.
    keep
        Returns more attributes, which need the engine's state.
    """
    clock = clock or Clock(family.params["max_time"])
    family, table = family.screened(table)
    with fit_scope():
        training, missed = Training(family, table, clock, earlier=earlier), None
        family = training.family
        if family.params["stopping"] == "optimum":
            # Finding it may revise a loss that has parameters, and the run must share that.
            if optimum is None or training.fitter.problem.loss.nuisance():
                point, missed = find_optimum(training)
                optimum = optimum or (None if missed else Optimum.of(point.merit, point.problem))
            training.fitter.aim_at(optimum)
        observers = [*training.progress(), *([observe(training)] if observe else [])]

        def run(fitter: Fitter) -> Result:
            start = training.start
            return fitter.solve(training.alpha, restored(training) or start, observers)

        result = training.solved(run)
        diagnostic = training.diagnose(result, family.params["alpha"])
        family.fitted = training.attributes(result, training.alpha)
        family.fitted |= keep(training, result) if keep else {}
    has_failed = diagnostic and diagnostic.kind.category is ConvergenceWarning
    return Fit(family, diagnostic if has_failed else missed or diagnostic, result.point.merit)


def find_optimum(training: Training) -> tuple[Point, Diagnostic | None]:
    """Solve far beyond the tolerance, off its clock; say if that fails."""
    fitter, tol = training.fitter, training.fitter.stopping.tol
    tight = Stopping(min(max(_TOL_SHARE * tol, _LEAST_TOL), _MOST_TOL), MAX_ITER)
    with fitter.solver.clock.paused():
        alpha = training.alpha
        result = training.solved(lambda posed: posed.automatic(tight, Clock()).solve(alpha))
    is_close = result.certificate.optimality <= max(_USABLE_SHARE * tol, _MOST_TOL)
    if result.has_optimum and (is_close or result.ending is Ending.ROUNDING):
        return result.point, None
    return result.point, _NOT_FOUND.found()
