"""Tables that are badly conditioned, steep, large, or shared between threads."""

import ast
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import config_context
from sklearn.preprocessing import OneHotEncoder

import sk_snspp
from sk_snspp._inference import design, sandwich
from sk_snspp.inference import coef_table, summary
from tests.inference.tables import COLUMNS, LINEAR, POISSON, TWEEDIE, L, T, sandwich_of
from tests.support import each, make

layouts = pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])


@pytest.mark.parametrize("by_gram", [False, True])
def test_sparse_years_and_their_squares(by_gram, monkeypatch):
    monkeypatch.setattr(design, "_MOST_QR_WORK", 0 if by_gram else np.inf)
    rng = np.random.default_rng(0)
    t = rng.integers(2015, 2025, 2000)
    X = np.c_[np.eye(3)[np.arange(2000) % 3], t, t**2]
    y = 0.1 * (t - 2018) ** 2 + rng.normal(size=2000)
    model = LINEAR(standardize=True).fit(X, y)
    table = coef_table(model, sparse.csr_array(X), y)
    assert_allclose(table[COLUMNS], coef_table(model, X, y)[COLUMNS], rtol=1e-5)
    expected = np.linalg.lstsq(np.c_[X[:, :3], t - 2020, (t - 2020) ** 2], y, rcond=None)[0]
    assert table.estimate["x4"] == pytest.approx(expected[-1], rel=1e-10)
    assert table.index[table.estimate.isna()].tolist() == ["x2"]


@layouts
def test_nists_wampler3(layout):
    y = "760 -2042 2111 -1684 3888 1858 11379 17560 39287 64382 113159 175108 273291 400186 581243"
    y = np.array(f"{y} 811568 1121004 1506550 2002767 2611612 3369180".split(), float)
    X = np.arange(21.0)[:, None] ** np.arange(1, 6)
    table = coef_table(LINEAR(standardize=True).fit(X, y), layout(X), y, robust=False)
    assert_allclose(table.estimate, 1, rtol=1e-8)
    assert_allclose(table.std_error.iloc[[0, 5]], [2152.32624678170, 0.112324854679312], rtol=1e-9)


@pytest.mark.parametrize("rate", [1e6, 1e12])
def test_a_steep_rate_is_not_separation(rate):
    x = np.repeat([0.0, 1.0], 100)
    y = np.random.default_rng(0).poisson(np.where(x, rate, 3))
    table = coef_table(POISSON(), x[:, None], y, robust=False)
    low, high = y[:100].sum(), y[100:].sum()
    expected = np.log(high / low), np.sqrt(1 / low + 1 / high)
    assert_allclose(table.loc["x0", ["estimate", "std_error"]], expected, rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@each([LINEAR, TWEEDIE, T])
@pytest.mark.filterwarnings("ignore:.*not those of its fit")
def test_the_unit_of_y_changes_no_slopes_p_value(cls, unit):
    X, y = make(cls, 200, 3)
    model = cls().fit(X, y)
    expected = coef_table(model, X, y).p_value[1:]
    assert_allclose(coef_table(model, X, unit * y).p_value[1:], expected, rtol=1e-3)


def test_a_remote_row_is_not_separation():
    X, y = make(L, 200, 2)
    model = L().fit(X, y)
    X[0, 0] = 1e8 * model.coef_[0, 0] * (2 * y[0] - 1)
    expected = coef_table(model, X[1:], y[1:])
    assert_allclose(coef_table(model, X, y)[COLUMNS], expected[COLUMNS], rtol=1e-4)


@pytest.mark.parametrize("distance", [1e2, 1e4])
def test_a_remote_row_leaves_one_degree_of_freedom(distance):
    X, y = make(LINEAR, 50, 1)
    model, X[0] = LINEAR().fit(X, y), distance
    Z = np.c_[np.ones(50), X]
    errors, df = sandwich_of(Z, y - Z @ np.linalg.lstsq(Z, y, rcond=None)[0])
    row = coef_table(model, X, y).loc["x0"]
    assert row.std_error == pytest.approx(errors[1], rel=1e-4)
    assert 1 <= row["df"] <= 1.001 * df[1] < 1.1


def test_a_level_that_lacks_one_of_three_classes_loses_only_that_contrast():
    X, y = make(L, 600, 3, n_classes=3)
    X[:, 2], y[:30] = np.arange(600) < 30, np.arange(30) % 2
    with pytest.warns(UserWarning, match="no finite estimate for column 2:"):
        table = coef_table(L(), X, y)
    assert table.index[table.p_value.isna()].tolist() == [(2, "x2")]


@pytest.mark.parametrize("clusters", [None, np.sqrt(np.arange(150)).astype(int)])
def test_small_blocks_change_nothing_and_the_bound_on_df_is_close(clusters, monkeypatch):
    X, y = make(LINEAR, 150, 3)
    Z = np.c_[np.ones(150), X]
    errors, df = sandwich_of(Z, y - Z @ np.linalg.pinv(Z) @ y, clusters)
    model = LINEAR().fit(X, y)
    with config_context(working_memory=0.01):
        table = coef_table(model, X, y, clusters=clusters)
    assert_allclose(table[["std_error", "df"]].T, [errors, df])
    monkeypatch.setattr(sandwich, "_MOST_WORK", 0)
    shares = coef_table(model, X, y, clusters=clusters)["df"] / df
    assert shares.between(0.85, 1).all()


def test_many_means_of_a_large_table_get_nearly_the_same_intervals(monkeypatch):
    X, y = make(LINEAR, 5000, 2)
    found = summary(LINEAR(), X, y)
    expected = np.diff(found.mean_interval(X[:20]))
    monkeypatch.setattr(sandwich, "_MOST_WORK", 0)
    assert_allclose(np.diff(found.mean_interval(X[:20])) / expected, 1.005, atol=0.005)


def test_a_large_sparse_table_stays_within_working_memory_or_is_refused():
    rng = np.random.default_rng(0)
    levels, y = rng.integers(300, size=(20_000, 1)), rng.normal(size=20_000)
    X = OneHotEncoder().fit_transform(levels)
    model = LINEAR(alpha=0.1).fit(X, y)
    tracemalloc.start()
    with config_context(working_memory=16):
        table = coef_table(model, X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * 2**20 < 8 * np.prod(X.shape)
    assert table.estimate["intercept"] == pytest.approx(y[levels[:, 0] == 299].mean())
    with config_context(working_memory=4), pytest.raises(ValueError, match="has room for 209"):
        coef_table(model, X, y)


@pytest.mark.parametrize("method", ["full", "debiased", "split"])
def test_threads_leave_the_filters_of_warnings_alone(method, monkeypatch):
    monkeypatch.setattr("sk_snspp._inference.splits.N_SPLITS", 2)
    X, y = make(LINEAR, 200, 3)
    model, before = LINEAR().fit(X, y), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: coef_table(model, X, y, method=method), range(16)))
    assert warnings.filters == before


def test_the_package_never_catches_warnings():
    """That would swap the filters of the whole process, which other threads share."""
    trees = [ast.parse(file.read_text()) for file in Path(sk_snspp.__file__).parent.rglob("*.py")]
    names = {getattr(node, "attr", None) for tree in trees for node in ast.walk(tree)}
    assert names & {"warn", "catch_warnings", "simplefilter", "filterwarnings"} == {"warn"}
