"""The folds of a search that is given no splitter."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit
from sklearn.preprocessing import scale

from sk_snspp import (
    SNSPPAdditiveRegressor,
    SNSPPLinearRegressionCV,
    SNSPPLogisticRegressionCV,
    SNSPPPoissonRegressorCV,
)
from sk_snspp._additive import fitting
from tests.support import SEARCHES, each, make

OPTIONS = {"alphas": [0.02], "tol": 1e-9}


def assert_folds(cls, X, y, folds, **fit):
    found = cls(**OPTIONS).fit(X, y, **fit).scores_
    cv = PredefinedSplit(folds) if np.ndim(folds) else folds
    np.testing.assert_allclose(found, cls(cv=cv, **OPTIONS).fit(X, y, **fit).scores_, atol=1e-5)


def blocks(n):
    ends = np.arange(n // 17 * 2) % 5
    n_inner = n - len(ends)
    return np.insert(ends, len(ends) // 2, np.arange(n_inner) * 15 // n_inner % 5)


@each(SEARCHES)
def test_fifteen_blocks_are_dealt_to_five_folds(cls):
    X, y = make(cls, 200)
    strata, folds = y * (cls is SNSPPLogisticRegressionCV), np.zeros(200, int)
    for label in np.unique(strata):
        folds[strata == label] = blocks(np.sum(strata == label))
    assert_folds(cls, X, y, folds)


def test_rows_without_weight_do_not_move_the_blocks():
    (X, y), model = make(SNSPPLinearRegressionCV), SNSPPLinearRegressionCV(**OPTIONS)
    expected = model.fit(X[45:], y[45:]).scores_
    np.testing.assert_allclose(model.fit(X, y, np.arange(120) >= 45).scores_, expected, atol=1e-6)


def test_classes_of_a_few_rows_are_spread_over_the_folds():
    y = np.arange(12) // 2
    X = np.eye(6)[y] + np.random.default_rng(0).normal(0, 0.1, (12, 6))
    assert_folds(SNSPPLogisticRegressionCV, X, y, np.arange(12) % 5)


def panel(n_subjects=40, n_periods=10):
    rng, subject = np.random.default_rng(0), np.arange(n_subjects).repeat(n_periods)
    x = rng.normal(size=len(subject))
    return subject, x, x + 3 * rng.normal(size=n_subjects)[subject] + rng.normal(size=len(x)) / 3


@pytest.mark.parametrize(
    "layout", [np.asarray, scale, sparse.csc_array, lambda X: da.from_array(X, chunks=(150, -1))]
)
def test_subjects_that_have_dummies_are_learnt(layout):
    subject, x, y = panel()
    X = layout(np.c_[x, np.eye(40)[subject]])
    assert SNSPPLinearRegressionCV().fit(X, y).score(X, y) > 0.98


@pytest.mark.parametrize("as_dummies", [False, True])
def test_so_they_are_by_an_additive_model(as_dummies):
    subject, x, y = panel()
    X = pd.DataFrame({"x": x, "subject": pd.Categorical(subject)})
    X = pd.get_dummies(X, dtype=float) if as_dummies else X
    assert SNSPPAdditiveRegressor(random_state=0).fit(X, y).score(X, y) > 0.97


def test_rare_words_do_not_shuffle_the_rows():
    X, y = make(SNSPPLinearRegressionCV)
    assert_folds(SNSPPLinearRegressionCV, sparse.hstack([X, sparse.eye(120)]), y, blocks(120))


@pytest.mark.parametrize(
    "model", [SNSPPLinearRegressionCV(), SNSPPAdditiveRegressor(random_state=0)]
)
def test_traits_of_subjects_are_learnt_by_heart_far_less_than_under_shuffled_folds(model):
    subject, shuffled = np.arange(360).repeat(8), KFold(shuffle=True, random_state=0)
    errors = np.zeros(3)
    for rng in map(np.random.default_rng, range(4)):
        X = np.c_[rng.normal(size=len(subject)), rng.normal(size=(360, 40))[subject]]
        y = X[:, 0] + rng.normal(size=360)[subject] + rng.normal(size=len(X)) / 5
        for at, (cv, groups) in enumerate([(None, subject[:480]), (None, None), (shuffled, None)]):
            model.set_params(cv=cv).fit(X[:480], y[:480], groups=groups)
            errors[at] += 1 - model.score(X[480:], y[480:])
    assert errors[1] - errors[0] < (errors[2] - errors[0]) / 2


@each(SEARCHES[:3])
@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(("cv", "n_groups", "n_folds"), [(None, 12, 5), (None, 3, 3), (4, 12, 4)])
def test_groups_are_kept_whole(cls, routing, cv, n_groups, n_folds):
    (X, y), groups = make(cls), np.arange(120) % n_groups
    expected = cls(cv=GroupKFold(n_folds), **OPTIONS).fit(X, y, groups=groups).scores_
    with config_context(enable_metadata_routing=routing):
        found = cls(cv=cv, **OPTIONS).fit(X, y, groups=groups).scores_
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("cv", "many_rows", "n_folds"), [(None, 10, 1), (None, 10**6, 5), (3, 10, 3)]
)
def test_an_additive_model_keeps_groups_whole_at_any_size(cv, many_rows, n_folds, monkeypatch):
    (subject, x, y), seen, fit = panel(), [], fitting.Fits.lasso
    monkeypatch.setattr(fitting, "_ENOUGH_HELD_OUT", many_rows)
    monkeypatch.setattr(fitting.Fits, "lasso", lambda f, *a: seen.append(f.splits) or fit(f, *a))
    groups = np.random.default_rng(0).permutation(subject)
    SNSPPAdditiveRegressor(cv=cv).fit(x[:, None], y, groups=groups)
    assert len(seen[0]) == n_folds
    assert not any(np.isin(groups[split.test], groups[split.train]).any() for split in seen[0])


def test_counts_that_are_sorted_by_size_keep_their_features():
    rng, state = np.random.default_rng(0), np.arange(40).repeat(8)
    size = rng.lognormal(size=40)[state] * rng.lognormal(0, 0.05, 320)
    X, y = np.c_[size, np.eye(40)[state]], rng.poisson(300 * size)
    order = np.argsort(y[::2] * rng.lognormal(0, 0.1, 160))
    model = SNSPPPoissonRegressorCV().fit(X[::2][order], y[::2][order])
    assert model.score(X[1::2], y[1::2]) > 0.97


def test_groups_are_held_to_the_rows():
    X, y = make(SNSPPLinearRegressionCV)
    groups, model = pd.Series(list("abc") * 40, dtype=object), SNSPPLinearRegressionCV(**OPTIONS)
    with pytest.warns(UserWarning, match="groups has the index of X in another order"):
        model.fit(pd.DataFrame(X), y, groups=groups[::-1])
    with pytest.raises(ValueError, match="groups has missing values"):
        model.fit(X, y, groups=groups.where(groups != "a"))


def test_too_little_to_hold_out_is_named():
    X, y = make(SNSPPLinearRegressionCV)
    with pytest.raises(ValueError, match="at least 2 groups"):
        SNSPPLinearRegressionCV().fit(X, y, groups=np.zeros(120))
    with pytest.raises(ValueError, match="at least 2 rows with weight"):
        SNSPPLinearRegressionCV().fit(X, y, np.arange(120) == 0)
