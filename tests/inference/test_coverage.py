"""Intervals and tests hold in simulations, where one that is missing counts as a miss."""

import numpy as np
import pytest

from benchmarks import simulations
from sk_snspp.inference import coef_table
from tests.inference.tables import INFERRED, LINEAR, POISSON, L, T, draw
from tests.support import each


@pytest.mark.slow
@each(INFERRED)
@pytest.mark.filterwarnings("ignore:.*no finite estimate")
def test_full_intervals_cover(cls):
    """Overdispersed counts come closest to the limit, and so take more draws to judge."""
    covers = []
    for seed in range(400 if cls is POISSON else 100):
        X, y, truth = draw(cls, seed, 200, 5)
        table = coef_table(cls(), X, y)[1:]
        covers.append((table.lower <= truth) & (truth <= table.upper))
    assert np.mean(covers) >= 0.92
    assert np.mean(covers, axis=0).min() >= 0.87


@pytest.mark.large
@pytest.mark.parametrize(
    "design", ["small", "weighted", "aggregated", "clustered", "leverage", "unbalanced", "two-way"]
)
@pytest.mark.parametrize("model", ["logistic", "linear", "Poisson", "Tweedie", "Student-t"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_hard_designs_cover(model, design):
    """The share is over all coefficients, so 200 draws give it to under one in a hundred."""
    rngs = map(np.random.default_rng, range(200))
    assert np.mean([simulations.cover_full(rng, model, design)[1] for rng in rngs]) >= 0.93


@pytest.mark.large
@pytest.mark.parametrize("shape", [(60, 12), (50, 2), (30, 2)])
@pytest.mark.parametrize("settings", [{"df": "auto"}, {"trim": 0.1}], ids=str)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_small_tables_with_outliers_cover(shape, settings):
    covers = []
    for rng in map(np.random.default_rng, range(100)):
        X = rng.normal(size=shape)
        y = X.sum(axis=1) + rng.normal(size=len(X))
        y[:3] += 10
        table = coef_table(T(**settings, random_state=0), X, y, method="full")[1:]
        covers.append((table.lower <= 1) & (table.upper >= 1))
    assert np.mean(covers) >= 0.93


@pytest.mark.large
@pytest.mark.parametrize("effect", [2, 5])
@pytest.mark.filterwarnings("ignore:SNSPPLogisticRegression has no finite optimum")
def test_firths_intervals_cover_where_halves_separate(effect, monkeypatch):
    """Two normal classes that lie `effect` apart have log odds with that slope."""
    monkeypatch.setattr("sk_snspp._inference.splits.N_SPLITS", 1)
    monkeypatch.setattr("sk_snspp._inference.splits._LEAST_SHARE", 1)
    covers, y = [], np.arange(60) % 2
    for seed in range(150):
        X = (np.random.default_rng(seed).normal(size=60) + effect * y)[:, None]
        table = coef_table(L(penalty_weights=[0]), X, y, method="split", random_state=seed)
        covers.append(table.lower["x0"] <= effect <= table.upper["x0"])
    assert np.mean(covers) >= 0.93


@pytest.mark.filterwarnings("ignore:.*no finite estimate")
@pytest.mark.filterwarnings("ignore:.*not those of its fit")
def test_a_level_whose_two_counts_often_tie_covers():
    covers, X = [], (np.arange(2000) < 2)[:, None]
    model = POISSON().fit(X, np.ones(2000))
    for rng in map(np.random.default_rng, range(150)):
        row = coef_table(model, X, rng.poisson(2.5, 2000)).loc["x0"]
        covers.append(row.lower <= 0 <= row.upper)
    assert np.mean(covers) >= 0.93


def test_a_level_with_one_row_covers():
    covers = []
    for rng in map(np.random.default_rng, range(100)):
        X = np.c_[rng.normal(size=40), np.arange(40) == 0]
        row = coef_table(LINEAR(alpha=0), X, rng.normal(size=40)).loc["x1"]
        covers.append(row.lower <= 0 <= row.upper)
    assert np.mean(covers) >= 0.93


@pytest.mark.slow
@pytest.mark.parametrize("model", ["logistic", "linear", "Poisson"])
def test_a_confounder_that_the_lasso_misses_does_no_harm(model):
    rngs = map(np.random.default_rng, range(80))
    draws = [simulations.cover_wide(rng, model, "confounded") for rng in rngs]
    first, true, null, n_found, _ = np.mean(draws, axis=0)
    assert first >= 0.88
    assert true >= 0.92
    assert 0.93 <= null <= 0.98
    assert n_found >= 1.5
