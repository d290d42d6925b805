"""Least squares agrees with scikit-learn, and its defaults need no tuning."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_diabetes
from sklearn.linear_model import ElasticNet, LassoCV, lasso_path
from sklearn.preprocessing import scale

from sk_snspp import SNSPPLinearRegression as Linear
from sk_snspp import SNSPPLinearRegressionCV, linear_path
from tests.support import assert_same_model, make, real_table


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("shape", [(200, 10), (30, 80)])
@pytest.mark.parametrize("options", [{"l1_ratio": 1}, {"l1_ratio": 0.3, "positive": True}])
def test_coefficients_match_elastic_net(layout, shape, options):
    X, y = make(Linear, *shape, density=0.5)
    weights = np.arange(len(y)) % 3 + 0.5
    expected = ElasticNet(alpha=0.05, tol=1e-14, max_iter=10**5, **options).fit(X, y, weights)
    model = Linear(alpha=0.05, tol=1e-13, **options).fit(layout(X), y, weights)
    assert_same_model(model, expected, atol=1e-6)
    assert model.score(X, y) == pytest.approx(expected.score(X, y))


def test_a_wide_lasso_that_nearly_interpolates():
    X, y = make(Linear, 40, 300)
    path = linear_path(X, y, eps=1e-6, alphas=30, fit_intercept=False)
    coefs = lasso_path(X, y, alphas=path.alphas[:12], tol=1e-12, max_iter=10**5)[1]
    best = (((X @ coefs).T - y) ** 2).mean(axis=1) / 2
    best += path.alphas[:12] * abs(coefs).sum(axis=0)
    assert (path.objectives[:12] - best <= path.dual_gaps[:12] + 1e-12).all()
    assert set(path.statuses) == {"converged"}
    cold = Linear(alpha=path.alphas[-1], fit_intercept=False).fit(X, y)
    assert cold.objective_ == pytest.approx(path.objectives[-1], rel=2e-4)


def test_the_search_scores_as_lasso_cv_does():
    X, y = load_diabetes(return_X_y=True)
    expected = LassoCV(alphas=np.geomspace(1, 1e-3, 12), tol=1e-12, max_iter=10**5).fit(X, y)
    model = SNSPPLinearRegressionCV(alphas=expected.alphas_, cv=5, tol=1e-12).fit(X, y)
    np.testing.assert_allclose(-model.scores_[:, 0].T, expected.mse_path_, rtol=1e-6)
    assert model.alpha_ == expected.alpha_


def test_the_automatic_alpha_follows_the_unit_and_the_noise_of_y():
    X, y = load_diabetes(return_X_y=True)
    model, scaled = (Linear(standardize=True).fit(X, unit * y) for unit in (1, 1e6))
    assert scaled.alpha_ == pytest.approx(1e6 * model.alpha_)
    fitted = model.predict(X)
    quiet = Linear(standardize=True).fit(X, fitted + (y - fitted) / 100)
    assert quiet.alpha_ == pytest.approx(model.alpha_ / 100, rel=0.3)


@pytest.mark.parametrize("l1_ratio", [0, 0.5])
def test_an_automatic_ridge_is_not_swamped_by_the_unit_of_y(l1_ratio):
    X, y = load_diabetes(return_X_y=True)
    assert Linear(l1_ratio=l1_ratio).fit(scale(X), 1e6 * y).score(scale(X), 1e6 * y) > 0.5


def test_a_mean_far_above_the_spread():
    X, y = make(Linear)
    near, far = (Linear(alpha=0.01, tol=1e-6).fit(X, y + shift) for shift in (0, 1e7))
    np.testing.assert_allclose(far.coef_, near.coef_, atol=1e-4)


def test_a_standardised_lasso_matches_glmnet():
    """The values are glmnet 4.1's, at lambda=0.5 and thresh=1e-16."""
    model = Linear(alpha=0.5, standardize=True, tol=1e-13)
    model.fit(*real_table("datasets/stackloss", "stack.loss"))
    expected = [-46.54463, 0.63979, 1.20438, 0]
    np.testing.assert_allclose([model.intercept_, *model.coef_], expected, atol=2e-5)
