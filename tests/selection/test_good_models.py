"""Defaults give a good model on ordinary tables, or say that they did not."""

import numpy as np
import pytest
from sklearn.datasets import load_wine
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_score

from tests.support import CV, SNSPP, each, make

(L, T), (LCV, TCV) = SNSPP, CV


@pytest.fixture
def r():
    return np.random.default_rng(0)


@pytest.mark.parametrize("class_weight", [None, "balanced"])
@pytest.mark.parametrize("options", [{}, {"Cs": 10}])
@pytest.mark.parametrize("flip", [False, True])
def test_log_loss_decides_where_accuracy_cannot(r, class_weight, options, flip):
    X = r.normal(size=(3000, 10))
    y = (X[:, 0] + 0.5 * X[:, 1] - 4.5 + r.logistic(size=3000) > 0) ^ flip
    model = LCV(class_weight=class_weight, standardize=False, **options).fit(X, y)
    assert roc_auc_score(y, model.decision_function(X)) > 0.76
    plain = L(
        class_weight=class_weight, **({"C": model.C_} if options else {"alpha": model.alpha_})
    )
    chosen = model.scores_[:, 0, model.alphas_[0] == model.alpha_].ravel()
    np.testing.assert_allclose(chosen, cross_val_score(plain, X, y), atol=2 / 600)


def test_accuracy_decides_where_it_can():
    model = LCV().fit(*make(L, 400))
    assert model.alpha_ == model.alphas_[0, model.scores_.mean(axis=0).round(9).argmax()]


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
