"""standardize=True is the fit on columns divided by their weighted standard deviation."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

from sk_snspp import (
    SNSPPLogisticRegression,
    SNSPPStudentTRegressor,
    logistic_path,
    student_t_log_likelihood,
)
from tests.support import CLASSIFIERS, ESTIMATORS, SEARCH_OF, SNSPP, each, fit_quietly, make


def raw(cls, n=120, **options):
    X, y = make(cls, n, density=0.7, **options)
    X[:, 1] += 3
    X[:, 7] = 2
    X, weights = X * np.geomspace(1e-4, 1e5, 8), np.arange(n) % 3
    deviation = np.sqrt(np.cov(X.T, aweights=weights, bias=True).diagonal())
    return X, y, weights, np.append(deviation[:7], 1)


@each(ESTIMATORS)
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("step_size", ["auto", 0.02])
@pytest.mark.parametrize("intercept", [True, False])
def test_it_equals_the_fit_on_scaled_columns(cls, layout, step_size, intercept):
    X, y, weights, deviation = raw(cls, n_classes=3)
    X[:, 7] = 2
    model = cls(alpha=0.02, l1_ratio=0.7, fit_intercept=intercept, step_size=step_size, tol=1e-10)
    model.set_params(random_state=0, max_iter=3000 if step_size == "auto" else 3)
    mean = np.average(X, axis=0, weights=weights) * intercept
    expected = fit_quietly(clone(model), (X - mean) / deviation, y, weights)
    fit_quietly(model.set_params(standardize=True), layout(X), y, weights)
    np.testing.assert_allclose(model.coef_ * deviation, expected.coef_, atol=1e-4)
    shift = model.intercept_ + model.coef_ @ mean - expected.intercept_
    # The softmax ignores a shift that all classes share.
    np.testing.assert_allclose(shift, shift.mean() * (shift.size > 1) * intercept, atol=1e-4)
    assert model.objective_ == pytest.approx(expected.objective_, rel=1e-8)


@each(ESTIMATORS)
@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"feature_groups": np.arange(300) // 3},
        {"monotonic_cst": np.arange(300) % 3 - 1},
        {"snapshot": "average", "l1_ratio": 0},
        {"warm_start": True, "max_iter": 1},
    ],
    ids=["lasso", "groups", "signs", "averaged_ridge", "in_pieces"],
)
def test_a_given_step_takes_the_steps_of_a_run_on_scaled_columns(cls, layout, options):
    X, y = make(cls, 60, 300, density=0.3)
    X[:, 0] += 1e4
    model = cls(alpha=0.02, step_size=0.002, batch_size=6, max_iter=3, tol=0, random_state=0)
    options = options | {"newton_tol": 1e-13}
    model.set_params(**{key: v for key, v in options.items() if key in model.get_params()})
    expected, model.standardize = clone(model), True
    for _ in range(3 if model.warm_start else 1):
        fit_quietly(expected, scale(X), y)
        fit_quietly(model, layout(X), y)
    assert expected.coef_.any()
    np.testing.assert_allclose(model.history_["objective"], expected.history_["objective"], 1e-8)
    np.testing.assert_allclose(model.coef_ * X.std(axis=0), expected.coef_, atol=1e-8)


@each(CLASSIFIERS)
def test_centring_for_a_given_step_leaves_X_sparse(cls):
    X = sparse.csr_array(sparse.random(2000, 5000, density=0.002, random_state=0))
    model = cls(alpha=0.01, standardize=True, step_size=0.001, batch_size=40, max_iter=1)
    tracemalloc.start()
    fit_quietly(model, X, np.arange(2000) % 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * 5000 / 10


@each(SNSPP)
def test_a_stream_with_a_given_step_is_centred_too(cls):
    X, y = make(cls, 300)
    options = {"classes": [0, 1]} if cls is SNSPPLogisticRegression else {}
    models = [cls(alpha=0.01, standardize=True, step_size=1) for _ in range(2)]
    for rows in np.split(np.arange(300), 6):
        models[0].partial_fit(X[rows], y[rows], **options)
        models[1].partial_fit(7 * X[rows] + 2000, y[rows], **options)
    np.testing.assert_allclose(7 * models[1].coef_, models[0].coef_, atol=1e-6)
    np.testing.assert_allclose(models[1].predict(7 * X + 2000), models[0].predict(X), atol=1e-6)


@each(SNSPP)
def test_tall_data_dask_and_warm_starts(cls):
    X, y, weights, deviation = raw(cls, 20_000)
    X[:, 2] += 1e6
    model = cls(alpha=0.002, tol=1e-9, random_state=0, warm_start=True)
    expected = clone(model).fit(X / deviation, y, weights)
    model.set_params(standardize=True).fit(da.from_array(X, chunks=(7000, 8)), y, weights)
    np.testing.assert_allclose(model.coef_ * deviation, expected.coef_, atol=1e-5)
    assert np.sum(model.set_params(tol=1e-5).fit(X, y, weights).n_iter_) == 0


def test_a_path():
    X, y, weights, deviation = raw(SNSPPLogisticRegression, 12_000)
    options = {"alphas": 8, "sample_weight": weights, "tol": 1e-10, "random_state": 0}
    path = logistic_path(X, y, standardize=True, **options)
    expected = logistic_path(X / deviation, y, **options)
    np.testing.assert_allclose(path.alphas, expected.alphas)
    np.testing.assert_allclose(path.coefs * deviation, expected.coefs, atol=1e-5)


@pytest.mark.parametrize(
    ("cls", "scoring"),
    [(SNSPPLogisticRegression, "neg_log_loss"), (SNSPPStudentTRegressor, student_t_log_likelihood)],
)
def test_each_fold_uses_its_own_statistics(cls, scoring):
    X, y, *_ = raw(cls)
    X[:40, 0] *= 30
    options = {"cv": KFold(3), "scoring": scoring}
    model = SEARCH_OF[cls](alphas=[0.03], standardize=True, tol=1e-10, **options).fit(X, y)
    pipeline = make_pipeline(StandardScaler(), cls(alpha=0.03, tol=1e-10))
    expected = cross_val_score(pipeline, X, y, **options)
    np.testing.assert_allclose(model.scores_.ravel(), expected, rtol=1e-4)


@each(SNSPP)
def test_rounding_noise_in_a_constant_column_is_not_magnified(cls):
    X, y = make(cls)
    X[:, 7] = np.where(y > np.mean(y), 0.1 + 0.2, 0.3)
    assert cls(standardize=True).fit(X, y).coef_.ravel()[7] == 0


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_X_is_not_copied(layout):
    X, y = make(SNSPPLogisticRegression, 1500, 2000, density=0.5)
    X = layout(X)
    tracemalloc.start()
    SNSPPLogisticRegression(alpha=0.05, standardize=True).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (X.data if sparse.issparse(X) else X).nbytes / 2


@each(SNSPP)
@pytest.mark.parametrize("alpha", [0, 0.01])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kind", ["differences", "shares"])
def test_a_column_that_is_constant_but_for_rounding(cls, alpha, layout, kind):
    X, y = make(cls, 500)
    X[:, 7] = np.diff(0.1 * np.arange(501))
    if kind == "shares":
        X, shares = X.astype(np.float32), np.random.default_rng(0).dirichlet(np.ones(20), 500)
        X[:, 7] = shares.astype(np.float32).sum(axis=1)
    assert np.ptp(X[:, 7]) > 0
    model = cls(alpha=alpha, standardize=True, tol=1e-8)
    expected = clone(model).fit(X[:, :7], y).coef_
    assert model.fit(layout(X), y).coef_.ravel()[7] == 0
    np.testing.assert_allclose(model.coef_[..., :7], expected, atol=1e-4)


@pytest.mark.parametrize(("dtype", "offset"), [(np.float32, 1e6), (np.float64, 1e12)])
def test_a_real_signal_on_a_large_offset_is_kept(dtype, offset):
    X, y = make(SNSPPStudentTRegressor)
    expected = SNSPPStudentTRegressor(standardize=True).fit(X, y).coef_
    found = SNSPPStudentTRegressor(standardize=True).fit((X + offset).astype(dtype), y).coef_
    np.testing.assert_allclose(found, expected, atol=0.02)
