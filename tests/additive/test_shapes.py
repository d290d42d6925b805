"""The shapes that a model can fit, and their bands."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import optimize, stats

from benchmarks.additive_curves import LOSSES, coverage
from sk_snspp import SNSPPAdditiveClassifier as Classifier
from sk_snspp import SNSPPAdditiveRegressor as Regressor
from sk_snspp import SNSPPLogisticRegressionCV
from sk_snspp._additive.axes import Axis
from sk_snspp._additive.smoothing import Residuals, Smooth, Smoother
from sk_snspp.plotting import EffectDisplay


def fitted(X, y, **options):
    return Regressor(random_state=0, **options).fit(X, y)


def test_a_time_stamp_has_seasons_in_its_local_time_and_they_forecast():
    rng = np.random.default_rng(0)
    when = pd.date_range("2015", "2018", freq="5h", tz="America/New_York")
    day = np.cos(2 * np.pi * when.hour / 24) * (when.day_of_week < 5)
    z = np.asarray(day + np.sin(2 * np.pi * when.day_of_year / 365))
    X, n = pd.DataFrame({"when": when}), 4000
    model = fitted(X[:n], z[:n] + rng.normal(size=n) / 3)
    assert {"when (day of year)", "when (hour) & when (weekday)"} <= set(model.terms_)
    assert np.mean((model.predict(X[n:]) - z[n:]) ** 2) < 0.01
    assert model.effect("when (hour) & when (weekday)").index[0] == (0, "Monday")
    EffectDisplay.from_estimator(model).figure_.canvas.draw()
    pyplot.close("all")


@pytest.mark.parametrize(
    ("periods", "freq", "expected"),
    [(120, "MS", {"day of year"}), (200, "D", {"weekday"}), (200, "h", {"hour"})],
)
def test_a_season_needs_span_and_resolution(periods, freq, expected):
    when = pd.date_range("2001", periods=periods, freq=freq)
    y = np.asarray((when.month == 7) + 1.0 * (when.day_of_week == 2) + (when.hour == 3))
    terms = fitted(pd.DataFrame({"t": when}), y, alpha=0.01, interactions=0).terms_
    assert {term[3:-1] for term in terms} - {""} == expected


def test_a_trend_joins_only_a_pair_that_is_named():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"t": pd.date_range("2020", periods=1000, freq="min"), "x": rng.normal(size=1000)}
    )
    y = X.x * np.linspace(-1, 1, 1000) + rng.normal(size=1000) / 10
    assert "t & x" not in fitted(X, y).terms_
    assert "t & x" in fitted(X, y, interactions=[("t", "x")]).terms_


@pytest.mark.parametrize(("spike", "share"), [(0, 0.95), (-999, 0.03), (-999, 0.4), (50, 0.3)])
def test_a_common_value_has_its_own_effect(spike, share):
    rng = np.random.default_rng(0)
    x = np.where(rng.random(4000) < share, spike, rng.uniform(1, 100, 4000))
    model = fitted(x[:, None], np.where(x == spike, -10, x / 50) + rng.normal(size=4000) / 3)
    new = np.array([spike, 5, 48, 52, 95])
    assert_allclose(model.predict(new[:, None]), [-10, *new[1:] / 50], atol=0.15)


def test_a_named_pair_keeps_its_levels_and_its_detail():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"hour": rng.integers(24, size=12_000), "shop": rng.integers(20, size=12_000)})
    z = 3.0 * (X.hour == X.shop)
    options = {"categorical_features": ["shop"], "interactions": [("hour", "shop")]}
    assert np.abs(fitted(X, z + rng.normal(size=len(z)) / 3, **options).predict(X) - z).max() < 0.5


@pytest.mark.parametrize("n", [50, 199, 200, 2000])
def test_a_curve_is_flat_beyond_its_rows_and_a_line_goes_on(n):
    x = np.linspace(0, 1, n)[:, None]
    y = x[:, 0] + np.random.default_rng(0).normal(size=n) / 1000
    assert_allclose(fitted(x, y).predict([[-5], [5]]), [0, 1], atol=0.02)
    assert_allclose(fitted(x, y, curves=False).predict([[-5], [5]]), [-5, 5], atol=0.05)


def test_under_a_log_link_the_parts_add_up_on_any_row():
    rng = np.random.default_rng(0)
    X = rng.uniform(-5, 5, (2000, 1)) + rng.uniform(-0.5, 0.5, (2000, 2))
    model = fitted(X, rng.poisson(np.exp(3 + X[:, 0] - X[:, 1])), loss="poisson")
    new = np.array([[0.3, 0], [4, -4], [1e9, -1e9]])
    assert_allclose(model.predict(new), np.exp(model.explain(new).sum(axis=1) + model.intercept_))


def test_a_variance_is_that_of_the_greatest_marginal_likelihood():
    rng, ones = np.random.default_rng(0), np.ones(300)
    codes = rng.integers(30, size=300)
    y = rng.normal(size=30)[codes] / 2 + rng.normal(size=300)
    y -= y.mean()
    smoother = Smoother(Residuals({0: codes}, -y[:, None], ones[:, None], ones, ones, 0, y @ y))
    term, same = Smooth((Axis(0, n_levels=30),), smoother), codes[:, None] == codes

    def likelihood(variance):
        return stats.multivariate_normal.logpdf(y, cov=smoother.phi * np.eye(300) + variance * same)

    smoother.refit(term)
    best = optimize.minimize_scalar(lambda v: -likelihood(v), bounds=(0, 2))
    assert term.gain == pytest.approx(-best.fun - likelihood(0), abs=0.3)


@pytest.mark.parametrize("loss", LOSSES)
def test_bands_cover_the_curves(loss):
    assert 0.92 <= coverage(loss, 400, n_draws=6) < 0.999


def test_reasons_are_the_largest_parts_with_their_cells():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(900, 3)), np.arange(900) + 100, list("abc"))
    y = X.a + X.b * X.c + rng.normal(size=900) / 3
    model = fitted(X, y)
    found, parts = model.reasons(X[:20], 2), model.explain(X[:20])
    assert list(found) == ["row", "term", "value", "effect"]
    for row, term, value, effect in found.itertuples(index=False):
        assert effect == parts.loc[row, term]
        assert abs(effect) >= np.sort(parts.loc[row].abs())[-2]
        assert_allclose(value, X.loc[row, term.split(" & ")])
    model = Classifier(random_state=0).fit(X, np.digitize(y, [-1, 1]))
    assert_allclose(model.reasons(X, 1)["class"], model.predict(X))


def test_a_job_past_the_limits_is_refused(monkeypatch):
    with pytest.raises(ValueError, match="at most 1,000 classes, but got 1,001"):
        Classifier().fit(np.zeros((3003, 1)), np.arange(3003) % 1001)
    with pytest.raises(ValueError, match="at most 100,000 columns"):
        Regressor().fit(np.zeros((2, 100_001)), [0, 1])
    monkeypatch.setattr("sk_snspp._selection.search.Search._bytes_per_coef", 2**58)
    with pytest.raises(ValueError, match=r"2 columns and 3 classes needs about .* GiB"):
        SNSPPLogisticRegressionCV().fit(np.eye(30, 2), np.arange(30) % 3)


def test_scattered_rows_of_one_event_are_not_learnt_by_heart():
    rng = np.random.default_rng(0)
    events = rng.integers(600, size=2000)
    when = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(10**6, size=1200), "min")
    model = fitted(pd.DataFrame({"t": when[events]}), rng.normal(size=600)[events])
    assert model.predict(pd.DataFrame({"t": when[600:]})).var() < 0.03
