"""Problems that between them take every route, and a server that times them on request.

They use public names alone, so that any release can run them; see `benchmarks.regression`.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import datasets
from sklearn.preprocessing import OneHotEncoder, scale

import sk_snspp as package

from .data import read

Table = tuple[Any, np.ndarray]


def real(name: str, n_rows: int | None = None, is_scaled: bool = False) -> Table:
    X, y = read(name)
    X, y = X[:n_rows], y[:n_rows]
    return scale(X) if is_scaled else X, y


def digits_of_mnist(n_rows: int, n_classes: int) -> Table:
    X, y = real("mnist", n_rows)
    return X / 255, y % n_classes


def bundled(name: str) -> Table:
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    return scale(X), y


def normal(n_rows: int, n_columns: int, dtype: type = float, order: Any = "C") -> Table:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_columns)) + rng.normal(size=(n_rows, 1))
    return X.astype(dtype, order), X[:, :10].sum(axis=1) / 3 + rng.standard_t(4, n_rows)


def dummies(n_rows: int, levels: list[int]) -> Table:
    rng = np.random.default_rng(0)
    X = OneHotEncoder().fit_transform(rng.integers(levels, size=(n_rows, len(levels))))
    return X, rng.poisson(np.exp(X @ rng.normal(0, 0.3, X.shape[1])))


def nested() -> Table:
    rng = np.random.default_rng(0)
    towns, effects = rng.zipf(1.2, 40_000) % 7000, rng.normal(size=7000)
    X = OneHotEncoder().fit_transform(np.c_[towns, towns % 300, rng.integers(50, size=40_000)])
    return X, effects[towns] + effects[towns % 300] + rng.logistic(size=40_000) > 0


def changed(table: Callable[[], Table], X: Callable = lambda X: X, y: Callable = np.array) -> Any:
    return lambda: tuple(change(part) for change, part in zip((X, y), table(), strict=True))


def fit(name: str, **params: Any) -> Callable[..., float]:
    def run(X: Any, y: Any) -> float:
        model = getattr(package, name)(random_state=0, **params).fit(X, y)
        return model.objective_ if hasattr(model, "objective_") else model.score(X, y)

    return run


def path(model: str, **params: Any) -> Callable[..., float]:
    function = partial(getattr(package, f"{model}_path"), random_state=0, **params)
    return lambda X, y: function(X, y).objectives.mean()


logistic, linear = partial(fit, "SNSPPLogisticRegression"), partial(fit, "SNSPPLinearRegression")
poisson, robust = partial(fit, "SNSPPPoissonRegressor"), partial(fit, "SNSPPStudentTRegressor")
cancer, diabetes, digits = (partial(bundled, n) for n in ("breast_cancer", "diabetes", "digits"))
a9a, w8a, genes = (partial(real, name) for name in ("a9a", "w8a", "riboflavin"))
news, covtype = partial(real, "news20_bigram", 6000), partial(real, "covtype", 200_000, True)
houses, levels = partial(real, "california", None, True), partial(dummies, 50_000, [2000, 300, 20])
is_positive = partial(np.less, 0)

CASES: dict[str, tuple[Callable[[], Table], Callable[..., float]]] = {
    "tiny lasso": (diabetes, linear(alpha=1)),
    "tiny logistic": (cancer, logistic(alpha=0.01)),
    "tiny Student-t": (diabetes, robust(alpha=0.01)),
    "bare logistic": (cancer, logistic()),
    "small multinomial": (digits, logistic(alpha=0.003)),
    "groups": (digits, logistic(alpha=0.01, feature_groups="each")),
    "no penalty": (houses, poisson(alpha=0)),
    "row space": (genes, linear(alpha=0.1, l1_ratio=0)),
    "wide lasso": (partial(normal, 500, 10_000), linear(alpha=0.03)),
    "tall dense": (covtype, logistic(alpha=1e-3)),
    "pixels": (partial(digits_of_mnist, 30_000, 2), logistic(alpha=1e-3)),
    "pixels, classes": (partial(digits_of_mnist, 6000, 10), logistic(alpha=3e-3)),
    "pixels, classes, ridge": (partial(digits_of_mnist, 6000, 10), logistic(C=1, l1_ratio=0)),
    "float32 by columns": (partial(normal, 50_000, 300, np.float32, "F"), robust(alpha=0.003)),
    "dense ridge": (
        changed(partial(normal, 20_000, 400), y=is_positive),
        logistic(l1_ratio=0, C=1),
    ),
    "a9a": (a9a, logistic(alpha=1e-4)),
    "w8a by columns": (changed(w8a, sparse.csc_array), logistic(alpha=1e-4)),
    "text lasso": (news, logistic(alpha=3e-4)),
    "text ridge": (news, logistic(alpha=1e-3, l1_ratio=0)),
    "many levels": (levels, poisson(alpha=2e-5)),
    "levels, classes": (changed(levels, y=lambda y: y.clip(0, 2)), logistic(alpha=1e-4)),
    "nested levels": (nested, logistic(C=100)),
    "given step": (covtype, logistic(alpha=5e-3, step_size=50, batch_size=50, tol=0, max_iter=8)),
    "SAGA": (a9a, fit("SAGALogisticRegression", alpha=1e-3, step_size=0.05, tol=0, max_iter=10)),
    "automatic SVRG": (houses, fit("SVRGStudentTRegressor", alpha=0.01)),
    "small path": (cancer, path("logistic", alphas=100)),
    "wide path": (genes, path("linear", alphas=100)),
    "wide logistic path": (changed(partial(normal, 300, 5000), y=is_positive), path("logistic")),
    "condensed path": (partial(normal, 100_000, 100), path("linear", alphas=100)),
    "sparse path": (w8a, path("logistic", alphas=30, eps=0.01)),
    "text path": (news, path("logistic", alphas=10, eps=0.03)),
    "small search": (diabetes, fit("SNSPPStudentTRegressorCV")),
    "large search": (a9a, fit("SNSPPLogisticRegressionCV", cv=3)),
    "additive": (partial(real, "california", 3000), fit("SNSPPAdditiveRegressor", cv=3)),
    "large additive": (covtype, fit("SNSPPAdditiveClassifier", alpha=1e-3, interactions=0)),
}


@lru_cache(1)
def load(name: str) -> Table:
    return CASES[name][0]()


def serve() -> None:
    """Answer each name on the standard input with the seconds of one run, and its objective."""
    warnings.simplefilter("ignore")
    for name in map(str.strip, sys.stdin):
        table, start = load(name), time.perf_counter()
        objective = CASES[name][1](*table)
        print(json.dumps([time.perf_counter() - start, float(objective)]), flush=True)


if __name__ == "__main__":
    serve()
