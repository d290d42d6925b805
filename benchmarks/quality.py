"""Held-out error on raw real tables, beside scikit-learn: `python -m benchmarks.quality`."""

import statistics
import sys
import warnings
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from glum import GeneralizedLinearRegressorCV
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.linear_model import HuberRegressor, LassoCV, LogisticRegressionCV
from sklearn.metrics import mean_tweedie_deviance, roc_auc_score
from sklearn.model_selection import RepeatedKFold, RepeatedStratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sk_snspp
from sk_snspp import (
    SNSPPLogisticRegression,
    SNSPPLogisticRegressionCV,
    SNSPPStudentTRegressor,
    SNSPPStudentTRegressorCV,
)

from . import additive, simulations, tables
from .data import available
from .harness import table

OUTLIER_SHARES = (0, 0.1, 0.25)
# Folds are held out in turn, of new shuffles if need be, until this many rows have been.
ENOUGH_ROWS = 400
REGRESSORS = {
    "auto": SNSPPStudentTRegressor(random_state=0),
    "CV": SNSPPStudentTRegressorCV(random_state=0),
}
REGRESSION_PEERS = {"LassoCV": LassoCV(), "Huber": HuberRegressor(max_iter=1000)}
CLASSIFIERS = {"auto": SNSPPLogisticRegression(), "CV": SNSPPLogisticRegressionCV(random_state=0)}
CLASSIFICATION_PEERS = {
    "l2 peer": LogisticRegressionCV(scoring="neg_log_loss", max_iter=1000),
    "l1 peer": LogisticRegressionCV(
        Cs=np.logspace(-3, 1, 9), l1_ratios=[1], solver="liblinear", scoring="neg_log_loss"
    ),
}
# By model: its estimator's name, its tables, and the power of its deviance.
MEANS = {
    "linear": ("SNSPPLinearRegression", tables.REGRESSION, 0),
    "poisson": ("SNSPPPoissonRegressor", tables.COUNTS, 1),
    "tweedie": ("SNSPPTweedieRegressor", tables.AMOUNTS, 1.5),
}


def held_out(
    name: str, ours: dict[str, Any], peers: dict[str, Any], share: float, power: float = 0
) -> dict[str, dict[str, float]]:
    """Train on spoiled targets and score on clean ones; rows come in a shuffled order."""
    X, y = tables.load(name)
    rng = np.random.default_rng(0)
    n_folds = -(-5 * ENOUGH_ROWS // len(y))
    splitter = RepeatedStratifiedKFold if name in tables.CLASSIFICATION else RepeatedKFold
    folds = islice(splitter(n_repeats=n_folds, random_state=0).split(X, y), n_folds)
    models = ours | {key: make_pipeline(StandardScaler(), peer) for key, peer in peers.items()}
    found: dict[str, list[dict[str, float]]] = {key: [] for key in models}
    for rows, test in folds:
        train = rng.permutation(rows)
        targets = tables.with_outliers(y[train], share, rng) if share else y[train]
        for key, model in models.items():
            with warnings.catch_warnings(record=True, action="always") as caught:
                fitted = clone(model).fit(X[train], targets)
            found[key].append({"warned": bool(caught), **measure(fitted, X[test], y[test], power)})
    return {
        key: {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}
        for key, rows in found.items()
    }


def measure(model: Any, X: np.ndarray, y: np.ndarray, power: float) -> dict[str, float]:
    if hasattr(model, "classes_"):
        return {"AUC": roc_auc_score(y, model.decision_function(X))}
    found = {"error": np.abs(model.predict(X) - y).mean()}
    found["deviance"] = mean_tweedie_deviance(y, model.predict(X), power=power)
    if hasattr(model, "predict_interval"):
        low, high = model.predict_interval(X).T
        found["coverage"] = ((low <= y) & (y <= high)).mean()
    return found


def regression(share: float) -> str:
    """Tabulate mean absolute errors over the better peer's, and coverage; * marks a warning."""
    names = available(tables.REGRESSION)
    jobs = (delayed(held_out)(name, REGRESSORS, REGRESSION_PEERS, share) for name in names)
    rows, ratios = [], {key: [] for key in REGRESSORS | REGRESSION_PEERS}
    for name, found in zip(names, Parallel(-1)(jobs), strict=True):
        best = min(found[peer]["error"] for peer in REGRESSION_PEERS)
        rows.append([name.rpartition("/")[2]])
        for key, own in found.items():
            ratios[key].append(own["error"] / best)
            extra = (
                f" ({own['coverage']:.0%}){'*' * (own['warned'] > 0)}" if "coverage" in own else ""
            )
            rows[-1].append(f"{ratios[key][-1]:.2f}{extra}")
    overall = [f"{statistics.geometric_mean(values):.3f}" for values in ratios.values()]
    marks = ["tables that warned", *(sum("*" in row[at] for row in rows) for at in range(1, 3))]
    header = [f"{share:.0%} outliers", *ratios]
    return table([header, *rows, ["geometric mean", *overall], [*marks, "", ""]])


def means(model: str) -> str:
    """Tabulate held-out deviances over that of our search; * marks a warning of ours."""
    kind, names, power = MEANS[model]
    ours = {
        key: getattr(sk_snspp, kind + suffix)(random_state=0)
        for key, suffix in (("CV", "CV"), ("auto", ""))
    }
    glum = GeneralizedLinearRegressorCV(family=f"tweedie({power})", link="log", l1_ratio=1)
    peers = {"glum's CV": glum} if power else {"LassoCV": LassoCV()}
    names = available(names)
    results = Parallel(-1)(delayed(held_out)(name, ours, peers, 0, power) for name in names)
    rows, ratios = [], []
    for name, found in zip(names, results, strict=True):
        ratios.append([own["deviance"] / found["CV"]["deviance"] for own in found.values()])
        marks = ["*" * (key in ours and own["warned"] > 0) for key, own in found.items()]
        cells = (f"{ratio:.3f}{mark}" for ratio, mark in zip(ratios[-1], marks, strict=True))
        rows.append([name.rpartition("/")[2], *cells])
    overall = [f"{statistics.geometric_mean(column):.3f}" for column in zip(*ratios, strict=True)]
    return table([[model, *ours, *peers], *rows, ["geometric mean", *overall]])


def classification() -> str:
    """Tabulate the AUC; * marks a warning of ours."""
    names = available(tables.CLASSIFICATION)
    jobs = (delayed(held_out)(name, CLASSIFIERS, CLASSIFICATION_PEERS, 0) for name in names)
    rows = [
        [name.rpartition("/")[2]]
        + [
            f"{own['AUC']:.3f}{'*' * (key in CLASSIFIERS and own['warned'] > 0)}"
            for key, own in found.items()
        ]
        for name, found in zip(names, Parallel(-1)(jobs), strict=True)
    ]
    return table([["AUC", *CLASSIFIERS, *CLASSIFICATION_PEERS], *rows])


if __name__ == "__main__":
    parts = {"classification": classification} | {model: partial(means, model) for model in MEANS}
    parts |= {
        name: getattr(simulations, name)
        for name in ("selection", "inference", "wide_inference", "leverage", "rare_levels")
    }
    parts |= {"additive": additive.quality, "additive_scale": additive.scale}
    parts |= {"additive_ebm": partial(additive.quality, with_ebm=True)}
    parts |= {"additive_fresh": partial(additive.quality, names=additive.FRESH)}
    for part in sys.argv[1:] or [*parts, *OUTLIER_SHARES]:
        print(parts[part]() if part in parts else regression(float(part)), flush=True)
