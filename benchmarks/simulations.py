"""Simulations with a known truth, which `benchmarks.quality` runs."""

import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy import special
from sklearn.base import clone
from sklearn.linear_model import HuberRegressor, RANSACRegressor, TheilSenRegressor
from sklearn.preprocessing import OneHotEncoder

import sk_snspp
from sk_snspp.inference import coef_table

from .harness import table

# Five true effects, of which the weakest is hard to find in 300 rows.
EFFECTS = np.array([1.5, -1.0, 0.8, -0.6, 0.4])
# Rows, levels, the power of the rank by which their frequencies fall, and their effects' size.
RARE_LEVELS = [(10_000, 500, 0, 0), (10_000, 500, 0, 0.3), (10_000, 500, 0, 1), (2000, 1500, 0, 0)]
RARE_LEVELS += [(5000, 1000, 1, 0.5)]


def in_r(task: str, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the intercept and coefficients from simulations.R, or NaN if that cannot be had."""
    if not shutil.which("Rscript"):
        return np.full(X.shape[1] + 1, np.nan)
    with tempfile.TemporaryDirectory() as folder:
        np.column_stack([y, X]).T.astype(float).tofile(path := Path(folder) / "table")
        command = ["Rscript", Path(__file__).with_suffix(".R"), task, path, str(len(y))]
        found = subprocess.run(command, capture_output=True, text=True).stdout.split()
    return np.array(found, float) if found else np.full(X.shape[1] + 1, np.nan)


def _draws(function: Callable[..., Any], count: int, *arguments: Any) -> np.ndarray:
    def quietly(seed: int) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return function(np.random.default_rng(seed), *arguments)

    return np.array(Parallel(-1)(delayed(quietly)(seed) for seed in range(count)), float)


def _select(rng: np.random.Generator) -> list[list[float]]:
    X, truth = rng.normal(size=(5300, 500)), np.pad(EFFECTS, (0, 495))
    chance = special.expit(X @ truth)
    y, fits = rng.random(300) < chance[:300], []
    for stage in None, "adaptive", "relaxed":
        model = sk_snspp.SNSPPLogisticRegressionCV(second_stage=stage, scoring="neg_log_loss")
        start = time.process_time()
        model.fit(X[:300], y)
        fits.append((np.append(model.intercept_, model.coef_), time.process_time() - start))
    rows = []
    for coef, seconds in [*fits, (in_r("relax", X[:300], y), np.nan)]:
        p, q = chance[300:], special.expit(coef[0] + X[300:] @ coef[1:])
        excess = (special.rel_entr(p, q) + special.rel_entr(1 - p, 1 - q)).mean()
        rows.append([np.sign(abs(coef[6:])).sum(), np.sign(abs(coef[1:6])).sum(), excess, seconds])
    return rows


def selection() -> str:
    """Tabulate 40 logistic draws of 300 x 500."""
    means = _draws(_select, 40).mean(axis=0)
    means[:, 3] /= means[0, 3]
    names = "lasso", "adaptive", "relaxed", "cv.glmnet(relax=TRUE)"
    header = ["search", "false features", "true features", "excess log loss", "time / lasso's"]
    return table([header, *([name, *row] for name, row in zip(names, means.tolist(), strict=True))])


def _cover(rng: np.random.Generator, model: str, n_columns: int) -> list[float]:
    X = rng.normal(size=(300, n_columns))
    truth = np.pad(EFFECTS, (0, n_columns - 5)) / (1 if model == "LogisticRegression" else 2)
    z = X @ truth
    counts = rng.poisson(np.exp(z) * rng.gamma(4, 1 / 4, 300))
    y = {
        "LogisticRegression": z + rng.logistic(size=300) > 0,
        "StudentTRegressor": z + rng.standard_t(2, 300),
        "LinearRegression": z + rng.normal(size=300) * (1 + abs(X[:, 0])) / 2,
        "PoissonRegressor": counts,
        "TweedieRegressor": rng.gamma(2 * counts, 0.5),
    }[model]
    method = "full" if n_columns < 100 else "split"
    estimator = getattr(sk_snspp, f"SNSPP{model}")()
    found = coef_table(estimator, X, y, method=method, random_state=0)[1:]
    covers = ((found.lower <= truth) & (truth <= found.upper)).to_numpy()
    is_given, is_found = found.lower.notna().to_numpy(), found.p_value.to_numpy() < 0.05
    sums = [part.sum() for own in (covers, is_given) for part in (own[:5], own[5:])]
    return [*sums, is_found[:5].sum(), is_found[5:].any()]


def inference() -> str:
    """Tabulate the coverage of 95% intervals, among those that are given, in 300 rows."""
    rows = [["model", "columns", "draws", "true", "null", "true found", "any null found"]]
    for model in "Logistic", "Linear", "StudentT", "Poisson", "Tweedie":
        name = model + ("Regression" if model[0] == "L" else "Regressor")
        for n_columns, count in (20, 200), (500, 20):
            means = _draws(_cover, count, name, n_columns).mean(axis=0).tolist()
            coverage = [means[at] / means[at + 2] if means[at + 2] else "" for at in range(2)]
            # Only the splits' p-values are meant to hold for all features at once.
            false = means[5] if n_columns > 20 else ""
            rows.append([model, n_columns, count, *coverage, means[4], false])
    return table(rows)


def _leverage(rng: np.random.Generator, n: int, p: int, share: float, kind: str) -> list[float]:
    X, truth = rng.normal(size=(n + 1000, p)), np.pad(2 * EFFECTS, (0, p - 5))
    y, n_bad = X @ truth + rng.normal(size=n + 1000), round(share * n)
    A, b = X[:n].copy(), y[:n].copy()
    if kind == "clustered":
        A[:n_bad] = 0.3 * A[:n_bad] + 5 * np.sign(truth + (truth == 0))
        b[:n_bad] = rng.normal(-10, 1, n_bad)
    else:
        A[:n_bad] = 6 * rng.normal(size=(n_bad, p))

    def error(predictions: np.ndarray) -> float:
        return float(np.sqrt(np.mean((predictions - y[n:]) ** 2)))

    ours = sk_snspp.SNSPPStudentTRegressor(alpha="auto", df="auto", standardize=True)
    clean = error(ours.fit(A[n_bad:], b[n_bad:]).predict(X[n:]))
    models = [clone(ours).set_params(trim=0.25, random_state=0), ours, HuberRegressor()]
    if n > p:
        models += [RANSACRegressor(random_state=0), TheilSenRegressor(max_subpopulation=1000)]
    errors = [error(model.fit(A, b).predict(X[n:])) for model in models]
    if n > p:
        coef = in_r("lmrob", A, b)
        errors.append(error(coef[0] + X[n:] @ coef[1:]))
    return [value / clean for value in errors]


def leverage() -> str:
    """Tabulate held-out errors over that of the fit to the good rows alone, as means of ten."""
    rows: list[list[Any]] = [
        ["table", "bad rows", "trim=0.25", "trim=0", "Huber", "RANSAC", "Theil-Sen", "lmrob"]
    ]
    for n, p in (400, 10), (100, 300):
        for share, kind in (0, ""), (0.2, "clustered"), (0.2, "scattered"):
            means = [
                f"{mean:.2f}" for mean in _draws(_leverage, 10, n, p, share, kind).mean(axis=0)
            ]
            rows.append([f"{n} x {p}", f"{share:.0%} {kind}", *means, *[""] * (6 - len(means))])
    return table(rows)


def rare_levels() -> str:
    """Tabulate the held-out D2 of gamma models of lognormal amounts, by one large category."""
    rows = [
        ["rows", "levels", "frequencies", "effects", "auto", "its levels", "search", "its levels"]
    ]
    for n_rows, n_levels, decay, effect in RARE_LEVELS:
        rng, found = np.random.default_rng(0), []
        chances = np.arange(1, n_levels + 1.0) ** -decay
        for _ in range(5):
            levels = rng.choice(n_levels, 6 * n_rows, p=chances / chances.sum())
            X = OneHotEncoder().fit_transform(levels[:, None])
            y = rng.lognormal(7 + effect * rng.normal(size=n_levels)[levels], 1.4)
            for kind in sk_snspp.SNSPPTweedieRegressor, sk_snspp.SNSPPTweedieRegressorCV:
                fit = kind(power=2, standardize=True).fit(X[:n_rows], y[:n_rows])
                found += [fit.score(X[n_rows:], y[n_rows:]), np.count_nonzero(fit.coef_)]
        means = np.reshape(found, (5, 4)).mean(axis=0).round(3).tolist()
        rows.append([n_rows, n_levels, "1 / rank" if decay else "even", effect, *means])
    return table(rows)
