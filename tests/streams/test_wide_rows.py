"""Sparse rows under a diagonal ledger, whose step is found by sweeps."""

from copy import deepcopy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.preprocessing import normalize

from sk_snspp._streams import chunk, step, stream, swept
from tests.streams.support import MODELS, feed, objective, table
from tests.streams.test_one_pass import each_kind, excess

N_COLUMNS = 1512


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


@pytest.fixture(autouse=True)
def _little_memory():
    with config_context(working_memory=10):
        yield


@each_kind
@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0.003},
        {"alpha": 0.01, "l1_ratio": 0, "fit_intercept": False},
        {"alpha": 0.03, "l1_ratio": 0.5, "standardize": True},
        {"alpha": 0.003, "penalty_weights": np.resize([np.inf, 0, 1, 3], N_COLUMNS)},
        {"alpha": 0.003, "monotonic_cst": np.resize([-1, 0, 1], N_COLUMNS)},
    ],
)
def test_sweeps_take_the_step_of_the_primal_method(kind, options, monkeypatch):
    if kind == "classes" and "monotonic_cst" in options:
        options = {"alpha": 0.003, "l1_ratio": 0.9}
    X, y = wide(kind)
    weights = np.random.default_rng(2).exponential(size=300)
    options = options | ({"scale": 1.0} if kind == "student" else {})
    model = feed(MODELS[kind](tol=1e-9, **options), X[:2000], y[:2000], 1000)
    twin, rows = deepcopy(model), (X[2000:2300], y[2000:2300])
    monkeypatch.setattr(swept, "_LEFT", 1e-13)
    monkeypatch.setattr(stream, "_MOST_NEGLIGIBLE", 0)
    calls = counted(monkeypatch, swept.SweptChunk, "step")
    feed(model, *rows, decay=0.9, sample_weight=weights)
    n_calls = len(calls)
    monkeypatch.setattr(stream, "_can_sweep", lambda *_: False)
    feed(twin, *rows, decay=0.9, sample_weight=weights)
    assert len(calls) == n_calls > 0
    assert_allclose(model.coef_, twin.coef_, atol=1e-4)
    assert_allclose(model.intercept_, twin.intercept_, atol=1e-4)
    for name in "sums", "gradient", "curvature":
        ours, theirs = (m.stream_state_["state"]["ledger"][name] for m in (model, twin))
        assert np.linalg.norm(ours - theirs) < 1e-4 * np.linalg.norm(theirs)


@pytest.mark.parametrize("kind", ["binary", "classes"])
@pytest.mark.parametrize("standardize", [False, True])
def test_a_support_of_all_columns_is_a_list_like_any_other(kind, standardize, monkeypatch):
    X, y = wide(kind)
    model = MODELS[kind](alpha=0.1, l1_ratio=0, standardize=standardize)
    whole = feed(clone(model), X, y, 100)
    monkeypatch.setattr(step, "_LISTED_SHARE", 1)
    assert_allclose(whole.coef_, feed(model, X, y, 100).coef_, atol=1e-3)


@pytest.mark.parametrize("kind", ["binary", "linear", "poisson", "student"])
def test_rows_that_are_read_in_place(kind, monkeypatch):
    X, y = wide(kind)
    calls = counted(monkeypatch, chunk, "InPlaceDesign")
    model = MODELS[kind](alpha=0.1, l1_ratio=0, step_size=0.1)
    quick = feed(clone(model), X, y)
    monkeypatch.setattr(chunk, "SparseMatrix", type(None))
    assert calls
    plain = feed(model, X, y)
    assert_allclose(quick.coef_, plain.coef_, atol=0.01 * abs(plain.coef_).max())


def test_a_weak_lasso_on_long_texts_keeps_a_sparse_and_useful_model():
    rng, n, p = np.random.default_rng(0), 8000, 30_000
    rates, y = rng.lognormal(0, 0.7, (2, p)) / (np.arange(p) + 10), np.arange(n) % 2
    words = np.stack([rng.choice(p, (n // 2, 150), p=r / r.sum()) for r in rates], axis=1)
    X = sparse.csr_array((np.ones(words.size), (np.arange(n).repeat(150), words.ravel())), (n, p))
    X = normalize(X.sign())
    model = feed(MODELS["binary"](C=100), X, y, 1000)
    assert np.count_nonzero(model.coef_) < n
    assert objective(model, X, y) < 3 * objective(clone(model).fit(X, y), X, y)


def test_one_wild_row_does_not_wreck_a_log_link():
    X, y = wide("poisson")
    X[3000, 1500] = 3000
    model = feed(MODELS["poisson"](alpha=0.01), X, y)
    rest = np.arange(len(y)) != 3000
    assert model.score(X[rest], y[rest]) > 0.1


@pytest.mark.parametrize("kind", ["linear", "poisson", "student"])
def test_the_strength_comes_from_running_statistics(kind):
    X, y = wide(kind)
    model = feed(MODELS[kind](alpha="auto", standardize=True), X, y)
    dense = feed(clone(model), X.toarray(), y)
    assert model.alpha_ == pytest.approx(dense.alpha_, rel=0.1)
    assert excess(model.set_params(alpha=model.alpha_), X.toarray(), y) < 0.03


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_chunks_that_leave_nothing_to_solve_for(fit_intercept, l1_ratio):
    X, y = wide("linear")
    model = MODELS["linear"](alpha=1e3, l1_ratio=l1_ratio, fit_intercept=fit_intercept)
    feed(model, X, y).partial_fit(sparse.csr_array((5, X.shape[1])), y[:5])
    assert model.coef_.any() == (l1_ratio == 0)
    assert model.intercept_ == pytest.approx(y.mean() * fit_intercept, rel=0.01)


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_single_precision_in_extreme_units(unit):
    X, y = wide("binary")
    model = MODELS["binary"](alpha=0.08, standardize=True)
    plain, scaled = (feed(clone(model), (X * u).astype(np.float32), y) for u in (1, unit))
    ours, theirs = (m.stream_state_["state"]["ledger"]["curvature"][:-1] for m in (scaled, plain))
    assert_allclose(ours, theirs * unit**2, rtol=1e-3)


@pytest.mark.parametrize("kind", ["linear", "poisson", "tweedie"])
@pytest.mark.parametrize("groups", [None, "each"])
def test_the_rare_features_of_a_row_do_not_overshoot_together(kind, groups):
    rng, n, p = np.random.default_rng(0), 3000, 60_000
    places = np.arange(n).repeat(30), rng.zipf(1.15, 30 * n) % p
    X = sparse.csr_array((np.ones(30 * n), places), (n, p)).sign()
    y = rng.poisson(20 * np.exp(rng.normal(size=n)))
    model = MODELS[kind](alpha=1e-5, l1_ratio=0, feature_groups=groups)
    assert feed(model, X, y).score(X, y) > 0.8


@each_kind
@pytest.mark.parametrize("budget", [1e-3, 10])
def test_the_origin_of_a_measurement_among_sparse_columns_does_not_matter(kind, budget):
    X, y = table(kind)
    # These rows of the shifted column have no entry.
    X[3000::500, 1] = -4
    shift, model = np.r_[60, 4, -2000, np.zeros(9)], MODELS[kind](alpha=0.003, standardize=True)
    with config_context(working_memory=budget):
        plain, shifted = (feed(clone(model), sparse.csr_array(v), y) for v in (X, X + shift))
        feed(plain, X[:500], y[:500], labels=np.unique(y))
        feed(shifted, X[:500] + shift, y[:500], labels=np.unique(y))
    assert objective(shifted, X + shift, y) == pytest.approx(objective(plain, X, y), rel=1e-3)
