"""Defaults give a good model on ordinary tables, or say that they did not."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_wine
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import KFold, cross_val_score

from tests.support import (
    CV,
    MODELS,
    SEARCH_OF,
    SNSPP,
    assert_same_model,
    each,
    make,
    poor_models_allowed,
)

(L, T), (LCV, TCV) = SNSPP, CV


@pytest.fixture
def r():
    return np.random.default_rng(0)


@pytest.mark.parametrize("class_weight", [None, "balanced"])
@pytest.mark.parametrize("options", [{}, {"Cs": 10}])
def test_a_rare_class_is_ranked_well(r, class_weight, options):
    X = r.normal(size=(3000, 10))
    y = X[:, 0] + 0.5 * X[:, 1] - 4.5 + r.logistic(size=3000) > 0
    model = LCV(class_weight=class_weight, **options).fit(X, y)
    assert roc_auc_score(y, model.decision_function(X)) > 0.76


@pytest.mark.parametrize("class_weight", [None, {0: 1, 1: 3}])
def test_the_default_score_is_the_log_loss_of_the_fit(class_weight):
    (X, y), cv = make(L, 200), KFold(4)
    model = LCV(alphas=[0.02], cv=cv, class_weight=class_weight, tol=1e-9).fit(X, y)
    plain, weights = L(**model.best_params_, tol=1e-9), np.where(y, 3 if class_weight else 1, 1)
    for score, (train, test) in zip(model.scores_.ravel(), cv.split(X), strict=True):
        p = plain.fit(X[train], y[train]).predict_proba(X[test])
        total = log_loss(y[test], p, sample_weight=weights[test], normalize=False)
        assert score == pytest.approx(-total / len(test), rel=1e-4)


def test_accuracy_decides_if_it_is_asked_for():
    X, y = make(L, 400)
    model = LCV(scoring="accuracy", cv=5).fit(X, y)
    place = model.scores_.mean(axis=0).round(9).argmax()
    expected = cross_val_score(L(**model.best_params_), X, y)
    assert model.alpha_ == model.alphas_[0, place]
    np.testing.assert_allclose(model.scores_[:, 0, place], expected, atol=1 / 80)


@each(MODELS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alphas": [0.1, 0.01, 0.001, 0]},
        {"l1_ratios": [0, 0.5], "choose": "1se", "fit_intercept": False},
        {"second_stage": "adaptive", "feature_groups": np.arange(8) // 2},
        {"second_stage": "relaxed", "positive": True},
    ],
    ids=["bare", "given", "ridge", "adaptive", "relaxed"],
)
@poor_models_allowed
def test_best_params_reproduce_the_search(cls, options):
    X, y = make(cls, 200)
    X *= np.geomspace(0.1, 10, 8)
    search = SEARCH_OF[cls](tol=1e-9, **options).fit(X, y)
    assert_same_model(cls(**search.best_params_, tol=1e-9).fit(X, y), search, 1e-3)
    assert options or search.best_params_.keys() - {"df"} == {"alpha", "l1_ratio", "standardize"}


def test_best_params_trim_the_same_rows():
    X, y = make(T, 200)
    X[:20] += 30
    search = TCV(trim=0.25, random_state=1).fit(X, y)
    plain = T(**search.best_params_).fit(X, y)
    np.testing.assert_array_equal(plain.inlier_mask_, search.inlier_mask_)
    assert_same_model(plain, search, 1e-3)


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_the_grid_brackets_the_best_strength_on_raw_columns(l1_ratio):
    X, y = load_wine(return_X_y=True)
    model = LCV(l1_ratios=l1_ratio, standardize=False).fit(X, y)
    assert model.score(X, y) > 0.97
    assert model.scores_.shape == (5, 1, 50)
    assert np.isfinite(model.scores_).all()
    assert model.alphas_[0, -1] < model.alpha_ < model.alphas_[0, 0]


@each(CV)
def test_the_grid_stops_short_of_saturated_models_on_wide_data(cls, r):
    X = r.normal(size=(100, 1000))
    y = 2 * X[:, :3].sum(1) + r.logistic(size=100)
    model = cls(alphas=20, scoring=None if cls is TCV else "neg_log_loss")
    model.fit(X, y if cls is TCV else y > 0)
    assert model.alpha_ / 10 < model.alphas_[0, -1] < model.alpha_


@pytest.mark.parametrize("grid", [{"eps": 0.3}, {"alphas": [0.3, 0.1]}, {"Cs": [0.01, 0.1]}])
def test_a_given_grid_that_ends_too_early_warns(grid):
    with pytest.warns(UserWarning, match="still rising") as caught:
        LCV(scoring="neg_log_loss", **grid).fit(*make(L))
    assert len(caught) == 1


@pytest.mark.parametrize("grid", [np.geomspace(0.3, 1e-8, 30), [0.3, 0]])
def test_a_given_grid_that_has_levelled_off_does_not_warn(grid, r):
    X = r.normal(size=(2000, 2))
    model = TCV(alphas=grid).fit(X, X.sum(1) + r.normal(size=2000))
    assert model.alpha_ < 0.01


def test_a_bare_classifier_keeps_up_with_a_search_on_words():
    rng, n_words = np.random.default_rng(0), 20_000
    y, chances = np.arange(3000) % 2, 1 / np.arange(10, n_words + 10)
    chances = chances * np.exp(0.5 * rng.normal(size=(2, n_words)))
    words = [rng.choice(n_words, (1500, 60), p=p / p.sum()) for p in chances]
    places = np.arange(3000).repeat(60), np.stack(words, axis=1).ravel()
    X = sparse.csr_array((np.ones(3000 * 60), places))
    bare, search = (
        log_loss(y[1500:], model.fit(X[:1500], y[:1500]).predict_proba(X[1500:]))
        for model in (L(), LCV(alphas=12))
    )
    # The formula for dense columns gives 1.6.
    assert bare < 1.25 * search
