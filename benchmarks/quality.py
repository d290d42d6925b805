"""Held-out error on raw real tables, beside scikit-learn: `python -m benchmarks.quality`."""

import statistics
import sys
import warnings
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.linear_model import HuberRegressor, LassoCV, LogisticRegressionCV
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sk_snspp import SNSPPLogisticRegressionCV as LogisticCV
from sk_snspp import SNSPPStudentTRegressor, SNSPPStudentTRegressorCV

from . import tables
from .data import available
from .harness import table

OUTLIER_SHARES = (0, 0.1, 0.25)
# Folds are held out in turn until this many rows have been.
ENOUGH_ROWS = 400
REGRESSORS = {
    "auto": SNSPPStudentTRegressor(alpha="auto", df="auto", standardize=True, random_state=0),
    "CV": SNSPPStudentTRegressorCV(standardize=True, random_state=0),
    "CV, auto df": SNSPPStudentTRegressorCV(df="auto", standardize=True, random_state=0),
}
REGRESSION_PEERS = {"LassoCV": LassoCV(), "Huber": HuberRegressor(max_iter=1000)}
CLASSIFIERS = {
    "CV": LogisticCV(standardize=True, scoring="neg_log_loss", random_state=0),
    "defaults": LogisticCV(random_state=0),
}
CLASSIFICATION_PEERS = {
    "l2 peer": LogisticRegressionCV(scoring="neg_log_loss", max_iter=1000),
    "l1 peer": LogisticRegressionCV(
        Cs=np.logspace(-3, 1, 9), l1_ratios=[1], solver="liblinear", scoring="neg_log_loss"
    ),
}


def with_outliers(y: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Move a share of y by 5 to 50 standard deviations, three in four of them upwards."""
    spoiled, rows = y.copy(), rng.choice(len(y), round(share * len(y)), replace=False)
    signs = rng.choice([1, 1, 1, -1], len(rows))
    spoiled[rows] += signs * rng.uniform(5, 50, len(rows)) * y.std()
    return spoiled


def held_out(
    name: str, ours: dict[str, Any], peers: dict[str, Any], share: float
) -> dict[str, dict[str, float]]:
    """Train on spoiled targets and score on clean ones; rows come in a shuffled order."""
    X, y = tables.load(name)
    rng = np.random.default_rng(0)
    order = rng.permutation(len(y))
    X, y = X[order], y[order]
    splitter = KFold() if name in tables.REGRESSION else StratifiedKFold()
    folds = list(splitter.split(X, y))[: -(-5 * ENOUGH_ROWS // len(y))]
    models = ours | {key: make_pipeline(StandardScaler(), peer) for key, peer in peers.items()}
    found: dict[str, list[dict[str, float]]] = {key: [] for key in models}
    for train, test in folds:
        targets = with_outliers(y[train], share, rng) if share else y[train]
        for key, model in models.items():
            with warnings.catch_warnings(record=True, action="always") as caught:
                fitted = clone(model).fit(X[train], targets)
            found[key].append({"warned": bool(caught), **measure(fitted, X[test], y[test])})
    return {
        key: {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}
        for key, rows in found.items()
    }


def measure(model: Any, X: np.ndarray, y: np.ndarray) -> dict[str, float]:
    if hasattr(model, "classes_"):
        return {"AUC": roc_auc_score(y, model.decision_function(X))}
    found = {"error": np.abs(model.predict(X) - y).mean()}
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
    means = [f"{statistics.geometric_mean(values):.3f}" for values in ratios.values()]
    return table([[f"{share:.0%} outliers", *ratios], *rows, ["geometric mean", *means]])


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
    for part in sys.argv[1:] or ["classification", *OUTLIER_SHARES]:
        print(classification() if part == "classification" else regression(float(part)), flush=True)
