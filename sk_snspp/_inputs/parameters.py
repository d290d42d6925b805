"""What each parameter may be, and its translation for the engine."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from .._engine.solvers import Seed, Settings


class _Rule(NamedTuple):
    accepts: Callable[[Any], bool]
    description: str

    def __or__(self, other: "_Rule") -> "_Rule":
        return _Rule(
            lambda value: self.accepts(value) or other.accepts(value),
            f"{self.description} or {other.description}",
        )


def _number(test: Callable[[Any], bool], description: str, kind: type = Real) -> _Rule:
    return _Rule(lambda v: isinstance(v, kind) and not isinstance(v, bool) and test(v), description)


def _word(word: str) -> _Rule:
    return _Rule(lambda value: isinstance(value, str) and value == word, repr(word))


def _list_of(rule: _Rule) -> _Rule:
    def accepts(value: Any) -> bool:
        items = np.asarray(value, dtype=object)
        return items.ndim == 1 and len(items) > 0 and all(map(rule.accepts, items))

    return _Rule(accepts, f"a non-empty list, each item {rule.description}")


_NONE = _Rule(lambda value: value is None, "None")
_AUTO = _word("auto")
_BOOL = _Rule(lambda value: isinstance(value, bool | np.bool_), "True or False")
_CALLABLE = _Rule(callable, "a callable")
_POSITIVE = _number(lambda value: 0 < value < math.inf, "a finite number > 0")
_NON_NEGATIVE = _number(lambda value: 0 <= value < math.inf, "a finite number >= 0")
_ABOVE_ZERO = _number(lambda value: value > 0, "a number > 0")
_RATIO = _number(lambda value: 0 <= value <= 1, "a number in [0, 1]")
_FRACTION = _number(lambda value: 0 < value <= 1, "a fraction in (0, 1]")
_COUNT = _number(lambda value: value >= 1, "an integer >= 1", Integral)
_NATURAL = _number(lambda value: value >= 0, "an integer >= 0", Integral)
_GENERATOR = _Rule(
    lambda value: isinstance(value, np.random.RandomState | np.random.Generator),
    "a NumPy RandomState or Generator",
)

_RULES = {
    "alpha": _NON_NEGATIVE | _AUTO,
    "C": _ABOVE_ZERO | _NONE,
    "class_weight": _Rule(lambda v: isinstance(v, Mapping), "a dict") | _word("balanced") | _NONE,
    "df": _number(lambda value: 1e-20 <= value <= 1e20, "a number in [1e-20, 1e20]") | _AUTO,
    "scale": _number(lambda value: 1e-100 <= value <= 1e100, "a number in [1e-100, 1e100]") | _AUTO,
    "l1_ratio": _RATIO,
    "group_ratio": _RATIO,
    "positive": _BOOL,
    "standardize": _BOOL,
    "fit_intercept": _BOOL,
    "step_size": _POSITIVE | _CALLABLE | _AUTO,
    "batch_size": _COUNT | _FRACTION | _AUTO,
    "tol": _NON_NEGATIVE,
    "max_iter": _NATURAL,
    "max_time": _ABOVE_ZERO | _NONE,
    "warm_start": _BOOL,
    "random_state": _NATURAL | _GENERATOR | _NONE,
    "verbose": _NATURAL | _BOOL,
    "replace": _BOOL,
    "inner_iter": _COUNT | _AUTO,
    "snapshot": _word("last") | _word("average"),
    "variance_reduction": _BOOL,
    "newton_tol": _POSITIVE | _AUTO,
    "alphas": _COUNT | _list_of(_NON_NEGATIVE) | _NONE,
    "Cs": _COUNT | _list_of(_ABOVE_ZERO) | _NONE,
    "l1_ratios": _RATIO | _list_of(_RATIO),
    "eps": _FRACTION,
    "choose": _word("best") | _word("1se"),
    "n_jobs": _number(lambda value: value != 0, "a non-zero integer", Integral) | _NONE,
    "scoring": _Rule(lambda value: isinstance(value, str), "a name") | _CALLABLE | _NONE,
    "step_sizes": _list_of(_POSITIVE | _AUTO) | _NONE,
    "batch_sizes": _list_of(_COUNT | _FRACTION | _AUTO) | _NONE,
    "max_epochs": _ABOVE_ZERO | _NONE,
    "n_repeats": _COUNT,
    "rtol": _POSITIVE,
}
# The rules that hold instead where another parameter shows the kind of estimator.
_RULES_BESIDE = {"alpha": ("C", _NON_NEGATIVE | _NONE), "eps": ("cv", _FRACTION | _AUTO)}


def check_parameters(parameters: Mapping[str, Any], names: Iterable[str] | None = None) -> None:
    """Raise a ValueError for the first invalid value, among all or the named ones with a rule."""
    for name in parameters if names is None else names:
        value, rule = parameters[name], _RULES.get(name)
        if name in _RULES_BESIDE and _RULES_BESIDE[name][0] in parameters:
            rule = _RULES_BESIDE[name][1]
        if rule is not None and not rule.accepts(value):
            raise ValueError(f"The {name!r} parameter must be {rule.description}; got {value!r}.")
    for one, other in ("alpha", "C"), ("alphas", "Cs"):
        if parameters.get(one) is not None and parameters.get(other) is not None:
            raise ValueError(f"Give either {one} or {other}, not both: each sets the penalty.")


def seed_of(random_state: Any) -> Seed:
    """Return a seed for NumPy's generators; None draws fresh entropy, not the global state."""
    is_legacy = isinstance(random_state, np.random.RandomState)
    return int(random_state.randint(2**31 - 1)) if is_legacy else random_state


def generator(random_state: Any) -> np.random.Generator:
    """Return the generator of a `random_state`."""
    return np.random.default_rng(seed_of(random_state))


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
    )


def _checked_schedule(schedule: Callable[[int], Any]) -> Callable[[int], float]:
    def checked(count: int) -> float:
        step = schedule(count)
        if not _POSITIVE.accepts(step):
            raise ValueError(f"step_size({count}) must be {_POSITIVE.description}; got {step!r}.")
        return float(step)

    return checked
