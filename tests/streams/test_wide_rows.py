"""The shortcuts for sparse rows under a diagonal ledger give what a step on a plain copy does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone

from sk_snspp._engine.streams import chunk
from sk_snspp._estimators.streams import step
from sk_snspp._estimators.streams.screen import Screen
from tests.streams.support import MODELS, feed, objective, table
from tests.streams.test_one_pass import each_kind


def wide(kind):
    """Return a table with many more columns, which are rare, uneven and of no use."""
    X, y = table(kind, 4000)
    rng = np.random.default_rng(1)
    places = rng.integers(4000, size=60_000), rng.integers(1500, size=60_000)
    values = rng.random(60_000) * rng.lognormal(size=1500)[places[1]]
    return sparse.hstack([sparse.coo_array((values, places), (4000, 1500)), X], "csr"), y


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(1) or original(*given))
    return calls


def both_ways(model, X, y, monkeypatch, decay=1.0):
    with config_context(working_memory=10):
        quick = feed(clone(model), X, y, decay=decay)
        monkeypatch.setattr(step, "_FEATURES_PER_SUPPORT", X.shape[1] + 1)
        monkeypatch.setattr(chunk, "SparseMatrix", type(None))
        return quick, feed(clone(model), X, y, decay=decay)


@each_kind
@pytest.mark.parametrize(("standardize", "decay"), [(False, 1), (True, 0.9)])
def test_a_screened_step_keeps_the_same_ledger(kind, standardize, decay, monkeypatch):
    X, y = wide(kind)
    calls = counted(monkeypatch, Screen, "absorb")
    model = MODELS[kind](alpha=0.08 if standardize else 0.03, standardize=standardize)
    quick, plain = both_ways(model, X, y, monkeypatch, decay)
    assert len(calls) == 6
    dense = X.toarray()
    assert objective(quick, dense, y) == pytest.approx(objective(plain, dense, y), rel=5e-4)
    for name in "sums", "gradient", "curvature":
        ours, theirs = (m.stream_state_["state"]["ledger"][name][:1500] for m in (quick, plain))
        assert np.linalg.norm(ours - theirs) < 0.02 * np.linalg.norm(theirs)


@pytest.mark.parametrize("kind", ["binary", "linear", "poisson", "student"])
@pytest.mark.parametrize("step_size", ["auto", 0.1])
def test_rows_that_are_read_in_place(kind, step_size, monkeypatch):
    X, y = wide(kind)
    calls = counted(monkeypatch, chunk, "InPlace")
    model = MODELS[kind](alpha=0.1, l1_ratio=0, step_size=step_size)
    quick, plain = both_ways(model, X, y, monkeypatch)
    assert calls
    assert_allclose(quick.coef_, plain.coef_, atol=0.01 * abs(plain.coef_).max())


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_chunks_that_leave_nothing_to_solve_for(fit_intercept, l1_ratio):
    X, y = wide("linear")
    model = MODELS["linear"](alpha=1e3, l1_ratio=l1_ratio, fit_intercept=fit_intercept)
    with config_context(working_memory=10):
        feed(model, X, y).partial_fit(sparse.csr_array((5, X.shape[1])), y[:5])
    assert model.coef_.any() == (l1_ratio == 0)
    assert model.intercept_ == pytest.approx(y.mean() * fit_intercept, rel=0.01)


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_single_precision_in_extreme_units(unit):
    X, y = wide("binary")
    model = MODELS["binary"](alpha=0.08, standardize=True)
    with config_context(working_memory=10):
        plain, scaled = (feed(clone(model), (X * u).astype(np.float32), y) for u in (1, unit))
    ours, theirs = (m.stream_state_["state"]["ledger"]["curvature"][:-1] for m in (scaled, plain))
    assert_allclose(ours, theirs * unit**2, rtol=1e-3)
