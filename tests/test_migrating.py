"""The rows of docs/migrating.rst, each against its peer; glum and glmnet where they are here."""

import shutil
import subprocess

import numpy as np
import pytest
from sklearn import linear_model as lm
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.multiclass import OneVsRestClassifier

from sk_snspp import (
    SNSPPLinearRegression,
    SNSPPLinearRegressionCV,
    SNSPPLogisticRegression,
    SNSPPLogisticRegressionCV,
    SNSPPPoissonRegressor,
    SNSPPTweedieRegressor,
    linear_path,
    logistic_path,
    poisson_path,
    tweedie_path,
)

# The peers announce changes of their defaults and names.
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

rng = np.random.default_rng(0)
X = rng.normal(size=(300, 5)) * [1, 2, 0.5, 1, 1]
z, weights = X @ [0.5, -0.2, 0.4, 0, 0], rng.uniform(0.5, 3, 300)
numbers, amounts, counts = 3 * rng.normal(z), rng.gamma(2, np.exp(z)), rng.poisson(np.exp(z))
labels, classes = (z + rng.logistic(size=300) > 0) * 1, np.digitize(numbers, [-1, 1])
TIGHT, PEER = {"tol": 1e-12}, {"tol": 1e-10, "max_iter": 100_000}
HAS_ALPHA = "alpha" in lm.LogisticRegression().get_params()
HAS_PENALTY = lm.LogisticRegression().get_params().get("penalty") == "l2"


def assert_same(ours, peer, y, atol=2e-5, **by_row):
    ours.fit(X, y, **by_row), peer.fit(X, y, **by_row)
    np.testing.assert_allclose(ours.coef_, peer.coef_, atol=atol)
    np.testing.assert_allclose(ours.intercept_, peer.intercept_, atol=atol)


def their_logistic(l1_ratio, **params):
    params |= {"penalty": "elasticnet"} if HAS_PENALTY else {}
    return lm.LogisticRegression(l1_ratio=l1_ratio, solver="saga", **PEER, **params)


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize("y", [labels, classes])
def test_C_means_the_same(l1_ratio, y):
    params = {"C": 0.1, "l1_ratio": l1_ratio, "class_weight": {0: 2}}
    assert_same(SNSPPLogisticRegression(**params, **TIGHT), their_logistic(**params), y)


def test_the_default_penalty_and_none():
    assert_same(
        SNSPPLogisticRegression(C=1, l1_ratio=0, **TIGHT), lm.LogisticRegression(**PEER), labels
    )
    for params in {"C": np.inf}, {"alpha": 0}:
        ours = SNSPPLogisticRegression(**params, tol=1e-9)
        assert_same(ours, lm.LogisticRegression(C=1e12, **PEER), labels)


@pytest.mark.skipif(not HAS_ALPHA, reason="needs scikit-learn 1.10")
def test_their_alphas_are_inverse_Cs():
    assert_same(SNSPPLogisticRegression(C=1 / 8, **TIGHT), their_logistic(1, alpha=8), labels)
    shared = {"cv": StratifiedKFold(3), "scoring": "neg_log_loss"}
    alphas = np.array([100, 10, 1, 0.1])
    for theirs, ours in (alphas, 1 / alphas), (10, 10):
        peer = lm.LogisticRegressionCV(alphas=theirs, **shared, **PEER)
        model = SNSPPLogisticRegressionCV(Cs=ours, l1_ratios=0, **shared, **TIGHT)
        assert_same(model, peer, labels)
        assert pytest.approx(peer.alpha_) == 1 / model.C_
        np.testing.assert_allclose(model.scores_, peer.scores_, atol=1e-6)


def test_the_shapes_of_a_search():
    ours = SNSPPLogisticRegressionCV(Cs=10, l1_ratios=0, cv=3).fit(X, classes)
    np.testing.assert_allclose(ours.Cs_, [np.logspace(-4, 4, 10)])
    assert ours.scores_.shape == (3, 1, 10)
    assert np.ndim(ours.C_) == np.ndim(ours.l1_ratio_) == 0


def test_one_versus_rest():
    models = SNSPPLogisticRegression(C=1, l1_ratio=0, **TIGHT), lm.LogisticRegression(**PEER)
    ours, theirs = (OneVsRestClassifier(model).fit(X, classes).predict_proba(X) for model in models)
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


REGRESSORS = [
    (SNSPPLinearRegression(alpha=0.2), lm.Lasso(0.2), numbers),
    (SNSPPLinearRegression(alpha=0.2, positive=True), lm.Lasso(0.2, positive=True), numbers),
    (SNSPPLinearRegression(alpha=0.2, l1_ratio=0.5), lm.ElasticNet(0.2), numbers),
    (SNSPPLinearRegression(alpha=50 / weights.sum(), l1_ratio=0), lm.Ridge(50), numbers),
    (SNSPPPoissonRegressor(alpha=0.2, l1_ratio=0), lm.PoissonRegressor(alpha=0.2), counts),
    (SNSPPTweedieRegressor(alpha=0.2, l1_ratio=0, power=2), lm.GammaRegressor(alpha=0.2), amounts),
    (
        SNSPPTweedieRegressor(alpha=0.2, l1_ratio=0, power=1.5),
        lm.TweedieRegressor(alpha=0.2, power=1.5),
        counts,
    ),
]


@pytest.mark.parametrize(("ours", "peer", "y"), REGRESSORS)
def test_a_weighted_regressor(ours, peer, y):
    assert_same(ours.set_params(**TIGHT), peer.set_params(**PEER), y, sample_weight=weights)


@pytest.mark.parametrize(("peer", "l1_ratio"), [(lm.LassoCV, 1), (lm.ElasticNetCV, 0.5)])
def test_a_search_for_least_squares(peer, l1_ratio):
    shared = {"alphas": np.geomspace(10, 1e-3, 9), "cv": KFold(3)}
    ours, peer = (
        SNSPPLinearRegressionCV(l1_ratios=l1_ratio, **shared, **TIGHT),
        peer(**shared, **PEER),
    )
    assert_same(ours, peer, numbers)
    np.testing.assert_allclose(-ours.scores_[:, 0].T, peer.mse_path_, rtol=1e-6)


def test_lasso_path():
    ours = linear_path(X, numbers, alphas=[1, 0.1], fit_intercept=False, **TIGHT).coefs
    np.testing.assert_allclose(
        ours, lm.lasso_path(X, numbers, alphas=[1, 0.1], **PEER)[1].T, atol=1e-6
    )


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_sgd_has_the_same_alpha(penalty):
    slow = {"alpha": 0.05, "penalty": penalty, "tol": None, "max_iter": 3000, "random_state": 0}
    slow |= {"learning_rate": "constant", "eta0": 2e-4}
    params = {"alpha": 0.05, "l1_ratio": float(penalty == "l1")}
    assert_same(
        SNSPPLogisticRegression(**params), lm.SGDClassifier("log_loss", **slow), labels, 0.01
    )
    assert_same(SNSPPLinearRegression(**params), lm.SGDRegressor(**slow), numbers, 0.01)


PENALTIES = np.array([1, 0, 2, 1, 0.5])
GLUM = [
    ({"alpha": 0}, {}),
    ({"alpha": 0.1, "l1_ratio": 0}, {"alpha": 0.1}),
    ({"penalty_weights": PENALTIES}, {"P1": PENALTIES, "P2": PENALTIES}),
    ({"standardize": True}, {"scale_predictors": True}),
    ({"positive": True}, {"lower_bounds": np.zeros(5)}),
    ({"monotonic_cst": [0, 1, 0, 0, 0]}, {"lower_bounds": np.where(PENALTIES, -np.inf, 0)}),
]


@pytest.mark.parametrize(("ours", "theirs"), GLUM)
def test_glum(ours, theirs):
    glum = pytest.importorskip("glum")
    net = {} if "alpha" in ours else {"alpha": 0.1, "l1_ratio": 0.5}
    peer = glum.GeneralizedLinearRegressor(family="poisson", gradient_tol=1e-9, **net, **theirs)
    model = SNSPPPoissonRegressor(tol=1e-10, **net, **ours)
    assert_same(model, peer, counts, 1e-4, sample_weight=weights, offset=X[:, 4] / 3)


RIDGE = 0.1 / np.cov(numbers, aweights=weights, ddof=0) ** 0.5
GLMNET = [
    (logistic_path, labels, "family='binomial', alpha=0.5", {"l1_ratio": 0.5}),
    (logistic_path, classes, "family='multinomial'", {}),
    (
        logistic_path,
        classes,
        "family='multinomial', type.multinomial='grouped'",
        {"feature_groups": "each"},
    ),
    (linear_path, numbers, "standardize=TRUE", {"standardize": True}),
    (linear_path, numbers, "alpha=0", {"l1_ratio": 0, "alphas": [RIDGE]}),
    (linear_path, numbers, "lower.limits=0", {"positive": True}),
    (linear_path, numbers, "exclude=1", {"penalty_weights": [np.inf, 1, 1, 1, 1]}),
    (
        linear_path,
        numbers,
        "penalty.factor=c(1, 0, 2, 1, 0.5)",
        {"penalty_weights": PENALTIES / PENALTIES.mean()},
    ),
    (poisson_path, counts, "family='poisson', offset=X[, 5] / 3", {"offset": X[:, 4] / 3}),
    (tweedie_path, amounts, "family=Gamma('log')", {"power": 2}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("path", "y", "theirs", "ours"), GLMNET)
def test_glmnet(path, y, theirs, ours, tmp_path):
    probe = ["Rscript", "-e", "library(glmnet)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs R with glmnet")
    np.savetxt(tmp_path / "table", np.column_stack([X, y, weights]))
    theirs += "" if "standardize" in theirs else ", standardize=FALSE"
    script = f"""
        table <- as.matrix(read.table('table')); X <- table[, 1:5]
        glmnet::glmnet.control(epsnr=1e-12, mxitnr=200)
        fit <- glmnet::glmnet(X, table[, 6], weights=table[, 7], lambda=0.1, thresh=1e-14, {theirs})
        cat(sapply(if (is.list(fit$beta)) fit$beta else list(fit$beta), as.numeric))"""
    expected = subprocess.check_output(["Rscript", "-e", script], cwd=tmp_path).split()
    found = path(X, y, **{"alphas": [0.1], "sample_weight": weights, **TIGHT, **ours}).coefs
    np.testing.assert_allclose(found.ravel(), np.array(expected, float), atol=1e-4)
