"""Fits without an optimum end at once; those short of precision or memory are still solved."""

from fractions import Fraction

import numpy as np
import pytest
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning

from sk_snspp import (
    SNSPPLinearRegression,
    SNSPPPoissonRegressor,
    SNSPPStudentTRegressor,
    SNSPPTweedieRegressor,
    linear_path,
)
from sk_snspp._engine.kernels import clock
from sk_snspp._engine.matrices.dataset import Dataset
from sk_snspp._engine.solvers import reduced
from sk_snspp._models.linear import condensed
from tests.support import MODELS, each, make


@each([SNSPPPoissonRegressor, SNSPPTweedieRegressor])
@pytest.mark.parametrize("tol", [1e-4, 1e-10])
@pytest.mark.parametrize("shape", [None, (40, 60), (60, 50), (51, 46)])
def test_zeros_beside_an_exact_fit_leave_no_optimum(cls, tol, shape):
    X, y = make(cls, *shape) if shape else ([[0], [0], [1], [1]], [3, 3, 0, 0])
    with pytest.warns(ConvergenceWarning, match="no finite optimum"):
        assert cls(alpha=0, tol=tol).fit(X, y).n_iter_ < 10


@pytest.mark.parametrize("degree", [4, 5])
@pytest.mark.parametrize("n_rows", [21, 5000])
def test_powers_of_the_year_reach_the_least_squares_fit(degree, n_rows):
    year = 2004.0 + np.arange(n_rows) % 21
    t, X = (year - 2014) / 10, year[:, None] ** np.arange(1, degree + 1)
    y = t**degree - t**2 + 0.1 * np.random.default_rng(0).normal(size=n_rows)
    best = np.polyval(np.polyfit(t, y, degree), t)
    model = SNSPPLinearRegression(alpha=0).fit(X, y)
    # The terms cancel to 13 digits, so rounding in `predict` would move the sum by up to 0.4%.
    exact = np.vectorize(Fraction, otypes=[object])
    fitted = (exact(X[:21]) @ exact(model.coef_) + exact(model.intercept_)).astype(float)
    errors = np.resize(fitted, n_rows) - y
    assert errors @ errors == pytest.approx((best - y) @ (best - y), rel=2e-4)


@each(MODELS)
def test_a_run_that_stalls_is_not_told_to_iterate_more(cls):
    with pytest.warns(ConvergenceWarning, match="stopped making progress") as caught:
        assert cls(tol=0).fit(*make(cls)).status_ == "stalled"
    assert "max_iter" not in str(caught[0].message)


@each([SNSPPPoissonRegressor, SNSPPLinearRegression])
@pytest.mark.parametrize("dtype", [float, np.float32])
def test_a_wide_ridge_does_not_stall_in_little_memory(cls, dtype, tmp_path):
    X, y = make(cls, 100, 8)
    X = np.c_[X, np.random.default_rng(1).normal(size=(100, 1000))].astype(dtype)
    model = cls(alpha=0.01, l1_ratio=0, max_iter=10)
    np.save(tmp_path / "X.npy", X)
    with config_context(working_memory=1):
        assert model.fit(X, y).status_ == "converged"
        with pytest.warns(ConvergenceWarning, match="raise scikit-learn's working_memory"):
            model.fit(np.load(tmp_path / "X.npy", mmap_mode="r"), y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("route", ["gram", "row space"])
def test_max_time_ends_a_gram_matrix_midway(route, monkeypatch):
    """The clock stands still, but for a second per block."""
    owner, name = (condensed, "_gram") if route == "gram" else (reduced, "design_of")
    blocks, work = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: blocks.append(0) or work(*given))
    monkeypatch.setattr(clock, "perf_counter", lambda: len(blocks))
    if route == "gram":
        linear_path(*make(SNSPPLinearRegression, 40_000, 50), max_time=2)
    else:
        SNSPPLinearRegression(alpha=1, l1_ratio=0, max_time=2).fit(
            *make(SNSPPLinearRegression, 100, 20_000)
        )
    assert 2 <= len(blocks) <= 4


def test_df_and_the_scale_settle_in_few_passes(monkeypatch):
    passes, sums = [], Dataset.sums
    monkeypatch.setattr(Dataset, "sums", lambda *a, **k: passes.append(0) or sums(*a, **k))
    X, y = make(SNSPPStudentTRegressor, 80, 20)
    model = SNSPPStudentTRegressor(df="auto", monotonic_cst=[1, -1] * 10, tol=1e-8, inner_iter=1)
    assert model.fit(X, y).status_ == "converged"
    assert len(passes) < 25 * model.n_iter_
