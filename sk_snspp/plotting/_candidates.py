"""Reading a fitted search of scikit-learn: what each candidate was, and how it scored."""

import re
import reprlib
from collections import Counter, defaultdict
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._engine.kernels.numbers import Array
from .._estimators.base import LinearModel
from .._estimators.wrappers import final_step, method_name
from .._selection.study import name_of

_PEER = "peer"
_SHORT = reprlib.Repr()
_SHORT.maxother = _SHORT.maxstring = 40


class Candidate(NamedTuple):
    """What sets a candidate apart from the others but for its step, and that step.

    `step` is a number, "auto", or the name of a schedule. No two candidates have the same pair.
    """

    label: str
    step: float | str


def results(search: Any) -> dict[str, Any]:
    """Return the results of all candidates, and for a halving search of all its rounds."""
    return dict(getattr(search, "all_cv_results_", search.cv_results_))


def candidates(search: Any) -> list[Candidate]:
    """Describe the rows of the `results`."""
    estimators = [
        clone(search.estimator).set_params(**clone(params, safe=False))
        for params in results(search)["params"]
    ]
    methods, steps, settings = zip(*map(_read, estimators), strict=True)
    # A peer's parameters may share their names with ours, but not their meaning.
    values = defaultdict[tuple[str, str], set[str]](set)
    for method, step, setting in zip(methods, steps, settings, strict=True):
        for name, text in setting.items():
            values[name, method if step == _PEER else ""].add(text)
    varying = list(dict.fromkeys(name for (name, _), seen in values.items() if len(seen) > 1))
    endings = Counter(name.rpartition("__")[2] for name in varying)
    short = {
        name: end if endings[end := name.rpartition("__")[2]] == 1 else name for name in varying
    }

    labels = []
    for method, setting in zip(methods, settings, strict=True):
        parts = [f"{short[name]}={setting[name]}" for name in varying if name in setting]
        labels.append(", ".join([method, *parts] if len(set(methods)) > 1 else parts) or method)
    return _told_apart(list(map(Candidate, labels, steps)))


def _read(estimator: Any) -> tuple[str, float | str, dict[str, str]]:
    """Return the method, its step, and all other parameters, however deep, as text."""
    params = estimator.get_params()
    models = {f"{name}__": v for name, v in params.items() if isinstance(v, LinearModel)}
    prefix, model = next(iter(models.items()), ("", estimator))
    # A peer from another library has no step of ours, and is a reference.
    step = params.pop(f"{prefix}step_size") if isinstance(model, LinearModel) else _PEER
    model = final_step(model)
    step = float(step) if isinstance(step, Real) else name_of(step) if callable(step) else step
    # A pipeline lists its steps twice: together, and each by its name.
    setting = {
        name: _text(value)
        for name, value in params.items()
        if value is not model and name.rpartition("__")[2] != "steps"
    }
    return method_name(model), step, setting


def _text(value: Any) -> str:
    if hasattr(value, "get_params"):
        return type(value).__name__
    if isinstance(value, np.random.RandomState | np.random.Generator):
        return type(value).__name__
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, str | np.generic):
        return str(value)
    if isinstance(value, list | tuple) and not all(isinstance(item, Real) for item in value):
        return f"[{', '.join(map(_text, value))}]"
    if callable(value):
        return name_of(value)
    # The default text of an object holds its address, which differs from clone to clone.
    if type(value).__repr__ is object.__repr__:
        return type(value).__name__
    return _SHORT.repr(value.tolist() if isinstance(value, np.ndarray) else value)


def _told_apart(found: list[Candidate]) -> list[Candidate]:
    """Give numbers to candidates that read alike, such as two lambdas or two long arrays."""
    alike, seen, distinct = Counter(found), Counter[Candidate](), []
    for candidate in found:
        seen[candidate] += 1
        label, step = candidate
        if alike[candidate] > 1 and isinstance(step, str):
            step = f"{step} {seen[candidate]}"
        elif seen[candidate] > 1:
            label = f"{label} ({seen[candidate]})"
        distinct.append(Candidate(label, step))
    return distinct


def scorers(search: Any) -> dict[str, Any]:
    """Return a search's metrics by name, each with what was given for it, if that is known."""
    given = search.scoring if isinstance(search.scoring, Mapping) else {"score": search.scoring}
    found = (re.fullmatch("split0_test_(.+)", key) for key in results(search))
    return {match[1]: given.get(match[1]) for match in found if match}


def split_scores(search: Any, metric: str) -> Array:
    """Return a search's scores by candidate and fold."""
    return np.transpose(
        [results(search)[f"split{k}_test_{metric}"] for k in range(search.n_splits_)]
    )
