"""Logistic fits agree with scikit-learn."""

import numpy as np
import pytest
import sklearn
from scipy import sparse
from sklearn import datasets
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

from sk_snspp import SNSPPLogisticRegression
from tests.support import (
    make,
    objective,
)

VERSION = tuple(map(int, sklearn.__version__.split(".")[:2]))


def peer(l1_ratio, **params):
    if VERSION >= (1, 10):
        params["alpha"] = 1 / params.pop("C")
    if VERSION >= (1, 8):
        return LogisticRegression(l1_ratio=l1_ratio, **params)
    if l1_ratio in (0, 1):
        return LogisticRegression(penalty="l1" if l1_ratio else "l2", **params)
    return LogisticRegression(penalty="elasticnet", l1_ratio=l1_ratio, **params)


@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, sparse.csr_matrix])
@pytest.mark.parametrize("shape", [(200, 20), (60, 300), (6000, 15)])
@pytest.mark.filterwarnings("ignore:The solver 'liblinear' was deprecated:FutureWarning")
def test_coefficients_match_liblinear(layout, shape):
    X, y = make(SNSPPLogisticRegression, *shape, density=0.5)
    weights = np.arange(len(y)) % 3 + 0.5
    shared = {"C": 0.3, "fit_intercept": False, "class_weight": {0: 2}, "random_state": 0}
    expected = peer(1, solver="liblinear", tol=1e-10, max_iter=10**4, **shared).fit(X, y, weights)
    model = SNSPPLogisticRegression(tol=1e-12, **shared).fit(layout(X), y, weights)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-6)
    np.testing.assert_array_equal(model.coef_ == 0, expected.coef_ == 0)


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize("name", ["iris", "wine", "digits"])
def test_multinomial_matches_scikit_learn(name, l1_ratio):
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    X, C = scale(X), 0.02 if name == "digits" else 1.0
    solver = ("newton-cd-gram" if VERSION >= (1, 10) else "saga") if l1_ratio else "newton-cg"
    theirs = peer(l1_ratio, C=C, solver=solver, tol=1e-7, max_iter=10**5, random_state=0).fit(X, y)
    model = SNSPPLogisticRegression(C=C, l1_ratio=l1_ratio, tol=1e-11).fit(X, y)
    np.testing.assert_allclose(model.predict_proba(X), theirs.predict_proba(X), atol=1e-4)
    np.testing.assert_allclose(
        model.predict_log_proba(X), np.log(model.predict_proba(X)), atol=1e-12
    )
    ours = objective(model, X, y)
    model.coef_, model.intercept_ = theirs.coef_, theirs.intercept_
    assert ours <= objective(model, X, y) * (1 + 1e-11)
