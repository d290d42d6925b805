"""The estimators inside selectors, nested searches and exporters."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import config_context, get_config
from sklearn.base import is_classifier
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

from sk_snspp import (
    SAGALogisticRegression,
    SNSPPLogisticRegression,
    SNSPPLogisticRegressionCV,
    SNSPPStudentTRegressor,
    student_t_log_likelihood,
)
from tests.support import CLASSIFIERS, CV, ESTIMATORS, SNSPP, each, make

L, T = SNSPPLogisticRegression, SNSPPStudentTRegressor


@each(ESTIMATORS + CV)
def test_a_selector_keeps_every_selected_feature(cls):
    X, y = make(cls, 200, 30)
    selector = SelectFromModel(cls(**({"alphas": 8} if cls in CV else {"alpha": 0.02}))).fit(X, y)
    coef = np.abs(selector.estimator_.coef_.ravel())
    assert (coef[coef > 0] < coef.mean()).any()
    np.testing.assert_array_equal(selector.get_support(), coef >= 1e-5)


def test_a_selector_on_breast_cancer():
    X, y = load_breast_cancer(return_X_y=True)
    assert SelectFromModel(L()).fit(scale(X), y).get_support().sum() == 16


def test_penalty_is_read_only_and_no_parameter():
    models = (
        L(),
        L(l1_ratio=0),
        T(l1_ratio=0.5),
        T(alpha=0),
        SNSPPLogisticRegressionCV(),
        SNSPPLogisticRegressionCV(l1_ratios=[0, 1]),
    )
    assert [m.penalty for m in models] == ["l1", "l2", "elasticnet", None, "l1", "elasticnet"]
    assert "penalty" not in L().get_params()
    with pytest.raises(AttributeError):
        L().penalty = "l2"


def test_the_likelihood_scorer_sees_through_wrappers():
    X, y = make(T)
    pipeline = make_pipeline(StandardScaler(), T(alpha=0.01, tol=1e-9))
    search = GridSearchCV(pipeline, {"snsppstudenttregressor__alpha": [0.01]})
    expected = cross_val_score(pipeline, X, y, scoring=student_t_log_likelihood)
    nested = cross_val_score(search, X, y, scoring=student_t_log_likelihood)
    np.testing.assert_allclose(nested, expected)
    direct = pipeline.fit(X, y)[-1].log_likelihood(scale(X), y)
    frozen = FrozenEstimator(search.fit(X, y))
    assert student_t_log_likelihood(frozen, X, y) == pytest.approx(direct)
    with pytest.raises(TypeError, match="TransformedTargetRegressor"):
        student_t_log_likelihood(TransformedTargetRegressor(T()).fit(X, y), X, y)


def drop_last_rows(X, y):
    return X[:-20], y[:-20]


def test_the_likelihood_scorer_skips_a_sampler():
    pytest.importorskip("imblearn")
    from imblearn import FunctionSampler, pipeline

    X, y = make(T)
    sampler = FunctionSampler(func=drop_last_rows, validate=False)
    model = pipeline.make_pipeline(StandardScaler(), sampler, T()).fit(X, y)
    expected = model[-1].log_likelihood(scale(X), y)
    assert student_t_log_likelihood(model, X, y) == pytest.approx(expected)


@each(ESTIMATORS + CV)
def test_the_scikit_learn_twin_predicts_the_same_and_shares_nothing(cls):
    X, y = make(cls, n_classes=3)
    X = pd.DataFrame(X, columns=list("abcdefgh"))
    model = cls(**({"alphas": 3} if cls in CV else {}))
    with pytest.raises(NotFittedError):
        model.to_sklearn()
    twin = model.fit(X, y).to_sklearn()
    assert type(twin) is (LogisticRegression if is_classifier(model) else LinearRegression)
    for name in {"predict", "predict_proba", "decision_function"} & set(dir(model)):
        np.testing.assert_allclose(getattr(twin, name)(X), getattr(model, name)(X))
    assert not np.shares_memory(twin.coef_, model.coef_)


@pytest.mark.parametrize(("cls", "n_classes"), [(L, 2), (L, 3), (T, 2)])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_an_onnx_export_gives_the_same_predictions(cls, n_classes):
    onnxruntime = pytest.importorskip("onnxruntime")
    to_onnx = pytest.importorskip("skl2onnx").to_onnx

    X, y = make(cls, n_classes=n_classes)
    model, X = cls().fit(X, y), X.astype(np.float32)
    options = {"zipmap": False} if cls in CLASSIFIERS else None
    exported = to_onnx(model.to_sklearn(), X[:1], options=options).SerializeToString()
    found = onnxruntime.InferenceSession(exported).run(None, {"X": X})[-1]
    expected = model.predict_proba(X) if cls in CLASSIFIERS else model.predict(X)[:, None]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_selector_keeps_a_column_in_large_units_with_the_documented_threshold():
    X, y = make(L, 200, 30)
    X[:, 0] *= 1e8
    selector = SelectFromModel(L(alpha=0.02, standardize=True), threshold=1e-300).fit(X, y)
    assert 0 < abs(selector.estimator_.coef_[0, 0]) < 1e-5
    np.testing.assert_array_equal(selector.get_support(), selector.estimator_.coef_[0] != 0)


@pytest.mark.parametrize(
    "model",
    [L(alpha=1), SAGALogisticRegression(alpha=5), SNSPPLogisticRegressionCV(alphas=[1, 10])],
)
def test_an_alpha_meant_for_scikit_learn_is_reported(model):
    X, y = load_breast_cancer(return_X_y=True)
    with pytest.warns(UserWarning, match="C=1 / alpha"):
        model.fit(scale(X), y)
    assert np.count_nonzero(L(C=1 / 1).fit(scale(X), y).coef_) == 16
    assert L(alpha=1).fit(X, y).coef_.any()


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array, sparse.csc_matrix])
def test_sparse_coefficients_predict_without_a_dense_copy(n_classes, layout, monkeypatch):
    X, y = make(SNSPPLogisticRegression, n_classes=n_classes)
    model = SNSPPLogisticRegression().fit(X, y)
    expected = model.predict_proba(X)
    monkeypatch.setattr(model.sparsify().coef_, "toarray", None)
    np.testing.assert_allclose(model.predict_proba(layout(X)), expected)


@pytest.mark.skipif("sparse_interface" not in get_config(), reason="no such setting yet")
def test_sparsify_follows_the_sparse_interface():
    model = SNSPPLogisticRegression().fit(*make(SNSPPLogisticRegression))
    assert sparse.isspmatrix(model.sparsify().coef_)
    with config_context(sparse_interface="sparray"):
        assert isinstance(model.sparsify().coef_, sparse.sparray)


@each(CV)
def test_a_scorer_gets_the_weights_whatever_its_signature(cls):
    (X, y), weights = make(cls), np.linspace(0.1, 2, 120)

    def open_ended(model, X, y, **metadata):
        return model.score(X, y, **metadata)

    def explicit(model, X, y, sample_weight):
        return model.score(X, y, sample_weight)

    found = (cls(alphas=[0.01], scoring=s).fit(X, y, weights) for s in (open_ended, explicit))
    np.testing.assert_allclose(*(search.scores_ for search in found), rtol=1e-4)


@each(SNSPP + CV)
@pytest.mark.skipif("enable_metadata_auto_requests" not in get_config(), reason="none yet")
def test_weights_need_no_request(cls):
    (X, y), weights = make(cls), np.linspace(0.1, 2, 120)
    with config_context(enable_metadata_routing=True):
        routed = make_pipeline(cls()).fit(X, y, sample_weight=weights)
    np.testing.assert_allclose(routed[-1].coef_, cls().fit(X, y, weights).coef_)
