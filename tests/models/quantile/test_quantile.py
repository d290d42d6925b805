"""Quantile regression, against scikit-learn's linear program."""

import dask.array as da
import numpy as np
import pytest
from scipy import optimize, sparse, special, stats
from sklearn.base import clone
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import d2_pinball_score, mean_pinball_loss

from sk_snspp import (
    SNSPPAdditiveRegressor,
    SNSPPQuantileRegressor,
    SNSPPQuantileRegressorCV,
    quantile_path,
)
from sk_snspp.inference import coef_table

each_quantile = pytest.mark.parametrize("quantile", [0.05, 0.5, 0.9])
KINDS = "normal", "cauchy", "growing", "tied", "zeros", "precise", "gross"


def table(kind="normal", n=600, p=6):
    rng = np.random.default_rng(0)
    X, noise = rng.normal(size=(n, p)), rng.normal(size=n)
    z = X[:, :3] @ [1, -2, 0.5]
    return X, {
        "normal": z + noise,
        "cauchy": z + rng.standard_cauchy(n),
        "growing": z + noise * np.exp(X[:, 0]),
        "tied": np.round(z / 2 + noise),
        "zeros": np.maximum(z + noise, 0),
        "precise": z + 1e-3 * noise,
        "gross": np.where(np.arange(n) % 101, z + noise, 1e9),
    }[kind]


@each_quantile
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("alpha", [0, 0.01])
def test_the_fit_is_as_good_as_the_linear_programs(kind, quantile, alpha):
    X, y = table(kind)
    ours, exact = (
        cls(quantile=quantile, alpha=alpha).fit(X, y)
        for cls in (SNSPPQuantileRegressor, QuantileRegressor)
    )
    # Moving y nearer to the fits, on the same side, changes both losses by one constant.
    near = y.clip(-30, 30)
    a, b = (
        mean_pinball_loss(near, m.predict(X), alpha=quantile) + alpha * abs(m.coef_).sum()
        for m in (ours, exact)
    )
    assert a <= 1.003 * b
    residuals, reach = y - ours.predict(X), 5 * ours.bandwidth_ * (kind in ("tied", "zeros"))
    assert np.mean(residuals < -reach) - 0.01 <= quantile <= np.mean(residuals <= reach) + 0.01


@each_quantile
@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
def test_the_gap_bounds_the_distance_to_the_optimum(quantile, l1_ratio):
    X, y = table(n=200)
    rng = np.random.default_rng(1)
    weights, offset = rng.uniform(0.5, 2, 200), 3 + rng.normal(size=200)
    model = SNSPPQuantileRegressor(quantile=quantile, alpha=0.02, l1_ratio=l1_ratio, tol=0.02)
    model.fit(X, y + offset + 50, weights, offset=offset)
    h, ridge = model.bandwidth_, 0.02 * (1 - l1_ratio) / model.spread_

    def objective(v):
        w = v[:6] - v[6:12]
        r = y + 50 - X @ w - v[12]
        losses = quantile * r + h * np.logaddexp(0, -r / h)
        slopes = (special.expit(-r / h) - quantile) * weights / weights.sum()
        pull = X.T @ slopes + ridge * w
        value = np.average(losses, weights=weights) + ridge / 2 * w @ w
        gradient = np.r_[pull + 0.02 * l1_ratio, 0.02 * l1_ratio - pull, slopes.sum()]
        return value + 0.02 * l1_ratio * v[:12].sum(), gradient

    start = np.r_[model.coef_.clip(0), (-model.coef_).clip(0), model.intercept_]
    bounds, options = [(0, None)] * 12 + [(None, None)], {"ftol": 1e-15, "gtol": 1e-10}
    least = optimize.minimize(objective, start, jac=True, bounds=bounds, options=options).fun
    assert 0 <= objective(start)[0] - least <= model.dual_gap_ <= 0.02 * model.objective_


@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e9, 0), (1, 1e8), (-3, 5)])
def test_the_fit_follows_the_unit_and_origin_of_y(l1_ratio, unit, origin):
    X, y = table()
    model = SNSPPQuantileRegressor(quantile=0.9, l1_ratio=l1_ratio)
    other = clone(model).set_params(quantile=0.9 if unit > 0 else 0.1).fit(X, unit * y + origin)
    expected = model.fit(X, y).predict(X)
    np.testing.assert_allclose((other.predict(X) - origin) / unit, expected, atol=5e-3)


@pytest.mark.parametrize("quantile", [0, 1, -0.1, 50, "median", np.nan, [0.1, 0.9]])
@pytest.mark.parametrize(
    "model", [SNSPPQuantileRegressor(), SNSPPAdditiveRegressor(loss="quantile")]
)
def test_a_quantile_outside_its_range_is_refused(model, quantile):
    with pytest.raises(ValueError, match=r"quantile.*between 0 and 1"):
        clone(model).set_params(quantile=quantile).fit(*table())


def test_sparse_dask_and_counted_rows_give_the_same_fit():
    X, y = table()
    counts = np.arange(600) % 3 + 1
    model = SNSPPQuantileRegressor(quantile=0.8, tol=1e-9, weight_type="frequency")
    expected = clone(model).fit(X.repeat(counts, axis=0), y.repeat(counts)).coef_
    for given in X, sparse.csr_array(X), da.from_array(X, chunks=(250, 6)):
        np.testing.assert_allclose(model.fit(given, y, counts).coef_, expected, atol=1e-4)


def test_groups_and_signs_hold():
    model = SNSPPQuantileRegressor(alpha=0.04, feature_groups=[0, 0, 1, 1, 2, 2])
    assert (model.fit(*table()).coef_ != 0).tolist() == [True] * 4 + [False] * 2
    assert SNSPPQuantileRegressor(positive=True).fit(*table()).coef_[1] == 0


@pytest.mark.parametrize("order", ["shuffled", "sorted", "after fit"])
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_a_stream_ends_near_a_fit(order, l1_ratio):
    X, y = table("growing", 48_000)
    stream = SNSPPQuantileRegressor(quantile=0.9, l1_ratio=l1_ratio, random_state=0)
    fit = clone(stream).fit(X, y)
    for at, rows in enumerate(np.split(y.argsort() if order == "sorted" else np.arange(48_000), 8)):
        (stream.fit if order == "after fit" and not at else stream.partial_fit)(X[rows], y[rows])
    assert stream.score(X, y) > fit.score(X, y) - 0.002
    assert np.mean(y < stream.predict(X)) == pytest.approx(0.9, abs=0.005)


def test_a_stream_with_a_given_step_finds_the_quantile():
    X, y = table(n=20_000)
    stream = SNSPPQuantileRegressor(quantile=0.9, step_size=lambda k: 20 / (1 + k), alpha=0)
    for rows in np.split(np.arange(20_000), 100):
        stream.partial_fit(X[rows], y[rows])
    assert np.mean(y < stream.predict(X)) == pytest.approx(0.9, abs=0.01)


def test_a_path_and_a_search_agree_with_single_fits():
    X, y = table()
    path = quantile_path(X, y, alphas=4, quantile=0.2, tol=1e-10)
    assert not path.coefs[0].any()
    for alpha, coef in zip(path.alphas, path.coefs, strict=True):
        model = SNSPPQuantileRegressor(quantile=0.2, alpha=alpha, tol=1e-10).fit(X, y)
        np.testing.assert_allclose(coef, model.coef_, atol=1e-4)
    split = np.arange(400), np.arange(400, 600)
    search = SNSPPQuantileRegressorCV(quantile=0.2, alphas=[0.01], cv=[split], tol=1e-10).fit(X, y)
    fold = SNSPPQuantileRegressor(**search.best_params_, tol=1e-10).fit(X[:400], y[:400])
    expected = mean_pinball_loss(y[400:], fold.predict(X[400:]), alpha=0.2)
    assert search.scores_.item() == pytest.approx(-expected, rel=1e-5)
    assert fold.score(X, y) == pytest.approx(d2_pinball_score(y, fold.predict(X), alpha=0.2))


@each_quantile
def test_an_additive_model_finds_a_quantile_that_bends(quantile):
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (4000, 2))
    center, width = np.sin(2 * X[:, 0]), 0.2 + X[:, 1] ** 2 / 4
    model = SNSPPAdditiveRegressor(loss="quantile", quantile=quantile, random_state=0)
    errors = model.fit(X, rng.normal(center, width)).predict(X) - stats.norm.ppf(
        quantile, center, width
    )
    assert np.mean(abs(errors) / width) < 0.2


def test_inference_is_refused():
    with pytest.raises(TypeError, match="quantile model gets no p-values"):
        coef_table(SNSPPQuantileRegressor(), *table())


def test_a_quantile_beside_another_loss_is_refused():
    with pytest.raises(ValueError, match="unless loss='quantile'"):
        SNSPPAdditiveRegressor(quantile=0.9).fit(*table())
