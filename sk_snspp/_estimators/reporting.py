"""What a fit tells its user: progress, a status and a warning."""

from collections.abc import Sequence
from typing import NamedTuple

from .._engine.driver import Ending, Observer, Record, Result
from .._engine.paths.segment import Segment
from .._engine.problem import Point
from .._engine.runtime.numbers import Array
from .._engine.stopping import Stopping

STATUS = {
    Ending.CONVERGED: "converged",
    Ending.STOPPED: "stopped",
    Ending.MAX_ITER: "max_iter",
    Ending.ROUNDING: "stalled",
    Ending.STALLED: "stalled",
    Ending.MAX_EPOCHS: "max_epochs",
    Ending.MAX_TIME: "max_time",
    Ending.BLEW_UP: "diverged",
    Ending.SEPARABLE: "no_optimum",
    Ending.COLLAPSED: "no_optimum",
}

_ADVICE = {
    Ending.MAX_ITER: "did not converge in max_iter={n_iter} iterations: {shortfall}. "
    "Raise max_iter or tol, or, if a step_size was given, try another or 'auto'.",
    Ending.MAX_EPOCHS: "did not converge in max_epochs={max_epochs:g} passes over the data: "
    "{shortfall}. Raise max_epochs or tol, or, if a step_size was given, try another or 'auto'.",
    Ending.MAX_TIME: "did not converge within max_time: {shortfall}. Raise max_time or tol.",
    Ending.STALLED: "stopped making progress after {n_iter} iterations: {shortfall}. "
    "The problem is badly conditioned; strengthen the penalty, or drop nearly collinear columns.",
    Ending.ROUNDING: "stopped making progress after {n_iter} iterations: {shortfall}. "
    "Rounding errors allow no more on these data; raise tol, or strengthen the penalty.",
    Ending.BLEW_UP: "diverged, and returns its best iterate. "
    "Lower step_size, or use step_size='auto'.",
}
CRAMPED = " Its batches had fewer rows than columns: first raise scikit-learn's working_memory."


class Verdict(NamedTuple):
    """A warning's text, which follows the estimator's name, and its category.

    `is_late` says that the time limit cut a search short.
    """

    message: str
    category: type[Warning] = UserWarning
    is_late: bool = False


def shortfall(result: Result, stopping: Stopping) -> str | None:
    """Say why a run missed an optimum and what to do about it, to follow the estimator's name."""
    if not (advice := _ADVICE.get(result.ending)):
        return None
    measure = "relative error" if stopping.optimum else "optimality"
    missed = f"the {measure} {result.certificate.optimality:.3g} is above tol={stopping.tol:g}"
    budget = {"n_iter": result.n_iter, "max_epochs": stopping.max_epochs}
    return advice.format(shortfall=missed, **budget)


def column_name(column: int, feature_names: Array | None) -> str:
    """Return a column's name in quotes, or else its number."""
    name = column if feature_names is None else feature_names[column]
    return repr(name) if isinstance(name, str) else f"column {name}"


def summary(warnings: Sequence[str | None]) -> str | None:
    """Condense the warnings of many fits into one."""
    given = [warning for warning in warnings if warning]
    if not given:
        return None
    return f"had {len(given)} of {len(warnings)} fits fall short. The first {given[0]}"


class Progress(Observer):
    """Prints one line that is rewritten at level 1, and above that a row per iteration or strength.

    That line, or the first row, ends with the `route`.
    """

    def __init__(self, level: int, route: str) -> None:
        self._level, self._route, self._count = level, route, 0

    def _print(self, label: str, objective: float, optimality: float, n_nonzero: int) -> None:
        line = (
            f"{label}  objective {objective:<15.9g} optimality {optimality:8.2e}  "
            f"non-zeros {n_nonzero:<7d}"
        )
        if self._level == 1 or self._count == 0:
            line += f"[{self._route}] "
        print(f"\r{line}" if self._level == 1 else f"{line}\n", end="", flush=True)
        self._count += 1

    def end(self, point: Point, record: Record) -> bool:
        label = f"iteration {self._count:4d}  {record.time:8.3f} s"
        self._print(label, record.objective, record.optimality, record.n_nonzero)
        return False

    def show(self, segment: Segment, is_last: bool) -> None:
        """Print a part of a path."""
        for at, coef in enumerate(segment.coefs):
            measures = segment.objectives[at], segment.optimalities[at]
            self._print(f"alpha {segment.alphas[at]:9.3e}", *measures, (coef[:-1] != 0).sum())
        if is_last:
            self.close(segment.result.ending if segment.result else Ending.CONVERGED)

    def close(self, ending: Ending) -> None:
        print(STATUS[ending], flush=True)
        self._count = 0
