import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone

from tests.support import (
    CLASSIFIERS,
    ESTIMATORS,
    assert_optimal,
    assert_same_model,
    each,
    fit_unless_sibling_warns,
    large_alphas_allowed,
    make,
    poor_models_allowed,
)

seeds = st.integers(0, 10**6)


@each(ESTIMATORS)
@settings(max_examples=5)
@given(seed=seeds, l1_ratio=st.sampled_from([0.5, 1.0]), intercept=st.booleans())
def test_symmetries(cls, seed, l1_ratio, intercept):
    X, y = make(cls, 80, 5, seed, density=0.6)
    model = cls(alpha=0.03, l1_ratio=l1_ratio, fit_intercept=intercept, tol=1e-9, random_state=seed)
    expected = clone(model).fit(X, y)
    assert_same_model(model.fit(sparse.csr_array(X), y), expected, 1e-3)

    rng = np.random.default_rng(seed)
    rows, columns = rng.permutation(80), rng.permutation(5)
    model.fit(X[rows][:, columns], y[rows])
    np.testing.assert_allclose(model.coef_, expected.coef_[..., columns], atol=1e-3)

    model.fit(X, -y)
    np.testing.assert_allclose(model.coef_, -expected.coef_, atol=1e-3)
    np.testing.assert_allclose(model.intercept_, -expected.intercept_, atol=1e-3)


@poor_models_allowed
@large_alphas_allowed
@each(ESTIMATORS)
@settings(max_examples=12)
@given(
    seed=seeds,
    shape=st.sampled_from([(12, 30), (60, 4), (300, 20)]),
    exponent=st.floats(-3, 0),
    l1_ratio=st.floats(0, 1),
    flags=st.tuples(st.booleans(), st.booleans()),
    n_classes=st.integers(2, 3),
)
@pytest.mark.filterwarnings("ignore:.*better on standardised columns")
def test_converged_means_optimal(cls, seed, shape, exponent, l1_ratio, flags, n_classes):
    X, y = make(cls, *shape, seed, n_classes if cls in CLASSIFIERS else 2)
    rng = np.random.default_rng(seed)
    X, weights = X * 10 ** rng.uniform(-2, 2, shape[1]), rng.uniform(0.1, 3, shape[0])
    model = cls(alpha=10**exponent, l1_ratio=l1_ratio, positive=flags[0], fit_intercept=flags[1])
    model.set_params(tol=1e-6, random_state=0, max_iter=1000 if "SNSPP" in cls.__name__ else 30)
    if fit_unless_sibling_warns(model, X, y, weights):
        assert_optimal(model, X, y, weights)
