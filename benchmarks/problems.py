"""The benchmark problems, with an objective that is computed independently of the package."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from sklearn import preprocessing
from sklearn.datasets import load_svmlight_file

import sk_snspp
from sk_snspp.datasets import make_student_t

from .data import read

# The strength of the penalty, or the degrees of freedom; then the best known objective.
LOGISTIC = {
    "mnist": (0.02, 0.55521648),
    "mnist_weak": (0.001, 0.40807773),
    "covtype": (0.005, 0.64166145),
    "madelon2": (0.02, 0.56785497),
    "news20": (1e-4, 0.37651141),
    "arcene": (0.01, 0.20682349),
    "a9a": (1e-3, 0.34703507),
}
STUDENT_T = {
    "student_0.5": (0.5, 1.01636031),
    "student_1": (1.0, 0.21368486),
    "student_2": (2.0, 0.04543166),
}
BEST = {name: best for name, (_, best) in (LOGISTIC | STUDENT_T).items()}
WITH_INTERCEPT = [f"{name}:{d}" for name in ("mnist", "arcene", "news20") for d in (10, 100, 1000)]


@dataclass(frozen=True)
class Problem:
    """An l1 problem: logistic with labels -1 and 1, or Student-t at scale 1 if it has a `df`."""

    X: Any
    y: np.ndarray
    alpha: float
    df: float | None = None
    intercept: bool = False

    def loss(self, predictions: np.ndarray) -> float:
        if self.df is None:
            return float(np.logaddexp(0, -self.y * predictions).mean())
        return float(np.log1p((predictions - self.y) ** 2 / self.df).mean())

    def objective(self, coef: np.ndarray, intercept: Any = 0.0) -> float:
        coef = np.ravel(coef)
        return self.loss(self.X @ coef + intercept) + self.alpha * float(np.abs(coef).sum())

    def estimator(self, method: str = "SNSPP", **params: Any) -> Any:
        params = {"alpha": self.alpha, "fit_intercept": self.intercept, "random_state": 0, **params}
        if self.df is None:
            return getattr(sk_snspp, f"{method}LogisticRegression")(**params)
        return getattr(sk_snspp, f"{method}StudentTRegressor")(df=self.df, scale=1.0, **params)

    def optimum(self) -> float:
        """Return the objective at a tight fit, which a duality gap certifies if it is logistic."""
        fit = self.estimator(tol=1e-9).fit(self.X, self.y)
        return self.objective(fit.coef_, fit.intercept_)


def load(name: str) -> Problem:
    """Load a named problem, or `NAME:D` or `LIBSVM_FILE:D`: an intercept and alpha_max / D."""
    if name in STUDENT_T:
        return student_t(name)[0]
    if name in LOGISTIC:
        return Problem(*_labelled(name), LOGISTIC[name][0])
    base, _, divisor = name.rpartition(":")
    X, y = load_svmlight_file(base) if Path(base).is_file() else _labelled(base)
    positive = y == y.max()
    alpha_max = np.abs(X.T @ (positive - positive.mean())).max() / len(y)
    return Problem(X, np.where(positive, 1.0, -1.0), alpha_max / float(divisor), intercept=True)


def student_t(name: str) -> tuple[Problem, Problem]:
    """Return the paper's training rows and its test rows."""
    X, signal = _design()
    df = STUDENT_T[name][0]
    whole = Problem(X, signal + 0.1 * np.random.RandomState(1).standard_t(df, len(X)), 1e-3, df)
    return replace(whole, X=X[:4000], y=whole.y[:4000]), replace(
        whole, X=X[4000:], y=whole.y[4000:]
    )


@cache
def _design() -> tuple[np.ndarray, np.ndarray]:
    return make_student_t(noise=0, random_state=0)[:2]


def _labelled(name: str) -> tuple[Any, np.ndarray]:
    if name.startswith("mnist"):
        X, digit = (array[:56000] for array in read("mnist"))
        return preprocessing.scale(X), np.where(np.isin(digit, [0, 3, 6, 8, 9]), 1.0, -1.0)
    if name == "covtype":
        X, cover = read(name)
        return preprocessing.minmax_scale(X), np.where(cover == 2, 1.0, -1.0)
    if name == "madelon2":
        X, y = read("madelon")
        return preprocessing.PolynomialFeatures(2).fit_transform(preprocessing.scale(X)), y
    if name == "news20":
        X, y = read("news20_bigram")
        return preprocessing.normalize(X), y
    X, y = read(name)
    return (X if name == "a9a" else preprocessing.scale(X)), y
