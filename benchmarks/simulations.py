"""Simulations with a known truth, which `benchmarks.quality` runs."""

import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from joblib import Parallel, delayed
from scipy import signal, special, stats
from sklearn.base import clone
from sklearn.linear_model import HuberRegressor, RANSACRegressor, TheilSenRegressor
from sklearn.preprocessing import OneHotEncoder

import sk_snspp
from sk_snspp._inference import selection as double_selection
from sk_snspp._inference.selection import by_promise
from sk_snspp.inference import coef_table, summary

from .harness import table

# Five true effects, of which the weakest is hard to find in 300 rows.
EFFECTS = np.array([1.5, -1.0, 0.8, -0.6, 0.4])
# Rows, levels, the power of the rank by which their frequencies fall, and their effects' size.
RARE_LEVELS = [(10_000, 500, 0, 0), (10_000, 500, 0, 0.3), (10_000, 500, 0, 1), (2000, 1500, 0, 0)]
RARE_LEVELS += [(5000, 1000, 1, 0.5)]
MODELS = {
    "logistic": sk_snspp.SNSPPLogisticRegression(C=1),
    "linear": sk_snspp.SNSPPLinearRegression(alpha=0.1),
    "Poisson": sk_snspp.SNSPPPoissonRegressor(alpha=0.1),
    "Tweedie": sk_snspp.SNSPPTweedieRegressor(alpha=0.1),
    "Student-t": sk_snspp.SNSPPStudentTRegressor(alpha=0.01),
    'Student-t, df="auto"': sk_snspp.SNSPPStudentTRegressor(alpha=0.01, df="auto"),
}
N_WATCHED = 13
CLUSTER_SIZES = [3, 4, 5, 6, 8, 10, 12, 15, 20, 30, 45, 82]
# Rows and columns.
DESIGNS = {"small": (30, 4), "wide": (60, 12), "plain": (200, 5), "leverage": (100, 4)}
DESIGNS |= {"weighted": (100, 4), "aggregated": (40, 4), "clustered": (sum(CLUSTER_SIZES), 4)}
DESIGNS |= {"unbalanced": (150, 6), "panel": (150, 31), "two-way": (400, 4)}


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
        model = sk_snspp.SNSPPLogisticRegressionCV(second_stage=stage, standardize=False, cv=5)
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


def _outcomes(
    rng: np.random.Generator, model: str, X: np.ndarray, z: np.ndarray, clusters: Any = None
) -> np.ndarray:
    """Draw y with heavy tails, noise that grows with the first column, or overdispersion."""
    normal = rng.normal(size=len(z))
    if clusters is not None:
        # A copula ties a cluster's rows together, and leaves each row's own law as it is.
        shared = [rng.normal(size=way.max() + 1)[way] for way in np.atleast_2d(clusters.T)]
        normal = 0.7**0.5 * normal + (0.3 / len(shared)) ** 0.5 * sum(shared)
    chances = special.ndtr(normal)
    if model == "logistic":
        return z + special.logit(chances) > 0
    if model == "linear":
        return z + normal * (1 + abs(X[:, 0])) / 2
    if model.startswith("Student-t"):
        return z + special.stdtrit(2, chances)
    counts = stats.nbinom.ppf(chances, 4, 4 / (4 + np.exp(z)))
    return counts if model == "Poisson" else rng.gamma(2 * counts, 0.5)


def cover_full(rng: np.random.Generator, model: str, design: str) -> list[float]:
    """Return whether a full fit's intervals hold; one that is missing does not.

    They are for the first coefficient, all on average, a new row's mean, and a joint test.
    """
    n, p = DESIGNS[design]
    X, truth = rng.normal(size=(n, p)), np.pad([0.8, -0.6], (0, p - 2))
    weights = clusters = None
    estimator = clone(MODELS[model]).set_params(weight_type="relative")
    if design == "leverage":
        X[:, 0] = rng.lognormal(size=n) / 6
    elif design == "weighted":
        weights = rng.lognormal(size=n)
    elif design == "clustered":
        clusters = np.arange(12).repeat(CLUSTER_SIZES)
        X[:, 0], X[:, 2] = rng.normal(size=(2, 12))[:, clusters]
    elif design == "unbalanced":
        X[:, 2:] = np.arange(n)[:, None] // 8 == np.arange(p - 2)
    elif design == "panel":
        X[:, 2:] = np.arange(n)[:, None] // 5 == np.arange(p - 2)
        truth[2:] = rng.normal(size=p - 2) / 2
        X[:, 0] = X[:, 0] / 2 + X[:, 2:] @ truth[2:]
    elif design == "two-way":
        clusters = np.c_[np.divmod(np.arange(n), 20)]
        X[:, 0] = (X[:, 0] + rng.normal(size=(20, 2))[clusters, [0, 1]].sum(axis=1)) / 3**0.5
    elif design == "aggregated":
        sizes = np.ceil(10 * rng.lognormal(size=n)).astype(int)
        X = X.repeat(sizes, axis=0)
    y = _outcomes(rng, model, X, X @ truth, clusters)
    if design == "aggregated" and model == "logistic":
        cells, weights = np.unique(np.c_[X, y], axis=0, return_counts=True)
        X, y, estimator.weight_type = cells[:, :-1], cells[:, -1], "frequency"
    elif design == "aggregated":
        firsts = sizes.cumsum() - sizes
        X, y, weights = X[firsts], np.add.reduceat(y, firsts) / sizes, sizes
    estimator.set_params(feature_groups=np.minimum(np.arange(p), 2))
    try:
        found = summary(estimator, X, y, weights, clusters=clusters, method="full")
    except ValueError:
        return [0.0] * 4
    covers = ((found.coefs.lower[1:] <= truth) & (truth <= found.coefs.upper[1:])).to_numpy()
    # A panel's effects are only controls.
    covers = covers[: 2 if design == "panel" else p]
    row = X[rng.integers(len(X))]
    link = {"logistic": special.expit, "Poisson": np.exp, "Tweedie": np.exp}.get(model, float)
    ((lower, upper),) = found.mean_interval(row[None])
    keeps_null = found.terms.p_value.iloc[-1] >= 0.05
    return [covers[0], covers.mean(), lower <= link(row @ truth) <= upper, keeps_null]


def _watched(*arguments: Any) -> np.ndarray:
    """Estimate only the first columns and the most promising, to save time.

    No column's estimate depends on which others are estimated. But a false discovery among the
    rest goes unseen, so the share of draws with one is a lower bound.
    """
    return np.union1d(np.arange(N_WATCHED), by_promise(*arguments)[:N_WATCHED])


def cover_wide(rng: np.random.Generator, model: str, design: str) -> list[float]:
    """Return the coverage of the first coefficient, the true and the null ones; and what is found.

    In the confounded design, three columns drive the first strongly and y weakly.
    """
    clusters = np.arange(40).repeat(6) if design == "clustered" else None
    X, unit = rng.normal(size=(240, 300)), 1 if model == "logistic" else 0.5
    truth = unit * np.pad(EFFECTS, (0, 295))
    if design == "confounded":
        X[:, 0], truth[5:8] = (X[:, 0] + X[:, 5:8].sum(axis=1)) / 2, unit * 0.2
        truth[0] = unit * 0.5
    elif design == "correlated":
        X = signal.lfilter([0.75**0.5], [1, -0.5], X)
    y = _outcomes(rng, model, X, X @ truth, clusters)
    with mock.patch.object(double_selection, "by_promise", _watched):
        found = coef_table(MODELS[model], X, y, clusters=clusters, random_state=0)[1:]
    covers = ((found.lower <= truth) & (truth <= found.upper)).to_numpy()
    is_found = found.p_value.to_numpy() < 0.05
    shares = covers[0], covers[:5].mean(), covers[8:N_WATCHED].mean()
    return [*shares, is_found[:5].sum(), is_found[8:].any()]


def inference() -> str:
    """Tabulate the coverage of 95% intervals from full fits, by design."""
    full = np.array(
        [[_draws(cover_full, 1000, m, d).mean(axis=0) for d in DESIGNS] for m in MODELS]
    )
    # With five rows to a dummy a logistic fit is biased, and "auto" does not take it.
    full[0, list(DESIGNS).index("panel")] = np.nan
    rows = [[design, *(f"{v:.3f}" for v in full[:, at, 1])] for at, design in enumerate(DESIGNS)]
    is_null = [design != "panel" for design in DESIGNS]
    for name, at in ("first", 0), ("mean", 2), ("joint test", 3):
        rows.append([name, *(f"{v:.3f}" for v in full[:, is_null, at].mean(axis=1))])
    return table([["design", *MODELS], *rows])


def wide_inference() -> str:
    """Tabulate the same for 240 x 300, with what is found."""
    rows = [["model", "design", "first", "true", "null", "true found", "any null found"]]
    for model in [name for name in MODELS if "auto" not in name]:
        for design in "confounded", "correlated", "clustered":
            means = _draws(cover_wide, 300, model, design).mean(axis=0)
            rows.append([model, design, *(f"{value:.3f}" for value in means)])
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

    ours = sk_snspp.SNSPPStudentTRegressor()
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
                fit = kind(power=2).fit(X[:n_rows], y[:n_rows])
                found += [fit.score(X[n_rows:], y[n_rows:]), np.count_nonzero(fit.coef_)]
        means = np.reshape(found, (5, 4)).mean(axis=0).round(3).tolist()
        rows.append([n_rows, n_levels, "1 / rank" if decay else "even", effect, *means])
    return table(rows)
