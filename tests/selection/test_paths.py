import numpy as np
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold

from sk_snspp import (
    SNSPPLogisticRegression,
    SNSPPLogisticRegressionCV,
    SNSPPStudentTRegressorCV,
    logistic_path,
    student_t_log_likelihood,
    student_t_path,
)
from tests.support import CV, SNSPP, assert_same_model, each, make, poor_models_allowed

PATHS = dict(zip(SNSPP, [logistic_path, student_t_path], strict=True))
PLAIN = dict(zip(CV, SNSPP, strict=True))


@each(SNSPP)
@pytest.mark.parametrize(
    ("n", "n_classes", "layout", "options"),
    [
        (120, 2, np.asarray, {}),
        (120, 2, sparse.csc_array, {"positive": True, "fit_intercept": False}),
        (120, 3, np.asarray, {"l1_ratio": 0.5, "penalty_weights": [0, 2, 1, 1, 1, 1, 1, 0.5]}),
        (12_000, 2, np.asarray, {}),
        (12_000, 3, sparse.csr_array, {"l1_ratio": 0.9}),
    ],
)
def test_every_point_equals_a_direct_fit(cls, n, n_classes, layout, options):
    X, y = make(cls, n, n_classes=n_classes, density=0.7)
    options, weights = {"tol": 1e-9, "random_state": 0, **options}, np.arange(n) % 3
    path = PATHS[cls](layout(X), y, alphas=7, eps=0.01, sample_weight=weights, **options)
    np.testing.assert_allclose(path.alphas / path.alphas[0], np.geomspace(1, 0.01, 7))
    for alpha, coef, intercept in zip(path.alphas, path.coefs, path.intercepts, strict=True):
        direct = cls(alpha=alpha, **options).fit(X, y, weights)
        np.testing.assert_allclose(coef, direct.coef_, atol=1e-4)
        np.testing.assert_allclose(intercept, direct.intercept_, atol=1e-4)

    penalised = np.array(options.get("penalty_weights", np.ones(8))) > 0
    assert not path.coefs[0][..., penalised].any()
    assert (
        cls(alpha=0.99 * path.alphas[0], **options).fit(X, y, weights).coef_[..., penalised].any()
    )


@each(SNSPP)
def test_a_path_sorts_its_alphas_and_warns_once(cls):
    with pytest.warns(ConvergenceWarning, match="3 of 3 fits") as caught:
        path = PATHS[cls](*make(cls), alphas=[0, 0.05, 0.01], max_iter=1, tol=0)
    assert (len(caught), path.alphas.tolist()) == (1, [0.05, 0.01, 0])
    assert set(path.statuses) == {"max_iter"}
    with pytest.raises(TypeError, match="alpha"):
        PATHS[cls](*make(cls), alpha=1)


@each(CV)
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_cross_validation_equals_a_grid_search(cls, n_jobs):
    X, y = make(cls)
    scoring = "neg_log_loss" if cls is SNSPPLogisticRegressionCV else None
    alphas, ratios = [0.2, 0.03, 0.001], [0.3, 1.0]
    model = cls(alphas=alphas, l1_ratios=ratios, cv=3, scoring=scoring, tol=1e-10, n_jobs=n_jobs)
    grid = {"alpha": alphas, "l1_ratio": ratios}
    search = GridSearchCV(
        PLAIN[cls](tol=1e-10), grid, cv=3, scoring=scoring or student_t_log_likelihood
    )
    model.fit(X, y), search.fit(X, y)
    for fold in range(3):
        expected = search.cv_results_[f"split{fold}_test_score"].reshape(3, 2).T
        np.testing.assert_allclose(model.scores_[fold], expected, atol=1e-4)
    assert search.best_params_ == {"alpha": model.alpha_, "l1_ratio": model.l1_ratio_}
    assert_same_model(model, search.best_estimator_, 1e-4)


@poor_models_allowed
def test_Cs_mean_what_they_mean_in_scikit_learn():
    X, y = make(SNSPPLogisticRegressionCV)
    model = SNSPPLogisticRegressionCV(Cs=[0.05, 1], cv=5, tol=1e-9).fit(X, y)
    search = GridSearchCV(
        SNSPPLogisticRegression(tol=1e-9), {"C": [0.05, 1]}, scoring="neg_log_loss"
    ).fit(X, y)
    np.testing.assert_allclose(
        model.scores_.mean(0)[0], search.cv_results_["mean_test_score"], 1e-6
    )
    assert search.best_params_["C"] == pytest.approx(model.C_)


@each(CV)
@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("named", [False, True])
def test_groups_and_weights_reach_the_splitter_and_the_scorer(cls, routing, named):
    X, y = make(cls)
    groups, weights = np.arange(120) % 3, np.arange(120) % 5
    scorer = get_scorer("accuracy" if cls is SNSPPLogisticRegressionCV else "r2")
    with config_context(enable_metadata_routing=routing):
        if routing:
            scorer.set_score_request(sample_weight=True)
        model = cls(alphas=[0.02], cv=GroupKFold(3), scoring=scorer if named else None, tol=1e-9)
        model.fit(X, y, weights, groups=groups)
    if not named and cls is SNSPPStudentTRegressorCV:
        scorer = student_t_log_likelihood
    elif not named:
        scorer = get_scorer("neg_log_loss")
    for score, (train, test) in zip(
        model.scores_.ravel(), model.cv.split(X, y, groups), strict=True
    ):
        direct = PLAIN[cls](alpha=0.02, tol=1e-9).fit(X[train], y[train], weights[train])
        assert score == pytest.approx(scorer(direct, X[test], y[test], sample_weight=weights[test]))
