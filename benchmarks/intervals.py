"""Held-out coverage of 90% prediction intervals: ``python -m benchmarks.intervals``."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.model_selection import train_test_split

import sk_snspp

from . import additive, tables
from .data import available
from .harness import table

COVERAGE = 0.9
# Random 75:25 splits are repeated until so many rows have been held out, or so often.
HELD_OUT, MOST_SPLITS = 1000, 30
NUMBERS = [*tables.REGRESSION, *tables.FRESH_REGRESSION]
COUNTS = [*tables.COUNTS, *tables.FRESH_COUNTS]
AMOUNTS = [*tables.AMOUNTS, *tables.FRESH_AMOUNTS]
CASES = {
    "linear": (sk_snspp.SNSPPLinearRegression(), NUMBERS),
    "linear, ridge": (sk_snspp.SNSPPLinearRegression(l1_ratio=0), NUMBERS),
    "linear, search": (sk_snspp.SNSPPLinearRegressionCV(), NUMBERS),
    "Student-t": (sk_snspp.SNSPPStudentTRegressor(), NUMBERS),
    "median": (sk_snspp.SNSPPQuantileRegressor(), NUMBERS),
    "Tweedie": (sk_snspp.SNSPPTweedieRegressor(), AMOUNTS),
    "Tweedie, search": (sk_snspp.SNSPPTweedieRegressorCV(), AMOUNTS),
    "Poisson": (sk_snspp.SNSPPPoissonRegressor(), COUNTS),
    "Poisson, search": (sk_snspp.SNSPPPoissonRegressorCV(), COUNTS),
    "additive": (sk_snspp.SNSPPAdditiveRegressor(random_state=0), [*additive.NUMBERS]),
    "additive, Poisson": (
        sk_snspp.SNSPPAdditiveRegressor(loss="poisson", random_state=0),
        [*additive.COUNTS],
    ),
}


def _splits(model: Any, name: str) -> Iterator[list[Any]]:
    if isinstance(model, sk_snspp.SNSPPAdditiveRegressor):
        yield from additive.splits(name)
        return
    X, y = tables.load(name)
    for seed in range(min(-(-4 * HELD_OUT // len(y)), MOST_SPLITS)):
        yield train_test_split(X, y, random_state=seed)


def coverage(model: Any, splits: Iterable[list[Any]]) -> tuple[float, float]:
    """Return the share of held-out rows that is covered, and that in the worst fifth."""
    hits, fifths = [], []
    for X, X_test, y, y_test in splits:
        with warnings.catch_warnings(action="ignore"):
            fitted = clone(model).fit(X, y)
            lower, upper = fitted.predict_interval(X_test, COVERAGE).T
            fifths += list(fitted.predict(X_test).argsort().argsort() * 5 // len(y_test))
        hits += list((lower <= y_test) & (y_test <= upper))
    return float(np.mean(hits)), float(min(np.bincount(fifths, hits) / np.bincount(fifths)))


def _on_table(model: Any, name: str) -> tuple[float, float]:
    return coverage(model, _splits(model, name))


if __name__ == "__main__":
    rows = [
        ["model", "tables", "mean", "least", "most", "worst fifth", "its least", "outside 87-95"]
    ]
    for label, (model, names) in CASES.items():
        names = available(names)
        overall, worst = np.transpose(Parallel(-1)(delayed(_on_table)(model, n) for n in names))
        figures = overall.mean(), overall.min(), overall.max(), worst.mean(), worst.min()
        pairs = zip(names, overall.round(2), strict=True)
        # Counts may cover more, being whole.
        most = 1 if "Poisson" in label else 0.95
        outside = [f"{name.split('/')[-1]} {v}" for name, v in pairs if not 0.87 <= v <= most]
        rows.append([label, len(names), *(f"{v:.2f}" for v in figures), ", ".join(outside)])
    print(table(rows))
