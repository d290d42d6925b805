from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special
from sk_snspp._models.logistic.rows import Binary
from threadpoolctl import threadpool_limits

from sk_snspp._engine.kernels import costs, threads
from sk_snspp._engine.kernels.clock import Clock
from sk_snspp._engine.kernels.sets import Lottery
from sk_snspp._engine.matrices import as_matrix, dense
from sk_snspp._engine.matrices.base import Selection
from sk_snspp._engine.matrices.columns import Columns
from sk_snspp._engine.matrices.partition import Partition
from sk_snspp._engine.newton import design_of
from sk_snspp._engine.objective.targets import Targets


@pytest.fixture(params=[1, 3], autouse=True)
def _threads(request, monkeypatch):
    monkeypatch.setattr(costs, "PYTHON_HANDOVER", 1.2)
    monkeypatch.setattr(dense, "BLOCK", 500)
    with threadpool_limits(request.param), threads.team_scope():
        yield


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("density", [0.02, 0.6])
@pytest.mark.parametrize(
    "layout", [np.array, np.asfortranarray, sparse.csr_array, sparse.csc_array]
)
@pytest.mark.parametrize("n_outputs", [1, 3])
def test_operations_match_numpy(layout, dtype, density, n_outputs):
    rng = np.random.default_rng(0)
    stored = (rng.standard_normal((301, 71)) * (rng.random((301, 71)) < density)).astype(dtype)
    X, A = as_matrix(layout(stored)), stored.astype(float)
    W, V = rng.standard_normal((71, n_outputs)), rng.standard_normal((301, n_outputs))
    assert_allclose(X.matvec(W), A @ W, atol=1e-12)
    assert_allclose(X.rmatvec(V), A.T @ V, atol=1e-12)
    for coef in W, W * (np.arange(71) == 5)[:, None]:
        total, product = X.sweep(coef, lambda rows, z: (np.array([z.sum()]), z * V[rows]))
        assert_allclose(total, (A @ coef).sum(), atol=1e-10)
        assert_allclose(product, A.T @ (A @ coef * V), atol=1e-11)

    weights = rng.random(301)
    moments, mean = X.column_moments(weights), np.average(A, 0, weights)
    assert_allclose(moments.mean, mean, atol=1e-12)
    assert_allclose(moments.squares, weights @ (A - mean) ** 2, atol=1e-11)
    assert_allclose(X.moments(W[:, 0].copy(), 1)[:, 1], A**2 @ W[:, 0], atol=1e-11)

    rows, columns, factor = np.arange(0, 301, 2), np.arange(1, 71, 3), rng.random(24)
    batch = X.take(rows, Selection(columns, np.zeros(24), factor, True, float))
    B = np.column_stack([A[rows][:, columns] * factor, np.ones(151)])
    assert_allclose(batch.matvec(np.eye(25)), B)
    roots, order = rng.random((2, 151)), rng.permutation(25)
    scaled = B[:, order] * roots[order % 2].T
    gram = design_of(batch, 2, Clock()).weighted_gram(order, order % 2, roots)
    assert_allclose(np.triu(gram), np.triu(scaled.T @ scaled), atol=1e-11)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n_rows", [2, 9, 64])
@pytest.mark.parametrize("offset", [0, 1e4])
def test_a_pass_over_long_rows_matches_numpy(dtype, n_rows, offset, monkeypatch):
    monkeypatch.setattr(dense, "_UNINTERRUPTED", 3000)
    rng = np.random.default_rng(0)
    A = (rng.standard_normal((n_rows, 301)) + offset * (np.arange(301) == 7)).astype(dtype)
    X, y, weights = as_matrix(A), np.arange(n_rows) % 2.0, rng.dirichlet(np.ones(n_rows))
    columns = Columns.of(X.column_moments(weights), intercept=True, centered=True)
    coef = rng.standard_normal((302, 1)) / 10
    totals, gradient = Partition(X, Targets(y, weights), columns).evaluate(
        Binary(frequencies=np.full(2, 0.5)), coef
    )
    B = np.column_stack([A - columns.center, np.ones(n_rows)])
    predictions = B @ coef[:, 0]
    assert_allclose(totals[0], weights @ (np.logaddexp(0, predictions) - y * predictions))
    assert_allclose(gradient[:, 0], weights * (special.expit(predictions) - y) @ B, atol=1e-10)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("n_rows", [2, 9, 67])
@pytest.mark.parametrize("intercept", [0.3, -1.0])
def test_moments_and_the_null_gradient_keep_their_digits(order, n_rows, intercept, monkeypatch):
    monkeypatch.setattr(dense, "BLOCK", 40)
    rng = np.random.default_rng(0)
    A = np.array(rng.standard_normal((n_rows, 21)) + 1e6 * (np.arange(21) == 7), order=order)
    y, weights = np.arange(n_rows) % 2.0, rng.dirichlet(np.ones(n_rows))
    rows, loss = Partition(as_matrix(A), Targets(y, weights)), Binary(frequencies=np.full(2, 0.5))
    moments = rows.moments()
    centered = A - A[0] - weights @ (A - A[0])
    assert_allclose(moments.mean, weights @ A)
    assert_allclose(moments.squares, weights @ centered**2)
    rows = replace(rows, columns=Columns.of(moments, intercept=True, centered=True))
    coef = np.append(np.zeros(21), intercept)[:, None]
    slopes = weights * (special.expit(intercept) - y)
    expected = [*(slopes @ centered), slopes.sum()]
    assert_allclose(rows.evaluate(loss, coef)[1][:, 0], expected, atol=1e-9)


@pytest.mark.parametrize("is_rare", [False, True])
def test_a_batch_finds_a_rare_column_and_else_spares_the_norms(is_rare):
    rng, weights = np.random.default_rng(0), np.full(20_000, 1 / 20_000)
    A = rng.standard_normal((20_000, 3))
    A[20:, 0] *= not is_rare
    X, y = as_matrix(A), np.arange(20_000) % 2.0
    columns = Columns.of(X.column_moments(weights), intercept=False, centered=False)
    rows = Partition(X, Targets(y, weights), columns)
    selection = Selection(np.arange(3), np.zeros(3), 1 / columns.scale, False, float)
    batch = rows.sample(300, 0, Binary(frequencies=np.full(2, 0.5)), np.zeros((4, 1)), selection)
    assert_allclose(batch.targets.weights @ batch.X.array**2, 1, atol=0.25)
    assert ("_squared_norms" in vars(rows)) == is_rare


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_dense_copy_of_several_tiles(dtype):
    rng = np.random.default_rng(0)
    A, (center, factor) = rng.normal(size=(400, 600)), rng.normal(size=(2, 515))
    rows, columns = np.sort(rng.permutation(400)[:259]), np.sort(rng.permutation(600)[:515])
    copy = as_matrix(A).take(rows, Selection(columns, center, factor, False, dtype))
    assert_allclose(copy.array, ((A[rows][:, columns] - center) * factor).astype(dtype))


@pytest.mark.parametrize("n_outputs", [1, 2])
def test_a_product_with_few_of_very_many_columns(n_outputs):
    rng, n_columns = np.random.default_rng(0), 2**18 + 5
    columns = np.sort(rng.choice(n_columns, (600, 1000)))
    A = sparse.csr_array((rng.normal(size=600_000), columns.ravel(), np.arange(601) * 1000))
    A.sum_duplicates()
    coef = rng.normal(size=(A.shape[1], n_outputs)) * (rng.random((A.shape[1], n_outputs)) < 0.003)
    coef[-1] = 1
    assert_allclose(as_matrix(A).matvec(coef), A @ coef, atol=1e-12)


def test_importance_sampling_is_unbiased():
    rng = np.random.default_rng(0)
    A, y, weights = rng.standard_t(2, (200, 3)), np.arange(200.0) % 2, rng.dirichlet(np.ones(200))
    X = as_matrix(A)
    rows = Partition(
        X,
        Targets(y, weights),
        Columns.of(X.column_moments(weights), intercept=False, centered=False),
    )
    selection = Selection(np.arange(3), np.zeros(3), np.ones(3), True, float)
    loss, coef = Binary(frequencies=np.full(2, 0.5)), np.ones((4, 1))
    batches = (rows.sample(40, seed, loss, coef, selection) for seed in range(600))
    sums = np.array([batch.X.rmatvec(batch.targets.weights[:, None])[:, 0] for batch in batches])
    errors = sums.mean(axis=0) - [*(weights @ A), 1]
    assert (np.abs(errors) < 4 * sums.std(axis=0) / np.sqrt(600)).all()


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("n_rows", [20, 90, 100])
@pytest.mark.parametrize("n_columns", [5, 36, 40])
def test_a_sparse_copy_of_few_most_or_all_entries(layout, n_rows, n_columns):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(100, 40)) * (rng.random((100, 40)) < 0.3)
    rows, columns = np.sort(rng.permutation(100)[:n_rows]), np.sort(rng.permutation(40)[:n_columns])
    factor = rng.random(n_columns)
    copy = as_matrix(layout(A)).take(rows, Selection(columns, 0 * factor, factor, False, float))
    assert_allclose(copy.matvec(np.eye(n_columns)), A[rows][:, columns] * factor)


@pytest.mark.parametrize("n_rows", [1, 2, 64, 1000])
def test_a_lottery_draws_what_a_binary_search_does(n_rows):
    rng = np.random.default_rng(0)
    chances = rng.dirichlet(np.full(n_rows, 0.3))
    uniforms = np.r_[0, 0.5, 1 - 2.0**-53, rng.random(5000)]
    expected = chances.cumsum()[:-1].searchsorted(uniforms)
    np.testing.assert_array_equal(Lottery(chances).rows(uniforms), expected)
