"""A ridge on sparse rows of low leverage, which sweeps solve, gives what a dense fit does."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import normalize

from sk_snspp._engine.solvers import swept
from sk_snspp._engine.solvers.sampled import AutoSNSPP
from tests.engine.test_in_place import shuffled, with_long_indices
from tests.streams.support import MODELS

N_ROWS, N_COLUMNS = 1600, 300


def texts(kind):
    """Return rows of unit length with a full column and an empty one, sorted by their y."""
    rng = np.random.default_rng(0)
    X = (rng.random((N_ROWS, N_COLUMNS)) < 3 / (3 + np.arange(N_COLUMNS))) * 1.0
    X[:, 7] = 0
    X = normalize(X * rng.lognormal(0, 0.2, X.shape))
    z = X @ rng.normal(size=(N_COLUMNS, 3))
    y = {
        "binary": z[:, 0] + rng.logistic(size=N_ROWS) > 1,
        "classes": (z + rng.gumbel(size=z.shape)).argmax(axis=1),
        "linear": 50 + z[:, 0] + rng.normal(size=N_ROWS),
        "poisson": rng.poisson(np.exp(z[:, 0] / 2)),
    }[kind]
    order = y.argsort()
    return sparse.csr_array(X[order]), y[order]


@pytest.fixture
def others(force, monkeypatch):
    """Let small tables be swept, and return a list that gets an item per step of another kind."""
    force(fit_copy=0, swept_columns=0, swept_threads=np.inf)
    calls, step = [], AutoSNSPP.step
    monkeypatch.setattr(AutoSNSPP, "step", lambda *given: calls.append(1) or step(*given))
    return calls


CASES = {
    "plain": ({}, lambda X: X),
    "no intercept": ({"fit_intercept": False}, shuffled),
    "standardised": ({"standardize": True, "alpha": 3}, with_long_indices),
    "weighted": ({"penalty_weights": np.resize([1, 3, np.inf], N_COLUMNS)}, lambda X: X),
    "single": ({}, lambda X: X.astype(np.float32)),
}


@pytest.mark.parametrize("kind", ["binary", "classes", "linear", "poisson"])
@pytest.mark.parametrize("case", CASES)
def test_it_agrees_with_a_dense_fit(kind, case, others):
    (X, y), (options, form), rng = texts(kind), CASES[case], np.random.default_rng(1)
    weights = rng.uniform(1, 2, N_ROWS) * (rng.random(N_ROWS) > 0.1)
    offset = 0.2 * rng.normal(size=(N_ROWS, 3) if kind == "classes" else N_ROWS)
    model = MODELS[kind](**{"alpha": 0.004, "l1_ratio": 0, "random_state": 0} | options)
    model.fit(form(X), y, weights, offset=offset)
    assert not others
    dense = clone(model).set_params(tol=1e-8).fit(X.toarray(), y, weights, offset=offset)
    assert -1e-7 < model.objective_ - dense.objective_ <= model.dual_gap_ + 1e-7
    assert model.status_ == "converged"


def test_it_agrees_with_scikit_learn_however_tight_the_tolerance(others):
    X, y = texts("binary")
    model = MODELS["binary"](C=1, l1_ratio=0, tol=1e-13, random_state=0).fit(X, y)
    peer = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(X, y)
    np.testing.assert_allclose(model.coef_, peer.coef_, atol=1e-5)


def test_the_primal_method_takes_over_from_rows_of_high_leverage(others):
    X, y = texts("linear")
    X = sparse.diags_array(np.where(np.arange(N_ROWS) % 8, 0.01, 2.8)) @ X[:, :20]
    model = MODELS["linear"](alpha=1 / N_ROWS, l1_ratio=0, tol=1e-10, random_state=0).fit(X, y)
    assert model.history_["newton_iterations"][1] == swept._MOST_SWEEPS
    assert others
    assert model.objective_ == pytest.approx(clone(model).fit(X.toarray(), y).objective_, rel=1e-9)


def test_a_weak_ridge_and_a_warm_start_are_not_swept(others, monkeypatch):
    X, y = texts("binary")
    model = MODELS["binary"](C=1, l1_ratio=0, warm_start=True).fit(X, y)
    monkeypatch.delattr(swept, "SweptNewton")
    assert model.set_params(C=0.5).fit(X, y).status_ == "converged"
    assert clone(model).set_params(C=100).fit(X, y).status_ == "converged"
