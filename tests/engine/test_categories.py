"""The preconditioners for dummies, and for full columns among them."""

import numpy as np
import pytest
from scipy import sparse, special
from sklearn import config_context
from sklearn.preprocessing import OneHotEncoder, normalize

from benchmarks.regression_cases import nested
from sk_snspp import SNSPPLogisticRegression
from sk_snspp._engine.kernels.clock import Clock
from sk_snspp._engine.matrices import as_matrix
from sk_snspp._engine.newton import design_of


def dummies(n, sizes, rng):
    return OneHotEncoder().fit_transform(rng.integers(sizes, size=(n, len(sizes))))


def test_a_run_is_a_category():
    X = dummies(500, [3, 2, 6], np.random.default_rng(0))
    design = design_of(as_matrix(sparse.csc_array(X)), 1, Clock())
    np.testing.assert_array_equal(design.runs(), np.repeat([0, 3, 5], [3, 2, 6]))


@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("n_full", [0, 30])
def test_the_optimality_conditions_hold_without_a_factor(l1_ratio, n_full):
    rng, n = np.random.default_rng(0), 8000
    full = rng.normal(size=(n, n_full)) + 3 * rng.normal(size=(n, 1))
    X = sparse.hstack([full, dummies(n, [2, 30, 800], rng)], "csr")
    y = X @ rng.normal(size=X.shape[1]) / 3 + rng.logistic(size=n) > 0
    # A ridge's gap is quadratic in the gradient, and a lasso's linear.
    tol = 1e-6 if l1_ratio else 1e-10
    with config_context(working_memory=0.1):
        model = SNSPPLogisticRegression(C=1, l1_ratio=l1_ratio, tol=tol, random_state=0).fit(X, y)
    w, slopes = model.coef_[0], special.expit(model.decision_function(X)) - y
    gradient = X.T @ slopes + (1 - l1_ratio) * w
    assert abs(slopes.sum()) < 1e-3
    assert np.abs(gradient + l1_ratio * np.sign(w))[w != 0].max() < 1e-2
    assert np.abs(gradient).max() < l1_ratio + 1e-2


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_nearly_separable_classes_of_rare_words(l1_ratio):
    """Most rows are flat and a few misfitted, which sends a plain Newton step far too far."""
    rng, n, n_words = np.random.default_rng(0), 2000, 1500
    y, rates = (
        rng.integers(5, size=n),
        rng.lognormal(0, 1, (5, n_words)) / np.arange(5, n_words + 5),
    )
    X = normalize(sparse.csr_array(rng.poisson(3 * rates[y]), dtype=float))
    tol = 1e-6 if l1_ratio else 1e-10
    with config_context(working_memory=1):
        model = SNSPPLogisticRegression(C=100, l1_ratio=l1_ratio, tol=tol, random_state=0).fit(X, y)
    w, slopes = model.coef_.T, 100 * (model.predict_proba(X) - np.eye(5)[y])
    gradient = X.T @ slopes + (1 - l1_ratio) * w
    assert np.abs(gradient + l1_ratio * np.sign(w))[w != 0].max() < 1e-2
    assert np.abs(gradient).max() < l1_ratio + 1e-2


def many_classes(n_classes, n=20_000, sizes=(3, 30, 300, 2000)):
    """Return dummies with rare levels, and classes that depend on all of them."""
    rng = np.random.default_rng(0)
    X = OneHotEncoder().fit_transform((sizes * rng.random((n, len(sizes))) ** 2).astype(int))
    z = X @ rng.normal(size=(X.shape[1], n_classes)) / 2
    return X, (z + rng.gumbel(size=z.shape)).argmax(axis=1)


def test_a_feature_with_a_class_held_at_zero_does_not_slow_the_solver():
    X, y = many_classes(5, 30_000, (2, 3, 5, 10, 30, 100, 300, 1000, 3000))
    model = SNSPPLogisticRegression(random_state=0).fit(X, y)
    assert model.history_["newton_iterations"].sum() <= 20


@pytest.mark.parametrize("n_classes", [3, 6, 11])
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_products_by_short_rows_give_newtons_steps(n_classes, l1_ratio):
    X, y = many_classes(n_classes)
    tol, weights = 1e-6 if l1_ratio else 1e-10, np.resize([1, 2, 0.5], len(y))
    model = SNSPPLogisticRegression(C=1, l1_ratio=l1_ratio, tol=tol, random_state=0).fit(
        X, y, weights
    )
    # A wrong product would reach the same optimum, but not in so few iterations.
    assert model.history_["newton_iterations"].sum() <= 25
    slopes = weights[:, None] * (model.predict_proba(X) - np.eye(n_classes)[y])
    w = model.coef_.T
    gradient = X.T @ slopes + (1 - l1_ratio) * w
    assert np.abs(gradient + l1_ratio * np.sign(w))[w != 0].max() < 1e-2
    assert np.abs(gradient).max() < l1_ratio + 1e-2


@pytest.mark.parametrize("options", [{}, {"positive": True}, {"l1_ratio": 0.999, "tol": 1e-7}])
@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_array])
def test_a_weak_lasso_on_nested_categories_takes_few_newton_iterations(layout, options):
    X, y = nested()
    model = SNSPPLogisticRegression(C=100, random_state=0, **options).fit(layout(X), y)
    assert model.history_["newton_iterations"].sum() < 70
    gradient = X.T @ (model.predict_proba(X)[:, 1] - y) / len(y) / model.alpha_
    w, ratio = model.coef_[0], model.l1_ratio
    np.testing.assert_allclose(
        (gradient + (1 - ratio) * w)[w != 0], -ratio * np.sign(w[w != 0]), 0.05
    )
