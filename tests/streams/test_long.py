"""Streams that outgrow their sample, in good and bad orders."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone

from sk_snspp._streams.sample import Sample
from tests.streams.support import MODELS, each_kind, excess, feed, objective, table

# In MiB; a sample of the usual table is then full at about 2700 rows.
LITTLE = 0.5


def mean_prediction(model, X):
    return getattr(model, "predict_proba", model.predict)(X).mean(axis=0)


def sample_of(stream):
    return Sample.of(stream.stream_state_["state"]["sample"])


@each_kind
@pytest.mark.parametrize("order", ["shuffled", "y up", "y down", "column", "weight"])
def test_any_order(kind, order):
    X, y = table(kind, 80_000)
    weights = np.random.default_rng(1).lognormal(size=len(y)) ** (order == "weight")
    keys = {"y up": y, "y down": -1.0 * y, "column": X[:, 0]}
    rows, model = keys.get(order, weights).argsort(kind="stable"), MODELS[kind](alpha=1e-3)
    stream = feed(clone(model), X[rows], y[rows], 10_000, sample_weight=weights[rows])
    assert len(sample_of(stream).y) <= 20_000
    assert excess(stream, X, y, sample_weight=weights) < (1e-4 if order == "shuffled" else 2e-3)
    best = mean_prediction(model.fit(X, y, sample_weight=weights), X)
    # Student-t's mean is near zero, so it is judged by the spread.
    assert_allclose(mean_prediction(stream, X), best, 0.02, 0.01 * y.std() * (kind == "student"))


@pytest.mark.parametrize("kind", ["binary", "classes", "poisson", "tweedie", "student"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_remainder_removes_most_of_the_samples_noise(kind, form):
    X, y = table(kind, 20_000)
    with config_context(working_memory=LITTLE):
        stream = feed(MODELS[kind](alpha=1e-3), form(X), y, 2000)
    sample = sample_of(stream)
    assert excess(stream, X, y) < excess(clone(stream).fit(*sample[:3]), X, y) / 5


@each_kind
def test_early_wild_values_leave_no_trace(kind):
    X, y = table(kind, 20_000)
    if kind == "student":
        y[:500] += 1e4
    else:
        X[10, 0] = 99999
    with config_context(working_memory=LITTLE):
        assert excess(feed(MODELS[kind](alpha=1e-3, standardize=True), X, y, 1000), X, y) < 5e-3


@pytest.mark.parametrize("kind", ["binary", "poisson"])
def test_rare_events_are_not_overpredicted(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100_000, 12))
    y = 1 * (rng.random(len(X)) < 0.0015 * np.exp(X[:, 0] / 2))
    stream = feed(MODELS[kind](alpha=1e-5), X, y, 5000)
    assert np.ravel(mean_prediction(stream, X))[-1] == pytest.approx(y.mean(), rel=0.01)


@pytest.mark.parametrize("size", [1, 10_000])
def test_the_size_of_the_chunks_hardly_matters(size):
    X, y = table("poisson", 3000, 6)
    with config_context(working_memory=0.1):
        assert excess(feed(MODELS["poisson"](alpha=1e-3), X, y, size), X, y) < 1e-3


@each_kind
def test_memory_keeps_to_the_budget_and_a_stored_stream_goes_on(kind):
    X, y = table(kind, 12_000)
    with config_context(working_memory=LITTLE):
        model = feed(MODELS[kind](), X[:8000], y[:8000], 1000)
        copy = pickle.loads(pickle.dumps(model))
        for stream in model, copy:
            feed(stream, X[8000:], y[8000:], 1000)
    assert len(pickle.dumps(model)) < LITTLE * 2**20
    np.testing.assert_array_equal(copy.coef_, model.coef_)


@each_kind
@pytest.mark.parametrize("is_sorted", [False, True])
def test_wide_rows_end_better_than_their_sample(kind, is_sorted):
    X, y = table(kind, 15_000)
    X = sparse.hstack([X, sparse.random(len(y), 300, 0.01, random_state=0)], "csr")
    rows = y.argsort(kind="stable") if is_sorted else slice(None)
    with config_context(working_memory=1):
        stream = feed(MODELS[kind](alpha=1e-3), X[rows], y[rows], 3000)
    assert stream.stream_state_["state"]["remainder"][-1].ndim == 2
    alone = clone(stream).fit(*sample_of(stream)[:3])
    assert excess(stream, X, y) < min(excess(alone, X, y), np.inf if is_sorted else 0.03)


@each_kind
def test_the_origin_of_a_measurement_among_sparse_columns_does_not_matter(kind):
    X, y = table(kind)
    # These rows of the shifted column have no entry.
    X[3000::500, 1] = -4
    shift, model = np.r_[60, 4, -2000, np.zeros(9)], MODELS[kind](alpha=0.003, standardize=True)
    with config_context(working_memory=LITTLE):
        plain, shifted = (feed(clone(model), sparse.csr_array(v), y, 1500) for v in (X, X + shift))
    assert objective(shifted, X + shift, y) == pytest.approx(objective(plain, X, y), rel=1e-3)


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_single_precision_in_extreme_units(unit):
    X, y = table("binary")
    model = MODELS["binary"](alpha=0.003, standardize=True)
    with config_context(working_memory=LITTLE / 2):
        plain, scaled = (feed(clone(model), (X * u).astype(np.float32), y) for u in (1, unit))
    assert_allclose(scaled.coef_ * unit, plain.coef_, atol=0.01)


def test_thinning_is_unbiased_and_keeps_the_weight_of_each_class():
    rng = np.random.default_rng(0)
    y, weights, values = rng.integers(3, size=2000), *rng.exponential(size=(2, 2000))
    sample, importance = Sample(values[:, None], y, weights, None, weights), weights * (1 + values)
    draws = np.array([sample.thinned(importance, values, 1000, rng) for _ in range(200)])
    assert np.count_nonzero(draws, axis=1) == pytest.approx(1000, abs=1)
    assert (draws @ values).mean() == pytest.approx(weights @ values, rel=1e-3)
    assert_allclose(np.bincount(y, draws[0]), np.bincount(y, weights))
