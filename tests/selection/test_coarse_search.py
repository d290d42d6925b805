"""On a large table, a search interpolates between fits at halvings of the strength."""

import numpy as np
import pytest
from sklearn.base import clone

import sk_snspp
from sk_snspp._selection import search
from sk_snspp._selection.candidates import Knots, halvings


def table(name, n=10_000, p=100):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    z = X[:, :10] @ rng.normal(size=10) / 6
    noisy = {"Logistic": z + rng.logistic(size=n) > 0, "Poisson": rng.poisson(np.exp(z))}
    return X, noisy.get(name, z + rng.standard_t(4, n))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("LogisticRegression", {"scoring": "neg_log_loss"}),
        ("LogisticRegression", {"scoring": "roc_auc", "l1_ratios": [0.5, 1]}),
        ("PoissonRegressor", {"second_stage": "relaxed"}),
        ("LinearRegression", {"second_stage": "adaptive"}),
        ("StudentTRegressor", {}),
    ],
)
def test_scores_are_those_of_exact_fits(name, options, monkeypatch):
    X, y = table(name.partition("Regress")[0])
    coarse = getattr(sk_snspp, f"SNSPP{name}CV")(alphas=20, cv=3, random_state=0, **options)
    exact = clone(coarse)
    coarse.fit(X, y)
    # The same grids, with a fit at every point.
    monkeypatch.setattr(search.Stage, "_knots_of", lambda *_: None)
    exact.fit(X, y)
    means = [model.scores_.mean(axis=0) for model in (coarse, exact)]
    assert not np.array_equal(*means, equal_nan=True)
    at = coarse.alphas_ == coarse.alpha_
    # The standard error of a score, on these rows.
    error = exact.scores_[:, at].std(ddof=1) / 3**0.5
    assert np.nanmax(means[1]) - means[1][at].max() < error / 2
    if "second_stage" not in options:
        np.testing.assert_allclose(means[0][:, 10:], means[1][:, 10:], atol=np.ptp(means[1]) / 20)
    assert coarse.status_ == "converged"


def test_a_small_table_is_fitted_at_every_strength(monkeypatch):
    monkeypatch.setattr(Knots, "at", None)
    X, y = table("Poisson", n=search._MANY_ROWS - 1)
    assert np.isfinite(sk_snspp.SNSPPPoissonRegressorCV(cv=2).fit(X, y).scores_).all()


def test_knots_interpolate_linearly_and_keep_infinities():
    knots = Knots([], [])
    for alpha in halvings(8, 2):
        knots.add(alpha, {"coef_": np.array([[alpha**2, np.inf]])})
    found = knots.at(np.array([9, 8, 5, 3, 1]))["coef_"]
    np.testing.assert_array_equal(found, np.c_[[64, 64, 28, 10, 4], np.full(5, np.inf)])
    assert knots.n_covered(np.array([8, 2, 1.9])) == 2


def test_a_fold_that_was_cut_short_does_not_limit_the_choice():
    table = np.array([[-3.0, -2, -1], [-3, np.nan, np.nan]])[None].repeat(2, axis=0)
    search._keep_furthest(table)
    assert search.Choice.of(table[0][:, None]).best == 2
