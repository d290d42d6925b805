"""Every label of y stays in classes_, and one without weight gets probability zero."""

import numpy as np
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_iris
from sklearn.ensemble import BaggingClassifier
from sklearn.linear_model import LogisticRegression

from sk_snspp import SNSPPLogisticRegression, SNSPPLogisticRegressionCV
from tests.support import CLASSIFIERS, each, make

L = SNSPPLogisticRegression
X, y = load_iris(return_X_y=True)


@each(CLASSIFIERS)
@pytest.mark.parametrize("absent", [0, 1, 2])
def test_the_probabilities_are_scikit_learns(cls, absent):
    X, y = make(cls, n_classes=3)
    peer = LogisticRegression(tol=1e-10, max_iter=10_000).fit(X, y, y != absent)
    model = cls(C=1, l1_ratio=0, tol=1e-10, random_state=0).fit(X, y, y != absent)
    assert (model.classes_.tolist(), model.coef_.shape) == ([0, 1, 2], (3, 8))
    np.testing.assert_allclose(model.predict_proba(X), peer.predict_proba(X), atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"fit_intercept": False}, {"standardize": True}])
@pytest.mark.parametrize("offset", [0, 100])
def test_the_lasso_equals_the_fit_without_those_rows(options, offset):
    rows, moved = y > 0, X + offset
    model = L(tol=1e-9, **options).fit(moved, y, rows)
    expected = L(tol=1e-9, **options).fit(moved[rows], y[rows]).predict_proba(moved)
    np.testing.assert_allclose(model.predict_proba(moved)[:, 1:], expected, atol=1e-4)
    assert not model.predict_proba(moved)[:, 0].any()
    assert np.isfinite(model.predict_log_proba(moved)).all()


@each([*CLASSIFIERS, SNSPPLogisticRegressionCV])
@pytest.mark.parametrize(("n_rows", "kept"), [(100, 0), (100, 1), (150, 1)])
def test_a_single_class_with_weight_is_always_predicted(cls, n_rows, kept):
    model = cls().fit(X[:n_rows], y[:n_rows], y[:n_rows] == kept)
    assert (model.predict_proba(X)[:, kept] == 1).all()
    assert (model.status_, model.coef_.any()) == ("converged", False)


def test_a_warm_start_across_a_change_of_the_absent_class():
    model = L(warm_start=True, tol=1e-8)
    for weights in y > 0, None, y < 2:
        expected = L(tol=1e-8).fit(X, y, weights).objective_
        assert model.fit(X, y, weights).objective_ == pytest.approx(expected)


def test_calibration():
    model = CalibratedClassifierCV(L(l1_ratio=0)).fit(X, y, sample_weight=1.0 * (y > 0))
    assert model.score(X[y > 0], y[y > 0]) > 0.9


@pytest.mark.parametrize(("n_rows", "n_estimators"), [(102, 30), (53, 50)])
def test_bagging_with_a_rare_class(n_rows, n_estimators):
    model = BaggingClassifier(L(), n_estimators, oob_score=True, random_state=0)
    assert model.fit(X[:n_rows], y[:n_rows]).oob_score_ > 0.93
