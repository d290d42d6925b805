"""Streams in good and bad orders: python -m benchmarks.stream_orders [NAME...].

A cell has the excess objective over that of a fit to all rows, in percent. The last columns have
the worst error of the mean prediction, in percent, and the seconds of a shuffled pass.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np
from scipy import sparse, special
from sklearn.base import clone, is_classifier
from sklearn.metrics import mean_tweedie_deviance

import sk_snspp

from . import tables
from .harness import table

LOGISTIC, LINEAR = sk_snspp.SNSPPLogisticRegression(), sk_snspp.SNSPPLinearRegression()
POISSON, STUDENT_T = sk_snspp.SNSPPPoissonRegressor(), sk_snspp.SNSPPStudentTRegressor(df=4)
TWEEDIE, GAMMA = (sk_snspp.SNSPPTweedieRegressor(power=power) for power in (1.5, 2))
# By name: the table and the model.
CASES = {
    "a9a": ("a9a", LOGISTIC),
    "w8a": ("w8a", LOGISTIC),
    "covtype, 7 classes": ("covtype", LOGISTIC),
    "claims, Poisson": ("claims", POISSON),
    "california, Student-t": ("california", STUDENT_T),
    "diamonds, gamma": ("ggplot2/diamonds", GAMMA),
    "diamonds, linear": ("ggplot2/diamonds", LINEAR),
    "flights, Student-t": ("nycflights13/flights", STUDENT_T),
    "GSSvocab, 5 classes": ("carData/GSSvocab", LOGISTIC),
    "nassCDS": ("DAAG/nassCDS", LOGISTIC),
    "CPS1988, gamma": ("AER/CPS1988", GAMMA),
    "rwm, Poisson": ("COUNT/rwm", POISSON),
    "VietNamI, Tweedie": ("Ecdat/VietNamI", TWEEDIE),
    "Fertility, Tweedie": ("AER/Fertility", TWEEDIE),
}
CHUNK, MOST_ROWS = 1000, 100_000
ORDERS = "shuffled", "file", "y up", "y down", "column", "weight", "wild"


def objective(model: Any, X: Any, y: np.ndarray, weights: np.ndarray, alpha: float) -> float:
    """Return that of a standardised lasso; Student-t's leaves out the logarithm of the scale."""
    coef = np.atleast_2d(model.coef_).astype(float)
    z = X @ coef.T + model.intercept_
    if is_classifier(model):
        z = np.c_[0 * z, z] if len(coef) == 1 else z
        losses = -special.log_softmax(z, axis=1)[np.arange(len(y)), model.classes_.searchsorted(y)]
    elif hasattr(model, "df_"):
        losses, coef = np.log1p(((z[:, 0] - y) / model.scale_) ** 2 / 4), coef / model.scale_
    elif isinstance(model, type(LINEAR)):
        losses = (z[:, 0] - y) ** 2 / 2
    else:
        power = getattr(model, "power", 1)
        return mean_tweedie_deviance(
            y, model.predict(X), sample_weight=weights, power=power
        ) / 2 + alpha * _norm(coef, X, weights)
    return np.average(losses, weights=weights) + alpha * _norm(coef, X, weights)


def _norm(coef: np.ndarray, X: Any, weights: np.ndarray) -> float:
    shares = weights / weights.sum()
    return float(np.abs(coef).sum(axis=0) @ np.sqrt(np.abs(shares @ (X * X) - (shares @ X) ** 2)))


def arranged(X: Any, y: np.ndarray, model: Any, order: str) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return X, y and weights. The wild order has a burst of outliers or else one value in X."""
    rng, weights = np.random.default_rng(0), np.ones(len(y))
    rows = np.arange(len(y)) if order == "file" else rng.permutation(len(y))
    X, y = X[rows], y[rows]
    sizes = np.abs(np.atleast_2d(model.coef_)).sum(axis=0) * np.sqrt((X * X).mean(axis=0))
    column = int(sizes.argmax())
    if order == "weight":
        weights = np.sort(rng.lognormal(size=len(y)))
    elif order == "wild" and hasattr(model, "df_"):
        y[:500] += 1000 * y.std()
    elif order == "wild":
        X = X + sparse.csr_array(([99999.0], ([10], [column])), X.shape)
    keys = {"y up": y, "y down": -1.0 * y, "column": X @ (np.arange(X.shape[1]) == column)}
    rows = keys.get(order, weights).argsort(kind="stable")
    return X[rows], y[rows], weights[rows]


def streamed(model: Any, X: Any, y: np.ndarray, weights: np.ndarray) -> Any:
    model, classes = clone(model), {"classes": np.unique(y)} if is_classifier(model) else {}
    for rows in (slice(start, start + CHUNK) for start in range(0, len(y), CHUNK)):
        model.partial_fit(X[rows], y[rows], sample_weight=weights[rows], **classes)
    return model


def row(name: str) -> list[str]:
    source, model = CASES[name]
    X, y = tables.load(source)
    rows = slice(None, None, -(-len(y) // MOST_ROWS))
    X, y = (sparse.csr_array(X) if sparse.issparse(X) else X)[rows].astype(float), y[rows]
    first = clone(model).fit(X, y)
    model = clone(model).set_params(alpha=first.alpha_, standardize=True)
    excesses, biases, seconds = [], [], []
    for order in ORDERS:
        data = arranged(X, y, first, order)
        began, stream, ended = time.perf_counter(), streamed(model, *data), time.perf_counter()
        fit = clone(model).set_params(tol=1e-7).fit(*data)
        ours, best = (objective(each, *data, model.alpha) for each in (stream, fit))
        scales = 2 / 5 * np.log(stream.scale_ / fit.scale_) if hasattr(fit, "df_") else 0
        excesses.append((ours + scales) / best - 1)
        seconds.append(ended - began)
        predictions = (
            getattr(each, "predict_proba", each.predict)(data[0]) for each in (stream, fit)
        )
        # Under a log link, one row with a typo in X can be predicted at more than all the others.
        ours, best = (np.average(v.clip(max=y.max()), 0, data[2]) for v in predictions)
        biases.append(np.max(np.abs(ours / best - 1)))
    return [
        name,
        *(f"{100 * e:.3f}" for e in excesses),
        f"{100 * max(biases):.2f}",
        f"{seconds[0]:.1f}",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    names = [name for name in CASES if any(word in name for word in sys.argv[1:] or [""])]
    print(table([["", *ORDERS, "mean", "seconds"], *map(row, names)]))
