"""What is wrong with a fit, as data. Only the layer that talks to the user puts it into words."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from sklearn.exceptions import ConvergenceWarning

from .._engine.driver import Ending, Result
from .._engine.kernels.numbers import Array
from .._engine.problem import Stopping
from .._inputs.alerts import warn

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
_MOST_NAMED = 5


class Kind(NamedTuple):
    """A cause, in words that follow the estimator's name, and its remedies.

    Both are templates for a diagnostic's figures. A remedy's key is the parameter that it needs,
    or "" for none, and a user is told the first that they can apply.
    """

    cause: str
    remedies: Mapping[str, str]
    category: type[Warning] = UserWarning

    def adding(self, words: str) -> "Kind":
        """Return the kind with these words after each remedy."""
        return self._replace(remedies={key: text + words for key, text in self.remedies.items()})

    def found(self, columns: Sequence[int] = (), **figures: Any) -> "Diagnostic":
        return Diagnostic(self, columns, figures)


class Diagnostic(NamedTuple):
    """A kind of trouble, the columns concerned, and its figures.

    If it stands for many fits, `tally` counts those that fell short, and all.
    """

    kind: Kind
    columns: Sequence[int]
    figures: Mapping[str, Any]
    tally: tuple[int, int] | None = None

    def cause(self, names: Array | None = None) -> str:
        """Say what happened, given the columns' names."""
        named = list(dict.fromkeys(column_name(j, names) for j in self.columns))
        cause = self.kind.cause.format(columns=", ".join(named[:_MOST_NAMED]), **self.figures)
        if self.tally is None:
            return cause
        return f"had {self.tally[0]} of {self.tally[1]} fits fall short. The first {cause}"

    def warn(self, subject: str, parameters: Collection[str], names: Array | None) -> None:
        """Warn a user who can set these parameters."""
        remedies = (text for key, text in self.kind.remedies.items() if key in {"", *parameters})
        remedy = next(remedies).format(**self.figures)
        warn(f"{subject} {self.cause(names)}. {remedy}.", self.kind.category)


def unconverged(cause: str, **remedies: str) -> Kind:
    """Return a kind of fit that is no optimum; the remedy `otherwise` needs no parameter."""
    last = {"": remedies.pop("otherwise")}
    return Kind(cause, remedies | last, ConvergenceWarning)


_MISSED = ": the {measure} {value:.3g} is above tol={tol:g}"
_OTHER_STEP = "or tol, or, if a step_size was given, try another or 'auto'"
_STALLED = "stopped making progress after {n_iter} iterations" + _MISSED
_SHORTFALLS = {
    Ending.MAX_ITER: unconverged(
        "did not converge in max_iter={n_iter} iterations" + _MISSED,
        max_iter=f"Raise max_iter {_OTHER_STEP}",
        otherwise="Raise tol or alpha",
    ),
    Ending.MAX_EPOCHS: unconverged(
        "did not converge in max_epochs={max_epochs:g} passes over the data" + _MISSED,
        otherwise=f"Raise max_epochs {_OTHER_STEP}",
    ),
    Ending.MAX_TIME: unconverged(
        "did not converge within max_time" + _MISSED, otherwise="Raise max_time or tol"
    ),
    Ending.STALLED: unconverged(
        _STALLED,
        otherwise="The problem is badly conditioned; strengthen the penalty, or drop nearly "
        "collinear columns",
    ),
    Ending.ROUNDING: unconverged(
        _STALLED,
        otherwise="Rounding errors allow no more on these data; raise tol, or strengthen the "
        "penalty",
    ),
    Ending.BLEW_UP: unconverged(
        "diverged, and returns its best iterate",
        step_size="Lower step_size, or use step_size='auto'",
        otherwise="Raise alpha",
    ),
}
_CRAMPED = ". Its batches had fewer rows than columns: first raise scikit-learn's working_memory"


def shortfall(result: Result, stopping: Stopping, is_cramped: bool) -> Diagnostic | None:
    """Say why a run missed an optimum that exists, if it did."""
    if not (kind := _SHORTFALLS.get(result.ending)):
        return None
    return kind.adding(_CRAMPED * is_cramped).found(
        measure="relative error" if stopping.optimum else "optimality",
        value=result.certificate.optimality,
        n_iter=result.n_iter,
        **stopping._asdict(),
    )


def separation(cause: str, otherwise: str, result: Result) -> Diagnostic:
    """Report unpenalised features that run off; `otherwise` is a remedy beside a penalty."""
    remedies = {"C": "Add a penalty (alpha > 0, or a finite C)", "": "Add a penalty (alpha > 0)"}
    if not result.point.problem.penalty.unpenalized.all():
        remedies = {"": "Give them penalty_weights above zero"}
    kind = Kind(f"has no finite optimum: {cause}", remedies, ConvergenceWarning)
    return kind.adding(otherwise).found(result.separating)


def first_of(diagnostics: Sequence[Diagnostic | None]) -> Diagnostic | None:
    """Let the first of many fits that fell short stand for all."""
    found = [each for each in diagnostics if each]
    return found[0]._replace(tally=(len(found), len(diagnostics))) if found else None


def column_name(column: int, feature_names: Array | None) -> str:
    """Return a column's name in quotes, or else its number."""
    name = column if feature_names is None else feature_names[column]
    return repr(name) if isinstance(name, str) else f"column {name}"
