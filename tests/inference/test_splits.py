"""Splits find what is there, however strong, keep clusters whole, and say when they fail."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from sklearn import config_context

from sk_snspp._estimators.base import family_of
from sk_snspp._inference import splits
from sk_snspp._inference.firth import Firth
from sk_snspp._inference.fit import start
from sk_snspp._inference.sample import Observations
from sk_snspp._inputs.table import Table
from sk_snspp.inference import coef_table, summary
from tests.inference.tables import COLUMNS, INFERRED, LINEAR, POISSON, L, draw
from tests.support import each, make


@pytest.fixture(autouse=True)
def _few_splits(monkeypatch):
    monkeypatch.setattr(splits, "N_SPLITS", 6)


@each(INFERRED)
def test_splits_find_the_true_features_of_a_wide_table(cls):
    X, y, truth = draw(cls, 0, 400, 100)
    table = coef_table(cls(), X, y, method="split", random_state=0)[1:]
    assert table.index[table.p_value < 0.05].tolist() == ["x0", "x1"]
    assert not ((table.lower > truth) | (table.upper < truth)).any()
    assert (table.p_value[table.estimate.isna()] == 1).all()


# On the columns as given, a search chooses the marker alone, and so all halves test the same model.
RAW = L(standardize=False)


def marker(effect):
    y, X = np.arange(80) % 2, np.random.default_rng(0).normal(size=(80, 200))
    X[:, 0] += effect * y
    return X, y


@pytest.mark.slow
def test_the_stronger_a_marker_the_smaller_its_p_value():
    tables = [
        coef_table(RAW, *marker(effect), method="split", random_state=0) for effect in (2, 3, 5)
    ]
    weak, middling, strong = (table.loc["x0"] for table in tables)
    assert 1e-3 > weak.p_value > middling.p_value > strong.p_value
    assert strong.p_value < 1e-8
    assert 0 < strong.lower < 5 < strong.upper
    assert (tables[2].p_value[2:] > 0.05).all()
    assert tables[2].attrs["failed_splits"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"robust": True}, {"clusters": np.arange(80) // 2}], ids=list)
def test_a_marker_that_separates_is_found_without_the_models_variance_too(options):
    assert coef_table(RAW, *marker(6), random_state=0, **options).p_value["x0"] < 1e-3


def test_a_level_without_counts_is_found():
    X, y = make(POISSON, 120, 4)
    X[:, -1] = np.arange(120) % 2
    row = coef_table(POISSON(), X, (y + 2) * (1 - X[:, -1]), method="split", random_state=0).iloc[
        -1
    ]
    assert row.p_value < 1e-3
    assert row.lower == -np.inf < row.estimate < row.upper < 0


@pytest.mark.parametrize("n_classes", [2, 3])
def test_firths_profile_is_that_of_the_penalised_likelihood(n_classes):
    x = np.linspace(-2, 2, 24)
    y, Z = np.arange(24) * n_classes // 24, np.c_[np.ones(24), x]

    def penalized(coef):
        logs = special.log_softmax(np.c_[0 * x, Z @ coef.reshape(-1, 2).T], axis=1)
        p = np.exp(logs[:, 1:])
        parts = (
            np.kron(np.diag(q) - np.outer(q, q), np.outer(z, z)) for q, z in zip(p, Z, strict=True)
        )
        return -2 * logs[np.arange(24), y].sum() - np.linalg.slogdet(sum(parts))[1]

    def rise(slope):
        first = np.delete(best.x, 1) * slope / best.x[1]
        return optimize.minimize(lambda b: penalized(np.insert(b, 1, slope)), first).fun - best.fun

    best = optimize.minimize(penalized, np.zeros(2 * n_classes - 2))
    model = family_of(L().fit(x[:, None], y))
    sample = Observations.of(model, Table(x[:, None], y), None)
    point = Firth.at(start(model, sample, np.arange(1))).minimum()
    np.testing.assert_allclose(point.fit.coef.ravel(), best.x, atol=0.02)
    p_value, lower, upper = point.profile(1, np.array([0.05]))
    assert p_value == pytest.approx(stats.chi2.sf(rise(0), 1), rel=1e-3)
    np.testing.assert_allclose([rise(lower[0]), rise(upper[0])], stats.chi2.isf(0.05, 1), rtol=0.02)


def test_splits_that_fail_are_counted():
    X, _ = marker(0)
    with pytest.warns(UserWarning, match="6 of 6 splits gave no estimates.*lacks a class"):
        table = coef_table(L(), X, np.arange(80) == 0, random_state=0)
    assert table.attrs["failed_splits"] == 6


def test_clusters_stay_whole():
    """Copies of a row in both halves would confirm what the first half found by chance."""
    rng, clusters = np.random.default_rng(0), np.arange(30).repeat(8)
    X, y = rng.normal(size=(30, 60))[clusters], rng.normal(size=30)[clusters]
    y = y + 0.1 * rng.normal(size=240)
    model, options = LINEAR(alpha=0.1), {"method": "split", "random_state": 0}
    assert coef_table(model, X, y, **options).p_value.min() < 1e-3
    assert coef_table(model, X, y, clusters=clusters, **options).p_value.min() > 0.05
    for halves in splits._halves(
        Observations.of(family_of(model.fit(X, y)), Table(X, y), clusters), False, 0
    ):
        assert not np.intersect1d(*(half.clusters for half in halves)).size


@pytest.mark.slow
@each([L, LINEAR])
def test_frequencies_are_split_as_their_copies(cls):
    X, y, _ = draw(cls, 0, 100, 30)
    counts, model = 1 + np.arange(100) % 3, cls(alpha=0.05, weight_type="frequency")
    options = {"method": "split", "random_state": 0}
    expected = coef_table(model, X.repeat(counts, axis=0), y.repeat(counts), **options)
    found = coef_table(model, X, y, counts, **options)
    pd.testing.assert_frame_equal(found[COLUMNS], expected[COLUMNS])
    with config_context(working_memory=16):
        dealt = coef_table(model, X, y, 1000 * counts, **options)
    full = coef_table(model, X, y, 1000 * counts, method="full")
    assert dealt.estimate["x0"] == pytest.approx(full.estimate["x0"], rel=0.05)


def test_undeclared_counts_that_stay_whole_are_warned_of():
    X, y, _ = draw(LINEAR, 0, 60, 10)
    with pytest.warns(UserWarning, match="dealt out.*weight_type='frequency'"):
        coef_table(LINEAR(alpha=0.1), X, y, np.full(60, 9), method="split")


def test_undeclared_whole_weights_do_not_make_a_wide_table_tall():
    X, y, _ = draw(LINEAR, 0, 60, 70)
    with pytest.warns(UserWarning, match="weight_type"):
        assert coef_table(LINEAR(alpha=0.1), X, y, np.full(60, 99)).attrs["method"] == "debiased"


def test_a_summary_of_splits_refuses_what_needs_one_fit():
    X, y, _ = draw(LINEAR, 0, 200, 50)
    found = summary(LINEAR(), X, y, method="split", random_state=0)
    for name in "terms", "covariance", "deviance", "null_deviance", "aic", "dispersion":
        with pytest.raises(ValueError, match=f"'split' gives no {name},"):
            getattr(found, name)
    with pytest.raises(ValueError, match="'split' gives no mean_interval"):
        found.mean_interval(X)
    assert "x0 " in repr(found)
    assert "x49" not in repr(found)
