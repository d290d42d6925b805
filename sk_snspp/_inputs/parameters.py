"""What each parameter may be, and its translation for the engine."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple, dataclass_transform

import numpy as np

from .._engine.problem import Stopping
from .._engine.solvers.base import Seed, Settings

# The iterations of a fit that is given no budget, and of one whose budget is in epochs.
MAX_ITER, UNLIMITED = 1000, sys.maxsize


class Rule(NamedTuple):
    """A test of a value, and the words for what passes it."""

    accepts: Callable[[Any], bool]
    description: str

    def __or__(self, other: "Rule") -> "Rule":
        return Rule(
            lambda value: self.accepts(value) or other.accepts(value),
            f"{self.description} or {other.description}",
        )


def number(test: Callable[[Any], bool], description: str, kind: type = Real) -> Rule:
    """Accept the numbers that pass a test."""
    return Rule(lambda v: isinstance(v, kind) and not isinstance(v, bool) and test(v), description)


def word(text: str) -> Rule:
    """Accept one string."""
    return Rule(lambda value: isinstance(value, str) and value == text, repr(text))


def list_of(rule: Rule) -> Rule:
    """Accept lists of what a rule accepts."""

    def accepts(value: Any) -> bool:
        if (
            isinstance(value, np.ndarray)
            and value.dtype == float
            and value.ndim == 1
            and len(value)
        ):
            # The rules for floats are ranges, and a NaN spreads to the ends.
            return rule.accepts(value.min()) and rule.accepts(value.max())
        items = np.asarray(value, dtype=object)
        return items.ndim == 1 and len(items) > 0 and all(map(rule.accepts, items))

    return Rule(accepts, f"a non-empty list, each item {rule.description}")


NONE = Rule(lambda value: value is None, "None")
AUTO = word("auto")
BOOL = Rule(lambda value: isinstance(value, bool | np.bool_), "True or False")
_CALLABLE = Rule(callable, "a callable")
_POSITIVE = number(lambda value: 0 < value < math.inf, "a finite number > 0")
NON_NEGATIVE = number(lambda value: 0 <= value < math.inf, "a finite number >= 0")
ABOVE_ZERO = number(lambda value: value > 0, "a number > 0")
_RATIO = number(lambda value: 0 <= value <= 1, "a number in [0, 1]")
FRACTION = number(lambda value: 0 < value <= 1, "a fraction in (0, 1]")
COUNT = number(lambda value: value >= 1, "an integer >= 1", Integral)
_NATURAL = number(lambda value: value >= 0, "an integer >= 0", Integral)
_GENERATOR = Rule(
    lambda value: isinstance(value, np.random.RandomState | np.random.Generator),
    "a NumPy RandomState or Generator",
)

# The parameters that say how a problem is solved; all others say what it is.
SOLVER_PARAMETERS = {"step_size", "batch_size", "replace", "inner_iter", "snapshot", "newton_tol"}
SOLVER_PARAMETERS |= {"variance_reduction", "tol", "stopping", "max_iter", "max_epochs", "max_time"}
SOLVER_PARAMETERS |= {"warm_start", "random_state", "verbose", "method"}

_RULES = {
    "alpha": NON_NEGATIVE | AUTO,
    "l1_ratio": _RATIO,
    "group_ratio": _RATIO,
    "weight_type": AUTO | word("frequency") | word("relative"),
    "positive": BOOL,
    "standardize": BOOL | AUTO,
    "fit_intercept": BOOL,
    "step_size": _POSITIVE | _CALLABLE | AUTO,
    "batch_size": COUNT | FRACTION | AUTO,
    "tol": NON_NEGATIVE,
    "stopping": word("certificate") | word("optimum"),
    "max_iter": _NATURAL | AUTO,
    "max_time": ABOVE_ZERO | NONE,
    "warm_start": BOOL,
    "random_state": _NATURAL | _GENERATOR | NONE,
    "verbose": _NATURAL | BOOL,
    "replace": BOOL,
    "inner_iter": COUNT | AUTO,
    "snapshot": word("last") | word("average"),
    "variance_reduction": BOOL,
    "newton_tol": _POSITIVE | AUTO,
    "alphas": COUNT | list_of(NON_NEGATIVE) | NONE,
    "l1_ratios": _RATIO | list_of(_RATIO),
    "eps": FRACTION | AUTO,
    "choose": word("best") | word("1se"),
    "second_stage": word("adaptive") | word("relaxed") | NONE,
    "n_jobs": number(lambda value: value != 0, "a non-zero integer", Integral) | NONE,
    "scoring": Rule(lambda value: isinstance(value, str), "a name") | _CALLABLE | NONE,
    "step_sizes": list_of(_POSITIVE | _CALLABLE | AUTO) | NONE,
    "batch_sizes": list_of(COUNT | FRACTION | AUTO) | NONE,
    "max_epochs": ABOVE_ZERO | NONE,
    "n_repeats": COUNT,
    "rtol": _POSITIVE,
}


def check_parameters(
    parameters: Mapping[str, Any], overrides: Mapping[str, Rule] | None = None
) -> None:
    """Raise a ValueError for the first invalid value; `overrides` go before the shared rules."""
    for name, value in parameters.items():
        rule = (overrides or {}).get(name) or _RULES.get(name)
        if rule is not None and not rule.accepts(value):
            raise ValueError(f"The {name!r} parameter must be {rule.description}; got {value!r}.")


def seed_of(random_state: Any) -> Seed:
    """Return a seed for NumPy's generators; None draws fresh entropy, not the global state."""
    is_legacy = isinstance(random_state, np.random.RandomState)
    return int(random_state.randint(2**31 - 1)) if is_legacy else random_state


def generator(random_state: Any) -> np.random.Generator:
    """Return the generator of a `random_state`."""
    return np.random.default_rng(seed_of(random_state))


def stopping_of(parameters: Mapping[str, Any]) -> Stopping:
    """Return the tolerance and the budget; `max_iter="auto"` gives way to a `max_epochs`."""
    max_iter, max_epochs = parameters["max_iter"], parameters["max_epochs"] or math.inf
    if max_iter == "auto":
        max_iter = MAX_ITER if max_epochs == math.inf else UNLIMITED
    return Stopping(parameters["tol"], max_iter, max_epochs)


def settings(parameters: Mapping[str, Any], n_rows: int) -> Settings:
    """Translate checked parameters, with "auto" becoming None."""

    def given(name: str) -> Any:
        value = parameters.get(name)
        return None if isinstance(value, str) else value

    step_size, batch_size = given("step_size"), given("batch_size")
    if step_size is not None:
        step_size = _checked_schedule(step_size) if callable(step_size) else float(step_size)
    if batch_size is not None:
        count = batch_size if isinstance(batch_size, Integral) else round(batch_size * n_rows)
        batch_size = min(max(int(count), 1), n_rows)
    return Settings(
        step_size=step_size,
        batch_size=batch_size,
        replace=bool(parameters["replace"]),
        inner_iter=given("inner_iter") and int(given("inner_iter")),
        average=parameters.get("snapshot") == "average",
        variance_reduction=bool(parameters.get("variance_reduction", True)),
        newton_tol=given("newton_tol"),
        centers=bool(parameters["standardize"] and parameters["fit_intercept"]),
    )


def _checked_schedule(schedule: Callable[[int], Any]) -> Callable[[int], float]:
    def checked(count: int) -> float:
        step = schedule(count)
        if not _POSITIVE.accepts(step):
            raise ValueError(f"step_size({count}) must be {_POSITIVE.description}; got {step!r}.")
        return float(step)

    return checked


@dataclass_transform(kw_only_default=True, eq_default=False)
def parameters(cls: Any) -> Any:
    """Turn a class's annotated attributes, and its bases', into keyword-only parameters."""
    return dataclass(cls, kw_only=True, eq=False, repr=False)


@parameters
class Shared:
    """The parameters of every linear estimator, with their defaults."""

    penalty_weights: Any = None
    feature_groups: Any = None
    group_ratio: float = 1.0
    positive: bool = False
    monotonic_cst: Any = None
    standardize: bool | str = "auto"
    fit_intercept: bool = True
    weight_type: str = "auto"
    step_size: float | Callable[[int], float] | str = "auto"
    batch_size: float | str = "auto"
    tol: float = 1e-4
    max_iter: int | str = "auto"
    max_time: float | None = None
    random_state: Any = None
    verbose: int = 0
    replace: bool = True


@parameters
class AtOneStrength:
    """Those of a single fit."""

    alpha: Any = "auto"
    l1_ratio: float = 1.0
    stopping: str = "certificate"
    max_epochs: float | None = None
    warm_start: bool = False
