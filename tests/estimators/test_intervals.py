"""Prediction intervals cover new rows, everywhere in the range of the predictions."""

import pickle

import dask.array as da
import numpy as np
import pytest
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sk_snspp import (
    SNSPPAdditiveRegressor,
    SNSPPLinearRegression,
    SNSPPLinearRegressionCV,
    SNSPPPoissonRegressor,
    SNSPPTweedieRegressor,
)
from tests.support import MEAN_CV, MEANS, QUANTILE, each, make
from tests.test_persistence import stored


def covered(model, X, y, coverage=0.9, **offset):
    lower, upper = model.predict_interval(X, coverage, **offset).T
    return (lower <= y) & (y <= upper)


def growing(n, p=5, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, 3 * X[:, 0] + np.exp(X[:, 0] / 2) * (rng.gamma(2, size=n) - 2)


@pytest.mark.parametrize(
    "model",
    [SNSPPLinearRegression(), SNSPPLinearRegressionCV(), QUANTILE()]
    + [
        SNSPPAdditiveRegressor(loss=loss, random_state=0) for loss in ("squared_error", "student_t")
    ],
    ids=repr,
)
@pytest.mark.parametrize("coverage", [0.5, 0.9])
def test_every_fifth_is_covered_under_skewed_noise_that_grows(model, coverage):
    X, y = growing(20_000, seed=1)
    hits = covered(clone(model).fit(*growing(3000)), X, y, coverage)
    assert hits.mean() == pytest.approx(coverage, abs=0.025)
    by_fifth = hits[X[:, 0].argsort()].reshape(5, -1).mean(axis=1)
    np.testing.assert_allclose(by_fifth, coverage, atol=0.07)


@pytest.mark.parametrize(
    ("n", "p", "options"),
    [
        (25, 3, {}),
        (60, 30, {"alpha": 0}),
        (80, 400, {}),
        (80, 400, {"l1_ratio": 0, "alpha": 0.3}),
        (80, 400, {"l1_ratio": 0, "alpha": 10}),
        (100, 3, {"l1_ratio": 0, "alpha": 1e4}),
    ],
)
def test_a_fit_that_is_close_to_its_few_rows_still_covers_new_ones(n, p, options):
    rng, hits = np.random.default_rng(0), []
    for _ in range(30):
        X = rng.normal(size=(n + 300, p))
        y = X[:, :3].sum(axis=1) + rng.normal(size=n + 300)
        hits.append(covered(SNSPPLinearRegression(**options).fit(X[:n], y[:n]), X[n:], y[n:]))
    assert 0.86 <= np.mean(hits) <= 0.95


@pytest.mark.parametrize("form", ["offset", "rate"])
@pytest.mark.parametrize("model", [SNSPPPoissonRegressor(), SNSPPAdditiveRegressor(loss="poisson")])
def test_counts_get_the_negative_binomial_quantiles_of_their_exposure(model, form):
    rng = np.random.default_rng(0)
    X, exposure = rng.normal(size=(5000, 2)), rng.lognormal(size=5000)
    means = exposure * np.exp(2 + X[:, 0] / 2)
    y, model = rng.negative_binomial(3, 3 / (3 + means)), clone(model).set_params(random_state=0)
    if form == "offset":
        model.fit(X, y, offset=np.log(exposure))
    else:
        with pytest.raises(ValueError, match="fitted to rates"):
            model.fit(X, y / exposure, exposure).predict_interval(X)
    found = model.predict_interval(X, 0.9, offset=np.log(exposure))
    expected = np.transpose(stats.nbinom.interval(0.9, 3, 3 / (3 + means)))
    assert abs(found - expected).mean() < 0.05 * expected.mean()


def test_frequencies_count_as_repeated_rows():
    for cls in MEANS:
        X, y = make(cls, 600)
        counts, model = np.arange(600) % 3 + 1, cls(alpha=0.01, weight_type="frequency")
        found = model.fit(X, y, counts).predict_interval(X, 0.8)
        expected = model.fit(X.repeat(counts, axis=0), y.repeat(counts)).predict_interval(X, 0.8)
        assert abs(found - expected).mean() < 0.02 * np.diff(expected).mean()


@pytest.mark.parametrize(
    "cls", [SNSPPLinearRegression, SNSPPTweedieRegressor, SNSPPPoissonRegressor]
)
def test_amounts_get_no_negative_bound(cls):
    X, y = make(SNSPPTweedieRegressor, 6000)
    model = cls().fit(X[:2000], y[:2000])
    assert model.predict_interval(X, 0.999).min() == 0
    assert 0.88 <= covered(model, X[2000:], y[2000:]).mean() <= 0.95


def test_a_falling_trend_may_go_below_zero():
    X = np.arange(100.0)[:, None]
    model = SNSPPLinearRegression(alpha=0).fit(X, 150 - X[:, 0] + np.sin(X[:, 0]))
    ((lower, upper),) = model.predict_interval([[200]])
    assert -52 < lower < -50 < upper < -48


@each([*MEANS, *MEAN_CV, QUANTILE])
def test_intervals_are_nested_and_the_same_for_any_storage_and_order(cls):
    X, y = make(cls, 400)
    model = cls(tol=1e-9, alphas=[0.01]) if cls in MEAN_CV else cls(tol=1e-9)
    ends = np.array([model.fit(X, y).predict_interval(X, c) for c in (0.1, 0.9, 0.99, 0.99999)])
    assert (np.diff(ends, axis=0) * [-1, 1] >= 0).all()
    tables = [(sparse.csr_array(X), y), (da.from_array(X, chunks=(150, 8)), y)]
    for given in tables + [(X[::-1], y[::-1])] * (cls not in MEAN_CV):
        found = model.fit(*given).predict_interval(da.from_array(X, chunks=(90, 8)), 0.9)
        np.testing.assert_allclose(found.compute(), ends[1], atol=0.01)


def test_intervals_follow_the_unit_of_y():
    X, y = growing(500)
    model = SNSPPLinearRegression(tol=1e-10)
    expected = model.fit(X, y).predict_interval(X)
    np.testing.assert_allclose(model.fit(X, 1e-9 * y).predict_interval(X), 1e-9 * expected, 1e-3)


def test_what_is_stored_is_small():
    assert len(pickle.dumps(SNSPPLinearRegression().fit(*growing(100_000)))) < 6000


def test_a_model_without_intervals_says_why():
    X, y = growing(200, 300)
    with pytest.raises(NotFittedError):
        SNSPPLinearRegression().predict_interval(X)
    old = next(model for model, *_ in stored(5) if type(model) is SNSPPPoissonRegressor)
    for model, cause in [
        (SNSPPLinearRegression(alpha=0).fit(X, y), "passes through"),
        (SNSPPLinearRegression().fit(X, y).partial_fit(X, y), "partial_fit"),
        (SNSPPAdditiveRegressor(alpha=1e-6, interactions=0).fit(X[:20], y[:20]), "passes through"),
        (old, r"before 0\.5"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model.predict_interval(X)
    with pytest.raises(ValueError, match="between 0 and 1"):
        SNSPPLinearRegression().fit(X, y).predict_interval(X, 95)
