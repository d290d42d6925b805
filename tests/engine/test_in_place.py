"""A sparse X that is read in place gives what a copy of it does."""

import numpy as np
import pytest
from scipy import sparse, special
from sklearn.base import clone

import sk_snspp
from sk_snspp import SNSPPLogisticRegression
from sk_snspp._engine.matrices.partition import Partition
from sk_snspp._engine.solvers.sampled import AutoSNSPP
from tests.engine.test_categories import dummies


@pytest.fixture
def reads(force, monkeypatch):
    """Read in place wherever that can work, and return a list that gets an item each time."""
    force(solver=AutoSNSPP)
    calls, in_place = [], Partition.in_place
    monkeypatch.setattr(Partition, "in_place", lambda *given: calls.append(1) or in_place(*given))
    return calls


def shuffled(X):
    """Return CSR whose rows list their columns backwards."""
    flipped = X[:, ::-1].sorted_indices()
    return sparse.csr_array(
        (flipped.data, X.shape[1] - 1 - flipped.indices, flipped.indptr), X.shape
    )


def with_long_indices(X):
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


FORMS = {
    "binary": lambda X, rng: X,
    "real": lambda X, rng: X @ sparse.diags_array(rng.lognormal(size=X.shape[1])),
    "single": lambda X, rng: (2 * X).astype(np.float32),
    "long": lambda X, rng: with_long_indices(2 * X),
    "unsorted": lambda X, rng: shuffled(X),
    "full": lambda X, rng: sparse.hstack([rng.normal(5, 1, (X.shape[0], 9)), X], "csr"),
    "empty": lambda X, rng: sparse.hstack([X, sparse.csr_array((X.shape[0], 2))], "csr"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["LogisticRegression", "LinearRegression", "PoissonRegressor"])
@pytest.mark.parametrize(
    "options",
    [{}, {"l1_ratio": 0, "standardize": True}, {"fit_intercept": False, "positive": True}],
)
def test_it_agrees_with_a_dense_fit(form, name, options, reads):
    rng = np.random.default_rng(0)
    X = sparse.csr_array(dummies(1500, [2, 7, 300], rng))
    z, weights = X @ rng.normal(size=X.shape[1]) / 2, rng.uniform(0.5, 2, 1500)
    y = rng.poisson(np.exp(z)).clip(0, 1 if name == "LogisticRegression" else None)
    X = FORMS[form](X, rng)
    model = getattr(sk_snspp, f"SNSPP{name}")(alpha=3e-4, tol=1e-6, random_state=0, **options)
    dense = clone(model).fit(X.toarray().astype(float), y, weights)
    assert not reads
    assert model.fit(X, y, weights).objective_ == pytest.approx(dense.objective_, rel=2e-6)
    assert reads


def test_rows_without_weight_are_not_read(reads):
    rng = np.random.default_rng(0)
    X, y = dummies(600, [3, 100], rng), rng.random(600) < 0.5
    SNSPPLogisticRegression().fit(X, y, np.arange(600) % 3)
    assert not reads


def test_thousands_of_levels_take_few_iterations_and_no_copy(monkeypatch):
    rng, n = np.random.default_rng(0), 40_000
    X = dummies(n, [2, 3, 5, 9, 17, 40, 100, 300, 1000, 2000] * 3, rng)
    y = X @ rng.normal(size=X.shape[1]) / 4 + rng.logistic(size=n) > 2
    monkeypatch.delattr(Partition, "take")
    model = SNSPPLogisticRegression(C=1, random_state=0).fit(X, y)
    gradient, w = X.T @ (special.expit(model.decision_function(X)) - y), model.coef_[0]
    assert np.count_nonzero(w) > 4000
    assert np.abs(gradient).max() < 1.001
    assert np.abs(gradient + np.sign(w))[w != 0].max() < 0.01
    assert model.history_["newton_iterations"].sum() <= 14
