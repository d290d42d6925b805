"""What a fit tells its user: progress, a status and a warning."""

from collections.abc import Sequence
from typing import NamedTuple

from .._engine.diagnostics.signal import Outliers
from .._engine.driver import Ending, Observer, Record, Result
from .._engine.problem import Point
from .._engine.runtime.numbers import Array

STATUS = {
    Ending.CONVERGED: "converged",
    Ending.STOPPED: "stopped",
    Ending.MAX_ITER: "max_iter",
    Ending.ROUNDING: "max_iter",
    Ending.STALLED: "max_iter",
    Ending.MAX_TIME: "max_time",
    Ending.BLEW_UP: "diverged",
    Ending.SEPARABLE: "diverged",
    Ending.COLLAPSED: "diverged",
}

_ADVICE = {
    Ending.MAX_ITER: "did not converge in max_iter={n_iter} iterations: {shortfall}. "
    "Raise max_iter or tol, or, if a step_size was given, try another or 'auto'.",
    Ending.MAX_TIME: "did not converge within max_time: {shortfall}. Raise max_time or tol.",
    Ending.STALLED: "stopped making progress after {n_iter} iterations: {shortfall}. "
    "The problem is badly conditioned; strengthen the penalty, or drop nearly collinear columns.",
    Ending.ROUNDING: "stopped making progress after {n_iter} iterations: {shortfall}. "
    "Rounding errors allow no more on these data; raise tol, or strengthen the penalty.",
    Ending.BLEW_UP: "diverged, and returns its best iterate. "
    "Lower step_size, or use step_size='auto'.",
    Ending.SEPARABLE: "has no finite optimum: the classes are perfectly separable by unpenalised "
    "features. It returns a separating model. {penalize}.",
    Ending.COLLAPSED: "has no optimum: the scale collapsed to zero, because the model fits too "
    "many rows exactly. Give a fixed scale, or raise df or alpha.",
}


_QUASI_SEPARABLE = (
    "has no finite optimum: the classes are quasi-separable, since some rows are told apart "
    "perfectly by {features}, whose coefficients grow without bound. {penalize}, or drop such "
    "features."
)
_MOST_NAMED = 5

EMPTY_BY_UNITS = (
    "found no feature worth its penalty, but only because the columns' values are small. "
    "Set standardize=True, or weaken the penalty."
)
INTERPOLATES = (
    "nearly interpolates: it spends {used:.0f} degrees of freedom on {n:.0f} rows, so it absorbs "
    "outliers, scale_ is too small and its intervals are too narrow. Raise alpha, or use "
    "alpha='auto' with standardize=True, or SNSPPStudentTRegressorCV."
)
BREAKS_DOWN = (
    "finds {share:.0%} of the rows far from the rest, but df={df:g} resists only {limit:.0%}. "
    "Use df='auto', or a lower df."
)
SET_ASIDE = (
    "found {share:.0%} of the rows far from the rest, more than the default df resists, and fitted "
    "the others alone. inlier_mask_ marks those; use df='auto' to model all rows."
)
GRID_TOO_SHORT = (
    "scored best at the weakest penalty of its grid, alpha={alpha:.3g}, and the score was still "
    "rising. Extend the grid, or leave alphas, Cs and eps at their defaults."
)
BLIND_SCORER = (
    "got the same score at every strength, so the held-out likelihood chose one. Use larger folds, "
    "or a scoring that judges each row alone, such as {instead}."
)
SORTED_ROWS = (
    "found its folds far more unlike in {name} than random ones would be: the rows are sorted, "
    "which can mislead the search. Pass cv={splitter}(shuffle=True), or cv=TimeSeriesSplit() if "
    "you will predict later rows from earlier ones."
)
ALPHA_ON_THE_MEAN = (
    "kept no penalised feature at alpha={alpha:g}. Here alpha weighs the penalty against the mean "
    "loss, and in scikit-learn's LogisticRegression against the sum. For its model pass "
    "C=1 / alpha instead."
)
TIES = "{share:.0%} of y is the one value {mode:g}"
COLLAPSED_ON_TIES = (
    "has no optimum: the scale collapsed to zero, because {ties}. Give a fixed scale{or_df}."
)
DF_STAYS_HIGH = (
    "finds {share:.0%} of the rows far from the rest, but cannot lower df below {df:.3g} to resist "
    "them{because}. Give a fixed scale."
)
CLINGS_TO_TIES = (
    "fits little but the tied values: {ties}, which is nearly too much for df={df:g}. "
    "Use df='auto', a higher df or a fixed scale."
)


class Verdict(NamedTuple):
    """A warning's text, which follows the estimator's name, and its category.

    `outliers` are those that overwhelmed the default loss, and that a search may set aside.
    """

    message: str
    category: type[Warning] = UserWarning
    outliers: Outliers | None = None


def warning_for(result: Result, tol: float, feature_names: Array | None) -> str | None:
    """Return what went wrong and what to do about it, to follow the estimator's name."""
    penalize = "Add a penalty (alpha > 0, or a finite C)"
    if not result.point.problem.penalty.unpenalized.all():
        penalize = "Give them penalty_weights above zero"
    if features := result.separating[:_MOST_NAMED]:
        names = [column_name(j, feature_names) for j in features]
        return _QUASI_SEPARABLE.format(features=", ".join(names), penalize=penalize)
    shortfall = f"the optimality {result.certificate.optimality:.3g} is above tol={tol:g}"
    advice = _ADVICE.get(result.ending)
    return advice and advice.format(n_iter=result.n_iter, shortfall=shortfall, penalize=penalize)


def column_name(column: int, feature_names: Array | None) -> str:
    """Return a column's name in quotes, or else its number."""
    return f"column {column}" if feature_names is None else repr(feature_names[column])


def summary(warnings: Sequence[str | None]) -> str | None:
    """Condense the warnings of many fits into one."""
    given = [warning for warning in warnings if warning]
    if not given:
        return None
    return f"had {len(given)} of {len(warnings)} fits fall short. The first {given[0]}"


class Progress(Observer):
    """Prints one line that is rewritten at level 1, and a row per iteration above."""

    def __init__(self, level: int) -> None:
        self._level, self._count = level, 0

    def end(self, point: Point, record: Record) -> bool:
        line = (
            f"iteration {self._count:4d}  {record.time:8.3f} s  "
            f"objective {record.objective:<15.9g} optimality {record.optimality:8.2e}  "
            f"non-zeros {record.n_nonzero:<7d}"
        )
        print(f"\r{line}" if self._level == 1 else f"{line}\n", end="", flush=True)
        self._count += 1
        return False

    def close(self, ending: Ending) -> None:
        print(STATUS[ending], flush=True)
        self._count = 0
