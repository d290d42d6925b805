"""An offset reaches every fit, fold and prediction, and is never left out in silence."""

import numpy as np
import pytest
import sklearn
from scipy import sparse, special
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import get_scorer
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sk_snspp import (
    SNSPPLinearRegression,
    SNSPPLogisticRegression,
    SNSPPStudentTRegressor,
    student_t_log_likelihood,
)
from tests.reference import Reference
from tests.support import (
    ESTIMATORS,
    MEANS,
    MODELS,
    PATHS,
    SEARCHES,
    assert_same_model,
    each,
    fit_quietly,
    make,
)

L, T = SNSPPLogisticRegression, SNSPPStudentTRegressor


def with_offset(cls, n_classes=2, **options):
    X, y = make(cls, n_classes=n_classes, **options)
    noise = np.random.default_rng(1).normal(size=(len(y), n_classes)) / 2 - 2
    return X, y, noise if n_classes > 2 else noise[:, 0]


@pytest.mark.slow
@each(ESTIMATORS + MEANS)
@pytest.mark.parametrize("step_size", ["auto", 0.05])
def test_every_method_reaches_the_optimum(cls, step_size):
    X, y, offset = with_offset(cls, 3 if "Logistic" in cls.__name__ and step_size == "auto" else 2)
    step_size = 0.5 if step_size != "auto" and "AdaGrad" in cls.__name__ else step_size
    tol = 0.05 if "AdaGrad" in cls.__name__ else 1e-4
    model = cls(alpha=0.02, step_size=step_size, tol=tol, random_state=0)
    fit_quietly(model, sparse.csr_array(X), y, offset=offset)
    reference = Reference(model, X, y, offset=offset)
    assert model.objective_ == pytest.approx(reference.value(reference.fitted))
    assert model.objective_ - reference.minimum(True) <= getattr(model, "dual_gap_", tol)
    assert model.objective_ - reference.minimum(True) <= tol


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("max_iter", [0, 1, 3])
def test_the_gap_holds_far_from_the_optimum(n_classes, max_iter):
    X, y, offset = with_offset(L, n_classes)
    best = L(alpha=0.02, tol=1e-10).fit(X, y, offset=4 * offset).objective_
    rough = fit_quietly(L(alpha=0.02, step_size=1, max_iter=max_iter), X, y, offset=4 * offset)
    assert 0 < rough.objective_ - best <= rough.dual_gap_


@each([T, SNSPPLinearRegression])
def test_without_a_link_it_is_taken_off_y(cls):
    X, y, offset = with_offset(cls)
    model, shifted = cls(tol=1e-10).fit(X, y, offset=offset), cls(tol=1e-10).fit(X, y - offset)
    assert_same_model(model, shifted)
    np.testing.assert_allclose(model.predict(X, offset=offset), shifted.predict(X) + offset, 1e-6)
    if cls is T:
        np.testing.assert_allclose(model.row_weights(X, y, offset=offset), model.row_weights_)
        score = student_t_log_likelihood(model, X, y, offset=offset)
        assert score == pytest.approx(shifted.log_likelihood(X, y - offset))


def test_probabilities_include_it():
    X, y, offset = with_offset(L, 3)
    model = L().fit(X, y, offset=offset)
    expected = special.softmax(X @ model.coef_.T + model.intercept_ + offset, axis=1)
    np.testing.assert_allclose(model.predict_proba(X, offset=offset), expected)


def test_an_offset_that_classifies_is_no_separation():
    X, y = make(L)
    assert L(alpha=0).fit(X, y, offset=8.0 * (2 * y - 1)).status_ == "converged"
    with pytest.warns(ConvergenceWarning, match="separable"):
        L(alpha=0).fit(X, X[:, 0] > 0, offset=X[:, 1])


@each(MODELS + SEARCHES)
def test_predictions_without_it_are_refused(cls):
    X, y, offset = with_offset(cls)
    model = cls().fit(X, y, offset=offset)
    for call in lambda: model.predict(X), lambda: model.score(X, y), model.to_sklearn:
        with pytest.raises(ValueError, match="fitted with an offset"):
            call()
    assert model.predict(X, offset=0).shape == model.fit(X, y).predict(X).shape


@each(MODELS)
def test_bad_offsets(cls):
    X, y, offset = with_offset(cls)
    model = cls().fit(X, y)
    cases = {"shape": offset[1:], "NaN": offset * np.nan, "one value": np.c_[offset, offset]}
    for message, bad in cases.items():
        with pytest.raises(ValueError, match=f"offset .*{message}"):
            model.fit(X, y, offset=bad)
        with pytest.raises(ValueError, match=f"offset .*{message}"):
            model.predict(X, offset=bad)


@pytest.mark.parametrize(("cls", "search", "path"), list(zip(MODELS, SEARCHES, PATHS, strict=True)))
def test_paths_folds_scorers_and_routing_carry_it(cls, search, path):
    X, y, offset = with_offset(cls)
    plain, folds = cls(alpha=0.02, tol=1e-10), KFold(3)
    found = path(X, y, alphas=[0.1, 0.02], tol=1e-10, offset=offset)
    np.testing.assert_allclose(found.coefs[1], plain.fit(X, y, offset=offset).coef_, atol=1e-5)
    with config_context(enable_metadata_routing=True):
        routed = clone(plain).set_fit_request(offset=True)
        routed.set_score_request(offset=True, sample_weight=True)
        pipeline = make_pipeline(StandardScaler(with_std=False), routed)
        found = pipeline.fit(X, y, offset=offset).score(X, y, offset=offset)
        assert found == pytest.approx(plain.score(X, y, offset=offset), rel=1e-5)
        # scikit-learn 1.6's default scorer does not see the requests inside a pipeline.
        model = routed if sklearn.__version__.startswith("1.6.") else pipeline
        expected = cross_val_score(model, X, y, cv=folds, params={"offset": offset})
    model = search(alphas=[0.02], cv=folds, tol=1e-10, scoring=lambda m, X, y: m.score(X, y))
    np.testing.assert_allclose(model.fit(X, y, offset=offset).scores_.ravel(), expected, 1e-5)
    names = {1: student_t_log_likelihood, 2: "neg_mean_squared_error"}
    name = "neg_log_loss" if is_classifier(plain) else names.get(MODELS.index(cls))
    if name:
        built_in = model.set_params(scoring=name).fit(X, y, offset=offset).scores_
        model.set_params(scoring=lambda *given: get_scorer(name)(*given))
        np.testing.assert_allclose(model.fit(X, y, offset=offset).scores_, built_in, 1e-5)
