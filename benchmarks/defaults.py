"""The bare estimators' held-out loss over a standardised search's: `python -m benchmarks.defaults`.

The loss is the log loss, the deviance, or for Student-t the squared error on unspoiled targets.
"""

import re
import statistics
import sys
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone, is_classifier
from sklearn.metrics import log_loss, mean_tweedie_deviance
from sklearn.model_selection import KFold, RepeatedKFold, RepeatedStratifiedKFold

import sk_snspp

from . import tables
from .data import available
from .harness import table

# Folds are held out in turn until this many rows have been; larger tables are sampled.
ENOUGH_ROWS, MOST_ROWS = 400, 6000
# A table is nearly separable if the search's log loss is under this share of a constant's.
SEPARABLE = 0.1
METHODS = "SNSPP", "SAGA", "SVRG", "AdaGrad"


class Suite(NamedTuple):
    model: str
    names: list[str]
    methods: tuple[str, ...] = METHODS[:1]
    power: float = 0
    outliers: float = 0
    l1_ratios: tuple[float, ...] = (0.5, 0)


NUMBERS = [*tables.REGRESSION, *tables.FRESH_REGRESSION]
CLASSES = [*tables.CLASSIFICATION, *tables.FRESH_CLASSIFICATION]
SUITES = {
    "logistic": Suite("LogisticRegression", CLASSES, METHODS),
    "text_and_pixels": Suite(
        "LogisticRegression", ["digits", "mnist", "news20_bigram", "w8a"], l1_ratios=()
    ),
    "linear": Suite("LinearRegression", NUMBERS),
    "student_t": Suite("StudentTRegressor", NUMBERS, METHODS),
    "student_t_spoiled": Suite("StudentTRegressor", NUMBERS, outliers=0.3),
    "poisson": Suite("PoissonRegressor", [*tables.COUNTS, *tables.FRESH_COUNTS], power=1),
    "tweedie": Suite("TweedieRegressor", [*tables.AMOUNTS, *tables.FRESH_AMOUNTS], power=1.5),
}


def contenders(suite: Suite) -> Iterator[tuple[str, Any, Any]]:
    """Yield each bare estimator's label, itself, and the search that it is held to."""
    search = getattr(sk_snspp, f"SNSPP{suite.model}CV")
    options = {"standardize": True, "cv": KFold(shuffle=True, random_state=0), "random_state": 0}
    lasso = search(**options)
    for method in suite.methods:
        yield method, getattr(sk_snspp, method + suite.model)(random_state=0), lasso
    yield "search", search(random_state=0), lasso
    for ratio in suite.l1_ratios:
        bare = getattr(sk_snspp, "SNSPP" + suite.model)(l1_ratio=ratio)
        yield f"l1_ratio={ratio}", bare, search(l1_ratios=ratio, **options)


def loss(model: Any, X: Any, y: np.ndarray, power: float) -> float:
    if is_classifier(model):
        return log_loss(y, model.predict_proba(X), labels=model.classes_)
    return mean_tweedie_deviance(y, model.predict(X), power=power)


def ratios(suite: Suite, name: str) -> tuple[dict[str, float], bool, set[str]]:
    """Return the ratios by label, whether the table is nearly separable, and any warnings."""
    rng, (X, y) = np.random.default_rng(0), tables.load(name)
    rows = rng.permutation(len(y))[:MOST_ROWS]
    X, y, entries = X[rows], y[rows], list(contenders(suite))
    has_classes, n_folds = is_classifier(entries[0][1]), -(-5 * ENOUGH_ROWS // len(y))
    splitter = RepeatedStratifiedKFold if has_classes else RepeatedKFold
    losses, warned = dict.fromkeys((m for entry in entries for m in entry[1:]), 0.0), set()
    for train, test in islice(splitter(n_repeats=n_folds, random_state=0).split(X, y), n_folds):
        targets = (
            tables.with_outliers(y[train], suite.outliers, rng) if suite.outliers else y[train]
        )
        for model in losses:
            with warnings.catch_warnings(record=True, action="always") as caught:
                fitted = clone(model).fit(X[train], targets)
            losses[model] += loss(fitted, X[test], y[test], suite.power) / n_folds
            if model.standardize == "auto":
                warned |= {re.split(r"[:\d]", str(warning.message))[0] for warning in caught}
    shares = np.unique(y, return_counts=True)[1] / len(y)
    is_separable = has_classes and losses[entries[0][2]] < SEPARABLE * -shares @ np.log(shares)
    return {label: losses[bare] / losses[to] for label, bare, to in entries}, is_separable, warned


def report(key: str) -> str:
    """Tabulate a suite; nearly separable tables are marked, and left out of the last rows."""
    names = available(SUITES[key].names)
    results = Parallel(-1)(delayed(ratios)(SUITES[key], name) for name in names)
    rows = [
        [
            name.rpartition("/")[2] + " (separable)" * bool(is_separable),
            *map("{:.2f}".format, found.values()),
        ]
        for name, (found, is_separable, _) in zip(names, results, strict=True)
    ]
    columns = np.array([list(found.values()) for found, is_out, _ in results if not is_out]).T
    rows.append(["geometric mean", *(f"{statistics.geometric_mean(c):.3f}" for c in columns)])
    rows.append(["worst", *(f"{column.max():.2f}" for column in columns)])
    notes = [f"{n}: {w}" for n, found in zip(names, results, strict=True) for w in sorted(found[2])]
    return "\n".join([table([[key, *results[0][0]], *rows]), *notes])


if __name__ == "__main__":
    for part in sys.argv[1:] or SUITES:
        print(report(part), flush=True)
