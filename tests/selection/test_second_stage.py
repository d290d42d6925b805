"""Second stages keep fewer false features, end in a plain fit, and leak nothing."""

import numpy as np
import pytest
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold

from sk_snspp import SNSPPLinearRegression, SNSPPLinearRegressionCV, SNSPPLogisticRegressionCV
from tests.support import MODELS, SEARCHES, assert_same_model, each, make

stages = pytest.mark.parametrize("stage", ["adaptive", "relaxed"])
LINEAR, LINEAR_CV = SNSPPLinearRegression, SNSPPLinearRegressionCV


@pytest.mark.slow
@each(SEARCHES)
@stages
@pytest.mark.parametrize(
    "options", [{}, {"feature_groups": np.arange(8) // 2, "standardize": True}]
)
def test_the_result_is_a_plain_fit(cls, stage, options):
    X, y = make(cls, n_classes=3 if options else 2)
    model = cls(second_stage=stage, l1_ratios=[0.5, 1], alphas=12, cv=3, tol=1e-9, **options)
    model.set_params(penalty_weights=[1] * 7 + [0], choose="1se").fit(X, y)
    plain = MODELS[SEARCHES.index(cls)](**model.best_params_, tol=1e-9)
    np.testing.assert_array_equal(plain.penalty_weights, model.penalty_weights_)
    assert_same_model(model, plain.fit(X, y), atol=1e-3)
    assert model.penalty_weights_[-1] == 0
    assert model.scores_.shape == (3, 2, 12)


@stages
def test_a_folds_weights_come_from_its_own_rows(stage):
    X, y = make(LINEAR, 60, 30)
    alphas, folds = [1, 0.3, 0.1], KFold(3)
    first = LINEAR_CV(alphas=[*alphas, 1e-3], cv=folds).fit(X, y)
    model = LINEAR_CV(alphas=first.alphas_[0], cv=folds, tol=1e-12, second_stage=stage).fit(X, y)
    place = first.alphas_[0].tolist().index(model.alpha_)
    for scores, (train, test) in zip(model.scores_[:, 0], folds.split(X), strict=True):
        alpha = first.alpha_ if stage == "adaptive" else model.alpha_
        coef = LINEAR(alpha=alpha, tol=1e-12).fit(X[train], y[train]).coef_
        sizes = abs(coef) * X[train].std(axis=0)
        with np.errstate(divide="ignore"):
            relaxed = model.penalty_weights_.min() / (sizes > 0)
            weights = sizes.max() / sizes if stage == "adaptive" else relaxed
        fit = LINEAR(alpha=model.alpha_, penalty_weights=weights, tol=1e-12).fit(X[train], y[train])
        assert -scores[place] == pytest.approx(np.mean((fit.predict(X[test]) - y[test]) ** 2), 1e-4)


@pytest.mark.slow
def test_both_keep_far_fewer_false_features_than_the_lasso():
    found = {None: [], "adaptive": [], "relaxed": []}
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(3300, 200))
        y = X[:, :5].sum(axis=1) + rng.logistic(size=3300) > 0
        for stage, rows in found.items():
            model = SNSPPLogisticRegressionCV(second_stage=stage, scoring="neg_log_loss").fit(
                X[:300], y[:300]
            )
            loss = log_loss(y[300:], model.predict_proba(X[300:]))
            rows.append((np.count_nonzero(model.coef_[0, 5:]), loss))
    lasso, *others = (np.mean(rows, axis=0) for rows in found.values())
    assert (np.array(others) <= lasso / [3, 1]).all()


@stages
@pytest.mark.filterwarnings("ignore:.*still rising")
def test_pure_noise_and_a_scorer_of_ones_own(stage):
    X, y = np.split(np.random.default_rng(3).normal(size=(80, 11)), [10], axis=1)
    model = LINEAR_CV(second_stage=stage, scoring=lambda m, *_: -np.count_nonzero(m.coef_))
    assert not model.fit(X, y[:, 0]).coef_.any()
