"""Smaller problems that stand in for a large one give its optimum, and its certificate."""

import numpy as np
import pytest
from scipy import sparse

from sk_snspp import (
    SNSPPLinearRegression,
    SNSPPLogisticRegression,
    SNSPPLogisticRegressionCV,
    SNSPPStudentTRegressor,
    linear_path,
)
from sk_snspp._engine import routes
from sk_snspp._engine.matrices.dataset import Dataset
from sk_snspp._engine.solvers.reduced import RowSpace
from sk_snspp._engine.solvers.sampled import AutoSNSPP
from sk_snspp._models.linear import condensed
from tests.reference import Reference
from tests.support import MODELS, PATHS, each, make

L, T, LINEAR = SNSPPLogisticRegression, SNSPPStudentTRegressor, SNSPPLinearRegression


def spy(monkeypatch, owner, name):
    results, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: results.append(function(*given)) or results[-1])
    return results


@each(MODELS)
@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("standardize", [False, True])
def test_a_wide_ridge_is_solved_in_the_row_space(cls, layout, standardize, monkeypatch):
    X, y = make(cls, 24, 8, n_classes=3)
    X = np.column_stack([X, np.random.default_rng(1).normal(size=(24, 60)) + 50, np.ones(24)])
    weights, factors = np.arange(24) % 5 + (np.arange(24) < 3), 1 + np.arange(69.0) % 3
    factors[7] = 0
    model = cls(alpha=0.5, l1_ratio=0, penalty_weights=factors, standardize=standardize, tol=1e-6)
    model.set_params(**{"scale": 1.0} if cls is T else {})
    ordinary_steps = spy(monkeypatch, AutoSNSPP, "step")
    reference = Reference(model.fit(layout(X), y, weights), X, y, weights)
    assert not ordinary_steps
    assert model.objective_ == pytest.approx(reference.value(reference.fitted))
    assert model.objective_ == pytest.approx(reference.minimum(is_local=True), rel=1e-6)


def test_a_row_space_that_has_lost_digits_is_mended():
    X, y = make(L, 20, 80)
    X[:, 50] *= 1e9
    reference = Reference(model := L(alpha=0.1, l1_ratio=0, tol=1e-6).fit(X, y), X, y)
    assert model.objective_ == pytest.approx(reference.minimum(), rel=2e-6)


def test_a_search_finds_each_row_space_once(monkeypatch):
    spaces = spy(monkeypatch, RowSpace, "__init__")
    SNSPPLogisticRegressionCV(
        l1_ratios=0, alphas=[100, 1, 0.1], cv=3, scoring=lambda m, *_: m.alpha_ == 1
    ).fit(*make(L, 30, 200))
    assert len(spaces) == 4


@pytest.mark.parametrize("layout", [np.asarray, np.float32, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("options", [{"standardize": True}, {"fit_intercept": False}, {}])
def test_a_condensed_table_gives_the_fits_of_the_tall_one(layout, options, monkeypatch):
    X, y = make(LINEAR, 6000, 6, density=0.6)
    dummies = np.eye(3)[np.arange(6000) % 3]
    X = layout(np.column_stack([X + np.array([100, 0, 0, 0, 0, 0]), dummies, np.zeros(6000)]))
    weights, offset = np.arange(6000) % 4, np.sin(np.arange(6000))
    tables, options = (
        spy(monkeypatch, condensed, "_condense"),
        options | {"l1_ratio": 0.9, "tol": 1e-11},
    )
    path = linear_path(X, y, alphas=3, sample_weight=weights, offset=offset, **options)
    assert tables[0][0].n_rows <= 12
    assert path.coefs.dtype == X.dtype
    for place, alpha in enumerate(path.alphas):
        model = LINEAR(alpha=alpha, **options).fit(X, y, weights, offset=offset)
        assert path.objectives[place] == pytest.approx(model.objective_, rel=1e-9)
        np.testing.assert_allclose(path.coefs[place], model.coef_, atol=1e-4)
        assert path.intercepts[place] == pytest.approx(model.intercept_, abs=1e-3)


def test_a_table_is_not_condensed_if_that_would_hide_a_signal():
    X, _ = make(LINEAR, 8000, 5)
    y, X[:, 1] = X[:, 1] + X[:, 2] / 10, X[:, 0] + 1e-6 * X[:, 1]
    path = linear_path(X[:, [0, 1, 3, 4]], y, alphas=[1e-10], tol=1e-3)
    assert path.objectives[0] < 0.01


@pytest.mark.parametrize(("cls", "path"), list(zip(MODELS, PATHS, strict=True)))
@pytest.mark.parametrize("groups", [None, np.arange(400) // 2])
def test_points_that_are_certified_together_are_optimal(cls, path, groups, force, monkeypatch):
    X, y = make(cls, 150, 8, n_classes=3)
    X = np.column_stack([X, np.random.default_rng(1).normal(size=(150, 392))])
    options = {"alphas": 20, "eps": 0.3, "feature_groups": groups}
    expected = path(X, y, tol=1e-9, **options)
    force(walk=routes.Walk.WORKING_COPY)
    passes = spy(monkeypatch, Dataset, "evaluate_each")
    found = path(X, y, **options)
    assert max(map(len, passes)) >= 5
    assert (found.optimalities <= 1e-4).all()
    # A quantile model's gap is for its own bandwidth.
    bounds = 1e-4 if "bandwidths" in found else found.get("dual_gaps", 1e-4)
    assert (found.objectives - expected.objectives <= bounds + 1e-12).all()


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("correlation", [0, 0.7])
@pytest.mark.parametrize("positive", [False, True])
def test_a_gradient_left_out_of_date_hides_no_feature(layout, correlation, positive):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 900)) + (correlation / (1 - correlation)) ** 0.5 * rng.normal(
        size=(60, 1)
    )
    X *= rng.lognormal(size=900)
    y, weights = X[:, :8].sum(axis=1) + rng.normal(size=60), np.arange(60) % 4 / 90
    path = linear_path(layout(X), y, alphas=200, sample_weight=weights, positive=positive, tol=1e-7)
    residuals = y - path.coefs @ X.T - path.intercepts[:, None]
    pulls = (residuals * weights) @ X / path.alphas[:, None]
    assert (pulls if positive else np.abs(pulls)).max() < 1.001
    assert np.count_nonzero(path.coefs[-1]) > 20
