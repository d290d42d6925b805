"""Quasi-separation is reported, with its feature, exactly where a linear program finds it."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning

from sk_snspp import SNSPPLogisticRegression, logistic_path
from tests.support import CLASSIFIERS, each, fit_quietly, make

L = SNSPPLogisticRegression


@each(CLASSIFIERS)
@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_a_dummy_whose_rows_are_of_one_class(cls, tol):
    x, y = np.repeat([0.0, 1], [40, 10]), np.r_[np.arange(40) % 2, np.ones(10)]
    with pytest.warns(ConvergenceWarning, match="quasi-separable.* column 0,") as caught:
        model = cls(alpha=0, tol=tol, random_state=0).fit(x[:, None], y)
    assert (len(caught), model.status_) == (1, "no_optimum")


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_feature_is_named_however_far_it_has_run(form):
    X, y = make(L, 2000, 4)
    X[:, 2] = (y > 0) & (np.arange(2000) < 40)
    model = L(alpha=0, warm_start=True)
    model.coef_, model.intercept_ = np.array([[0, 0, 300.0, 0]]), np.zeros(1)
    with pytest.warns(ConvergenceWarning, match="perfectly by column 2, whose"):
        model.fit(form(X), y)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_flat_rows_of_both_classes_or_a_column_of_ones_are_no_separation(fit_intercept):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=2000), np.arange(2000) < 10, np.ones(2000)])
    X[:10, 0] = np.resize([60, -60], 10)
    y = X[:, 0] + rng.logistic(size=2000) > 0
    model = L(alpha=0, fit_intercept=fit_intercept, warm_start=True)
    model.coef_, model.intercept_ = np.array([[1, 0.5, 0.1]]), np.zeros(1)
    assert model.fit(X, y).status_ == "converged"


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize(("n", "tol"), [(200, 1e-4), (200, 1e-9), (30_000, 1e-4)])
@pytest.mark.parametrize("options", [{"alpha": 0}, {"penalty_weights": [1, 1, 0, 1]}])
def test_the_feature_is_named(n_classes, n, tol, options):
    X, y = make(L, n, 4, n_classes=n_classes)
    X[:, 2] = (y > 0) & (np.arange(n) < 40)
    with pytest.warns(ConvergenceWarning, match="perfectly by 'c', whose"):
        L(tol=tol, random_state=0, **options).fit(pd.DataFrame(X, columns=list("abcd")), y)


def test_one_class_of_iris_lies_apart():
    with pytest.warns(ConvergenceWarning, match="separable"):
        L(alpha=0).fit(*load_iris(return_X_y=True))


def is_separated(X, y):
    """Look for coefficients that lower no margin and raise some."""
    A, eye = np.column_stack([X, np.ones(len(y))]), np.eye(y.max() + 1)
    margins = np.vstack([np.kron(eye[k] - eye, row) for row, k in zip(A, y, strict=True)])
    found = optimize.linprog(-margins.sum(axis=0), -margins, np.zeros(len(margins)), bounds=(-1, 1))
    return found.fun < -1e-6


def test_the_verdict_is_that_of_a_linear_program():
    verdicts = []
    for seed in range(80):
        X, y = make(L, 40, 4, seed, n_classes=2 + seed % 2)
        X[:, 1:] = X[:, 1:] > 0.8
        verdicts.append(is_separated(X, y))
        assert (fit_quietly(L(alpha=0), X, y).status_ == "no_optimum") == verdicts[-1], seed
    assert 20 < sum(verdicts) < 60


@pytest.mark.parametrize("n", [200, 30_000])
@pytest.mark.parametrize("weight", [1e-2, 1e-5])
def test_one_light_counterexample_leaves_an_optimum(n, weight):
    X, y = make(L, n, 4)
    X[:, 2], weights = (y > 0) & (np.arange(n) < 40), np.ones(n)
    X[0, 2], weights[0] = 1, weight
    assert y[0] == 0
    assert L(alpha=0, random_state=0).fit(X, y, weights).status_ == "converged"


@pytest.mark.parametrize("l1_ratio", [0, 0.5])
@pytest.mark.parametrize("is_dummy", [False, True])
def test_separation_under_a_ridge_is_noticed_at_once(l1_ratio, is_dummy):
    X = np.random.default_rng(0).normal(size=(200, 5))
    y = X[:, 0] > 0
    X[:, 0] = y if is_dummy else X[:, 0]
    with pytest.warns(ConvergenceWarning, match="separable.*penalty_weights above zero"):
        model = L(l1_ratio=l1_ratio, penalty_weights=[0, 1, 1, 1, 1]).fit(X, y)
    assert model.n_iter_ <= 15
    assert model.score(X, y) == 1


@pytest.mark.parametrize("seed", range(4))
def test_a_rare_reference_level_is_noticed_among_many_rows(seed):
    X, y = make(L, 20_000, 3, seed)
    X, y[0] = np.c_[X, np.eye(3)[np.arange(20_000) % 3]], 1
    X[0, 3:] = 0
    with pytest.warns(ConvergenceWarning, match="quasi-separable"):
        L(alpha=0, random_state=seed).fit(X, y)


def test_no_point_of_a_path_has_an_optimum_if_a_free_feature_separates():
    X, y = make(L, 200, 4)
    X[:, 2] = (y > 0) & (np.arange(200) < 40)
    with pytest.warns(ConvergenceWarning, match="100 of 100 fits.*column 2"):
        path = logistic_path(X, y, alphas=100, l1_ratio=0.5, penalty_weights=[1, 1, 0, 1])
    assert set(path.statuses) == {"no_optimum"}
