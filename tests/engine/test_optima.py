"""Fits agree with each other and with their own certificates."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse, special

from tests.support import (
    CLASSIFIERS,
    ESTIMATORS,
    REGRESSORS,
    SNSPP,
    assert_optimal,
    each,
    fit_quietly,
    make,
    objective,
    poor_models_allowed,
)

PENALTIES = {
    "l1": {},
    "elastic": {"l1_ratio": 0.3},
    "ridge": {"l1_ratio": 0},
    "none": {"alpha": 0},
    "weighted": {"penalty_weights": [0, 3, 1, 0.1, 1, 1, 0, 9]},
    "positive": {"positive": True, "l1_ratio": 0.8},
    "positive_only": {"positive": True, "alpha": 0},
    "no_intercept": {"fit_intercept": False},
}


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize(
    ("classes", "n_classes"), [(CLASSIFIERS, 2), (CLASSIFIERS, 3), (REGRESSORS, 2)]
)
def test_all_methods_reach_the_same_optimum(classes, n_classes, penalty):
    X, y = make(classes[0], n_classes=n_classes)
    weights = np.arange(len(y)) % 4
    options = {"alpha": 0.03, "tol": 1e-7, "random_state": 0, **PENALTIES[penalty]}
    first, *others = (cls(**options).fit(X, y, weights) for cls in classes)
    for model in first, *others:
        assert_optimal(model, X, y, weights)
        assert model.objective_ == pytest.approx(first.objective_, rel=2e-7)


def true_optimum(X, y, weights, alpha, l1_ratio, intercept, positive):
    """Minimise the multinomial or binary objective in split form with SciPy."""
    K = 1 if y.max() == 1 else y.max() + 1
    n, labels, weights = (
        X.shape[1] * K,
        y[:, None] == np.arange(y.max() + 1),
        weights / weights.sum(),
    )

    def function(x):
        W = (x[:n] - x[n : 2 * n]).reshape(-1, K)
        Z = X @ W + x[2 * n :]
        logs = special.log_softmax(np.column_stack([0 * Z, Z]) if K == 1 else Z, axis=1)
        slopes = weights[:, None] * (np.exp(logs) - labels)[:, -K:]
        l1, l2 = alpha * l1_ratio, alpha * (1 - l1_ratio)
        smooth = (X.T @ slopes + l2 * W).ravel()
        value = -weights @ logs[labels] + l1 * x[: 2 * n].sum() + l2 / 2 * (W**2).sum()
        return value, np.concatenate([l1 + smooth, l1 - smooth, slopes.sum(axis=0)])

    bounds = [(0, None)] * n + [(0, 0 if positive else None)] * n
    bounds += [(None, None) if intercept else (0, 0)] * K
    options = {"ftol": 0, "gtol": 1e-12}
    return optimize.minimize(
        function, np.zeros(2 * n + K), jac=True, bounds=bounds, options=options
    ).fun


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    cls=st.sampled_from(CLASSIFIERS),
    n_classes=st.integers(2, 4),
    exponent=st.floats(-3, -0.5),
    l1_ratio=st.sampled_from([0, 0.5, 1, 1]),
    flags=st.tuples(st.booleans(), st.booleans(), st.booleans()),
    step_size=st.sampled_from(["auto", 0.01, 0.3]),
    max_iter=st.sampled_from([0, 1, 3, 10]),
)
def test_the_gap_is_never_below_the_true_error(
    seed, cls, n_classes, exponent, l1_ratio, flags, step_size, max_iter
):
    intercept, positive, is_sparse = flags
    X, y = make(cls, 50, 5, seed, n_classes, density=0.7)
    X, weights = np.where(X != 0, X + 1, 0), np.random.default_rng(seed).exponential(size=50)
    model = cls(alpha=10**exponent, l1_ratio=l1_ratio, fit_intercept=intercept, positive=positive)
    model.set_params(step_size=step_size, max_iter=max_iter, tol=1e-9, random_state=0)
    fit_quietly(model, sparse.csr_array(X) if is_sparse else X, y, weights)
    optimum = true_optimum(X, y, weights, 10**exponent, l1_ratio, intercept, positive)
    assert model.objective_ == pytest.approx(objective(model, X, y, weights), rel=1e-12)
    assert model.dual_gap_ >= model.objective_ - optimum
    assert model.optimality_ == pytest.approx(model.dual_gap_ / model.objective_)


@each(CLASSIFIERS)
def test_there_is_no_gap_without_a_penalty(cls):
    X, y = make(cls)
    by_C, by_alpha = cls(C=np.inf, random_state=0).fit(X, y), cls(alpha=0, random_state=0).fit(X, y)
    assert np.isnan(by_C.dual_gap_)
    np.testing.assert_array_equal(by_C.coef_, by_alpha.coef_)


@each(ESTIMATORS)
def test_a_tall_problem_with_weights_and_rescaled_columns_converges(cls):
    X, y = make(cls, 4000, 12)
    X, weights = (
        X * np.geomspace(0.1, 1e3, 12) + 50,
        np.random.default_rng(0).exponential(size=4000),
    )
    assert_optimal(cls(alpha=0.002, random_state=0).fit(X, y, weights), X, y, weights)


@each(SNSPP)
@pytest.mark.parametrize(
    "options",
    [{"batch_size": 10}, {"batch_size": 300, "inner_iter": 2}, {"variance_reduction": False}],
)
def test_the_automatic_step_converges_with_the_users_other_settings(cls, options):
    X, y = make(cls, 8000, 6)
    model = cls(alpha=0.01, random_state=0, **options).fit(X, y)
    assert_optimal(model, X, y)
    assert model.batch_size_ == options.get("batch_size", model.batch_size_)


@each(SNSPP)
@pytest.mark.parametrize("l1_ratio", [0, 0.1, 1])
@poor_models_allowed
def test_wide_problems_converge(cls, l1_ratio):
    X, y = make(cls, 40, 1500)
    assert_optimal(cls(alpha=0.05, l1_ratio=l1_ratio, tol=1e-8).fit(X, y), X, y)
