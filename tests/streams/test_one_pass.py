"""One pass of a stream comes close to the fit to all its rows."""

import numpy as np
import pytest
from scipy import sparse, special
from sklearn.base import clone
from sklearn.linear_model import SGDClassifier
from sklearn.preprocessing import OneHotEncoder

from tests.streams.support import MODELS, each_kind, excess, feed, objective, table


@each_kind
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alpha": 0.01, "l1_ratio": 0.5},
        {"alpha": 0.01, "fit_intercept": False},
        {"alpha": 0.02, "feature_groups": np.arange(12) // 3},
        {"alpha": 0.003, "positive": True},
        {"alpha": 0},
    ],
)
def test_the_objective(kind, options):
    X, y = table(kind)
    assert abs(excess(feed(MODELS[kind](**options), X, y), X, y)) < 2e-5


@each_kind
def test_weights_offsets_and_raw_units(kind):
    X, y = table(kind)
    rng = np.random.default_rng(1)
    by_row = {"sample_weight": rng.exponential(size=len(y)) * (rng.random(len(y)) > 0.1)}
    by_row["offset"] = 0.3 * rng.normal(size=(len(y), 3) if kind == "classes" else len(y))
    model = MODELS[kind](alpha=0.005, standardize=True)
    raw = X * np.geomspace(1e-6, 1e6, 12) + 1e9 * (np.arange(12) == 11)
    stream, scaled = (feed(clone(model), table, y, **by_row) for table in (raw, X))
    assert excess(scaled, X, y, **by_row) < 1e-3
    np.testing.assert_allclose(stream.coef_ * np.geomspace(1e-6, 1e6, 12), scaled.coef_, atol=1e-4)


@each_kind
@pytest.mark.parametrize(
    "form", [sparse.csr_array, sparse.csc_matrix, np.asfortranarray, np.float32]
)
def test_storage_does_not_matter(kind, form):
    X, y = table(kind, 3000)
    dense, other = (feed(MODELS[kind](alpha=0.005), table, y) for table in (X, form(X)))
    np.testing.assert_allclose(other.coef_, dense.coef_, atol=5e-3)


@pytest.mark.parametrize("size", [7, 500])
@pytest.mark.parametrize("decay", [1, 0.99])
def test_the_squared_error_is_exact_in_any_order(size, decay):
    X, y = table("linear", 2100)
    order, model = np.argsort(y), MODELS["linear"](alpha=0.02, l1_ratio=0.8, tol=1e-9)
    X, y, age = X[order], y[order], (2099 // size) - np.arange(2100) // size
    batch = clone(model).set_params(tol=1e-12).fit(X, y, decay**age)
    stream = feed(model, X, y, size, decay=decay)
    np.testing.assert_allclose(stream.coef_, batch.coef_, atol=1e-7)
    assert stream.intercept_ == pytest.approx(batch.intercept_, abs=1e-7)


@each_kind
def test_single_rows_and_a_late_column(kind):
    X, y = table(kind, 2500)
    X[:1500, 5] = 3
    model, labels = MODELS[kind](alpha=0.003, standardize=True), np.unique(y)
    for rows, size in (slice(30), 1), (slice(30, 1500), 490), (slice(1500, 1530), 1):
        feed(model, X[rows], y[rows], size, labels)
        assert np.isfinite(model.coef_).all()
    assert excess(feed(model, X[1530:], y[1530:]), X, y) < 2e-3


def test_signs_and_exclusions():
    X, y = table("binary")
    weights, signs = np.r_[np.inf, 0, np.ones(10)], np.r_[0, 1, -1, -1, np.zeros(8)]
    model = MODELS["binary"](alpha=0.003, penalty_weights=weights, monotonic_cst=signs)
    stream = feed(clone(model), X, y)
    np.testing.assert_allclose(stream.coef_, model.fit(X, y).coef_, atol=0.01)
    assert stream.coef_[0, 0] == 0
    assert (stream.coef_ * signs >= 0).all()


@pytest.mark.parametrize("kind", ["linear", "poisson", "student", "binary"])
def test_the_strength_comes_from_running_statistics(kind):
    X, y = table(kind)
    model = MODELS[kind](**({"C": 0.1} if kind == "binary" else {"alpha": "auto"}))
    assert feed(clone(model), X, y).alpha_ == pytest.approx(model.fit(X, y).alpha_, rel=0.15)


@pytest.mark.parametrize("options", [{}, {"df": "auto"}, {"scale": 0.05}])
@pytest.mark.parametrize("size", [50, 1000])
def test_a_tenth_of_gross_outliers(options, size):
    X, y = table("student")
    y[::10] += 1e4
    batch = MODELS["student"](**options).fit(X, y)
    stream = feed(clone(batch), X, y, size)
    assert excess(stream, X, y) < (0.02 if "scale" in options else 1e-3)
    assert (stream.scale_, stream.df_) == pytest.approx((batch.scale_, batch.df_), rel=0.03)


def test_one_wild_row_does_not_wreck_a_log_link():
    X, y = table("poisson")
    X[4000, 0] = 3000
    stream = feed(MODELS["poisson"](alpha=0.003), X, y)
    np.testing.assert_allclose(stream.coef_[1:], clone(stream).fit(X, y).coef_[1:], atol=0.1)
    assert 0 <= stream.coef_[0] < 0.002


def test_decay_follows_a_drift():
    X, y = table("binary", 12_000)
    y[6000:] = ~y[6000:]
    fixed, following = (feed(MODELS["binary"](), X, y, decay=decay) for decay in (1, 0.5))
    recent = MODELS["binary"]().fit(X[6000:], y[6000:])
    best, *others = (
        objective(m, X[6000:], y[6000:], alpha=1e-9) for m in (recent, following, fixed)
    )
    assert others[0] < 1.01 * best < 1.1 * best < others[1]


def test_a_long_decay_does_not_overflow():
    X, y = table("linear", 3000)
    model = feed(MODELS["linear"](alpha=0.01), X[:1000], y[:1000])
    feed(model, X[1000:], y[1000:], 50, decay=1e-9)
    np.testing.assert_allclose(model.coef_, clone(model).fit(X[-50:], y[-50:]).coef_, atol=1e-3)


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_wide_rows_beat_sgd_at_its_best(l1_ratio):
    rng, n, p = np.random.default_rng(0), 20_000, 20_000
    words = (rng.zipf(1.3, 20 * n) % p).astype(np.int32)
    X = sparse.csr_matrix(
        (np.full(20 * n, 0.3), (np.arange(n, dtype=np.int32).repeat(20), words)), (n, p)
    )
    y = X @ (2 * rng.normal(size=p)) + rng.logistic(size=n) > 2
    stream = feed(MODELS["binary"](alpha=1e-4, l1_ratio=l1_ratio), X, y, 1000)
    ours, best = objective(stream, X, y), np.inf
    assert excess(stream, X, y) < 0.05
    for step in 0.01, 0.03, 0.1, 0.3:
        options = {"learning_rate": "constant", "eta0": step, "random_state": 0}
        peer = SGDClassifier("log_loss", penalty=stream.penalty, **options)
        peer.partial_fit(X, y, classes=[False, True])
        stream.coef_, stream.intercept_ = peer.coef_, peer.intercept_
        best = min(best, objective(stream, X, y))
    assert ours < best


@pytest.mark.parametrize("size", [100, 1500])
def test_a_strong_and_skewed_column_is_not_damped_away(size):
    rng = np.random.default_rng(0)
    X = np.c_[rng.lognormal(2, 1.3, 3000), rng.normal(size=3000)]
    y = 0.2 * X[:, 0] - 3 + rng.logistic(size=3000) > 0
    assert excess(feed(MODELS["binary"](), X, y, size), X, y) < 2e-3


@pytest.mark.parametrize("is_sparse_first", [False, True])
@pytest.mark.parametrize("n_first", [500, 3000])
def test_the_storage_may_change_within_a_stream(is_sparse_first, n_first):
    X, y = table("linear")
    first, second = (np.asarray, sparse.csr_array)[:: -1 if is_sparse_first else 1]
    model = feed(MODELS["linear"](alpha=0.01), first(X[:n_first]), y[:n_first])
    assert excess(feed(model, second(X[n_first:]), y[n_first:]), X, y) < 1e-8


def test_a_refit_goes_on_after_mending_gross_misfits():
    rng = np.random.default_rng(0)
    X = sparse.csr_array(rng.random((2000, 250)) < 0.5 / np.arange(1, 251) ** 0.8, dtype=float)
    y = X @ rng.normal(0, 3, 250) + rng.logistic(size=2000) > 6
    assert excess(feed(MODELS["binary"](alpha=2e-5), X, y, 1000), X, y) < 5e-3


@pytest.mark.parametrize(
    "options", [{}, {"fit_intercept": False}, {"monotonic_cst": np.resize([1, -1, 0], 61)}]
)
def test_the_squared_error_is_exact_on_sparse_rows_in_any_order_of_entries(options):
    rng = np.random.default_rng(0)
    X = sparse.random(4000, 61, 0.08, "csr", random_state=0)[:, rng.permutation(61)]
    assert not X.has_sorted_indices
    y, weights = X @ rng.normal(size=61) + rng.normal(1, size=4000), rng.exponential(size=4000)
    model = MODELS["linear"](alpha=2e-3, tol=1e-8, **options)
    stream = feed(model, X, y, decay=0.8, sample_weight=weights)
    weights *= 0.8 ** (7 - np.arange(4000) // 500)
    batch = clone(model).fit(X.toarray(), y, sample_weight=weights)
    np.testing.assert_allclose(stream.coef_, batch.coef_, atol=1e-6)


@pytest.mark.parametrize("n_rows", [1300, 2000])
@pytest.mark.parametrize("size", [30, 1000])
def test_a_short_stream_of_rare_features(n_rows, size):
    rng = np.random.default_rng(0)
    X = sparse.csr_array(rng.random((n_rows, 150)) < 0.3 / np.arange(1, 151), dtype=float)
    y = X @ rng.normal(0, 3, 150) + rng.logistic(size=n_rows) > 3
    stream = feed(MODELS["binary"](alpha=3e-4), X, y, size)
    assert excess(stream, X, y) < 5e-3


def rare_levels(sizes, rate, n=40_000):
    """Return one-hot rows, and log rates about `rate` that only the first category moves."""
    rng = np.random.default_rng(0)
    codes = np.array([rng.integers(size, size=n) for size in sizes]).T
    columns = (codes + np.cumsum([0, *sizes[:-1]])).ravel()
    X = sparse.csr_array((np.ones(codes.size), columns, np.arange(n + 1) * len(sizes)))
    return X, np.log(rate) + 0.7 * rng.normal(size=sizes[0])[codes[:, 0]], rng


@pytest.mark.parametrize("seed", range(3))
def test_every_refit_of_a_weak_lasso_on_dummies_is_finished(seed):
    rng, sizes = np.random.default_rng(seed), np.geomspace(2, 400, 20).astype(int)
    codes = np.array([size ** rng.random(2000) for size in sizes], int).T
    X = OneHotEncoder().fit_transform(codes)
    y = X @ rng.normal(0, 0.3, X.shape[1]) + rng.logistic(size=2000) > 2.5
    stream = MODELS["binary"](alpha=3e-5)
    for stop in 1000, 2000:
        feed(stream, X[stop - 1000 : stop], y[stop - 1000 : stop], 1000)
        assert excess(stream, X[:stop], y[:stop]) < 0.005


def test_rare_and_overdispersed_counts():
    X, z, rng = rare_levels([20, 100, 20], 0.02)
    y = rng.poisson(np.exp(z)) * rng.geometric(0.4, len(z))
    assert excess(feed(MODELS["poisson"](alpha=2e-5), X, y, 1000), X, y) < 5e-3


@pytest.mark.parametrize("kind", ["binary", "poisson"])
@pytest.mark.parametrize("size", [200, 1000])
def test_rare_events_among_rare_levels_beat_the_constant_without_a_warning(kind, size):
    X, z, rng = rare_levels([20, 100, 2000, 2000], 0.004, 80_000)
    y = (rng.random(len(z)) < np.exp(z)) * 1
    stream = feed(MODELS[kind](alpha=1.2e-5), X, y, size)
    constant = special.entr(y.mean()) + (special.entr(1 - y.mean()) if kind == "binary" else 0)
    assert objective(stream, X, y) < constant
