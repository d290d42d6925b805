"""`trim` finds bad rows in X, keeps the good ones, and costs little on clean data."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

from sk_snspp import (
    SAGAStudentTRegressor,
    SNSPPStudentTRegressor,
    SNSPPStudentTRegressorCV,
    student_t_path,
)
from tests.support import assert_same_model, each, real_table

T, TCV = SNSPPStudentTRegressor, SNSPPStudentTRegressorCV
ROBUST = {"alpha": "auto", "df": "auto", "standardize": True, "random_state": 0}


@pytest.mark.parametrize(
    ("name", "target", "known", "doubtful"),
    [
        ("robustbase/starsCYG", "log.light", {11, 20, 30, 34}, {7, 9}),
        ("robustbase/wood", "y", {4, 6, 8, 19}, set()),
        ("robustbase/hbk", "Y", set(range(1, 11)), set()),
        ("robustbase/telef", "Calls", set(range(15, 21)), {14, 21}),
        ("robustbase/coleman", "Y", {3, 18}, {17}),
        ("robustbase/salinity", "Y", {16}, {15, 17}),
        ("datasets/stackloss", "stack.loss", {4, 21}, {1, 3}),
    ],
)
def test_the_outliers_that_robustbase_finds(name, target, known, doubtful):
    model = T(alpha=0, trim=0.25, random_state=0).fit(*real_table(name, target))
    assert known <= set(np.flatnonzero(~model.inlier_mask_) + 1) <= known | doubtful


def test_lange_little_and_taylors_df_on_stackloss():
    model = T(alpha=0, df="auto").fit(*real_table("datasets/stackloss", "stack.loss"))
    assert model.df_ == pytest.approx(1.1, abs=0.05)


def spoiled(seed, n, p, share, is_clustered):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n + 500, p))
    y, bad = X[:, :4] @ [3, -2, 2, 1] + rng.normal(size=n + 500), slice(round(share * n))
    X[bad] = 0.3 * X[bad] + 4 if is_clustered else 8 * rng.normal(size=X[bad].shape)
    y[bad] = -10 + y[bad] / 10 if is_clustered else y[bad]
    return X[:n], y[:n], X[n:], y[n:]


@pytest.mark.parametrize(("n", "p"), [(3000, 8), (300, 30), (100, 300)])
@pytest.mark.parametrize(("share", "is_clustered"), [(0, True), (0.2, True), (0.2, False)])
def test_the_error_is_about_that_of_the_good_rows(n, p, share, is_clustered):
    ratios = []
    for seed in range(3):
        X, y, X_test, y_test = spoiled(seed, n, p, share, is_clustered)
        good = slice(round(share * n), None)
        fits = T(trim=0.25, **ROBUST).fit(X, y), T(**ROBUST).fit(X[good], y[good])
        ratios.append(np.divide(*(np.linalg.norm(m.predict(X_test) - y_test) for m in fits)))
    assert np.mean(ratios) <= (1.15 if share else 1.05)


@each([*[SNSPPStudentTRegressor, SAGAStudentTRegressor], TCV])
def test_it_is_the_plain_fit_to_the_inliers(cls):
    X, y, *_ = spoiled(0, 200, 6, 0.15, True)
    levels = np.minimum(np.arange(200)[::-1] // 5, 2)
    X, y = np.c_[X, np.eye(3)[levels]], y + 30 * (levels == 0)
    weights, offset = 1 + np.arange(200) % 3, np.sin(np.arange(200))
    model = cls(trim=0.25, df=4, feature_groups=[*range(6), 6, 6, 6], tol=1e-6, random_state=0)
    mask = model.fit(sparse.csc_array(X), y + offset, weights, offset=offset).inlier_mask_
    assert mask.tolist() == [False] * 30 + [True] * 170
    np.testing.assert_array_equal(clone(model).fit(X, y, weights).inlier_mask_, mask)
    plain = T(alpha=model.alpha_, feature_groups=model.feature_groups, standardize=True, tol=1e-6)
    assert_same_model(model, plain.fit(X[mask], y[mask], weights[mask]), atol=0.01)
    assert plain.inlier_mask_ is None


def test_a_path_trims_once():
    X, y, *_ = spoiled(0, 200, 6, 0.15, True)
    path = student_t_path(X, y, alphas=4, trim=0.25, random_state=0)
    expected = student_t_path(X[path.inlier_mask], y[path.inlier_mask], alphas=4)
    assert not path.inlier_mask[:30].any()
    np.testing.assert_allclose(path.coefs, expected.coefs, atol=1e-3)


def test_errors():
    X, y, *_ = spoiled(0, 50, 4, 0, True)
    with pytest.raises(ValueError, match="'trim' parameter"):
        T(trim=0.5).fit(X, y)
    with pytest.raises(TypeError, match="trim needs the rows in memory"):
        TCV(trim=0.2).fit(da.from_array(X), y)
    with pytest.raises(ValueError, match="X contains NaN"):
        T(trim=0.2).fit(X * np.nan, y)
