"""The implicit basis acts as its expansion does, and a fit on it is that expansion's lasso."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso

from sk_snspp import SNSPPAdditiveRegressor, SNSPPLogisticRegression
from sk_snspp._additive.axes import Axis
from sk_snspp._additive.hinges import lasso_bases
from sk_snspp._additive.terms import Basis, basis_matrix
from sk_snspp._engine.matrices.base import Selection
from sk_snspp._engine.matrices.basis import Block


def basis(n=300, n_levels=4):
    """Return the matrix, and its expansion by NumPy's interpolation."""
    rng = np.random.default_rng(0)
    values = {0: rng.lognormal(size=n), 1: rng.normal(size=n), 2: rng.integers(n_levels, size=n)}
    values[0][::7] = np.nan
    counts = np.ones(n)
    a, b = (Axis(j).along(values[j], counts, 9) for j in (0, 1))

    def hats(axis, *other):
        x, eye = values[axis.column], np.eye(axis.n_nodes)
        if other:
            return np.einsum("ia,ib->iab", hats(axis), hats(*other)).reshape(n, -1)
        if axis.knots is None:
            return eye[np.minimum(x, axis.n_levels)]
        known = np.column_stack([np.interp(x, axis.knots, node[:-1]) for node in eye])
        return np.where(np.isnan(x)[:, None], eye[-1], known)

    mains = a, b, Axis(2, n_levels=n_levels)
    bases = [f for x in mains for f in lasso_bases(x, None, values[x.column], counts / n, 3, 0)]
    for pair, n_slots in ((a, b), 4), ((b, Axis(2, n_levels=3)), 2):
        H = hats(*pair)
        table = rng.normal(size=(H.shape[1], 30))
        table -= (H @ table).mean(axis=0)
        sharpness = (H @ table).var(axis=0) / (H @ table**2).mean(axis=0)
        bases.append(Basis(pair, Block(table, n_slots, sharpness)))
    return basis_matrix(bases, values, n), np.hstack([hats(*f.axes) @ f.block.table for f in bases])


@pytest.mark.parametrize("n_levels", [4, 2000])
def test_products_and_copies(n_levels):
    (X, expected), rng = basis(n_levels=n_levels), np.random.default_rng(1)
    moments = X.column_moments(np.full(300, 1 / 300))
    np.testing.assert_allclose(moments.mean, expected.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(moments.squares, expected.var(axis=0), atol=1e-12)
    rows = rng.permutation(300)[:200]
    X, expected = X.subset(rows), expected[rows]
    coef, V = rng.normal(size=(X.shape[1], 3)), rng.normal(size=(200, 3))
    np.testing.assert_allclose(X.matvec(coef), expected @ coef, atol=1e-10)
    np.testing.assert_allclose(X.rmatvec(V), expected.T @ V, atol=1e-10)
    columns = np.flatnonzero(rng.random(X.shape[1]) < 0.5)
    factor, rows = rng.random(len(columns)), np.arange(0, 200, 3)
    copy = X.take(rows, Selection(columns, 0 * factor, factor, True, float))
    assert copy.is_sparse == (n_levels > 4)
    wanted = np.column_stack([expected[rows][:, columns] * factor, np.ones(len(rows))])
    np.testing.assert_allclose(copy.to_dense(), wanted, atol=1e-12)


@pytest.mark.parametrize(("n", "n_levels"), [(300, 4), (20_000, 4), (5000, 1500)])
def test_a_fit_equals_that_on_the_expansion(n, n_levels):
    X, expanded = basis(n, n_levels)
    y = expanded[:, [0, 12, -1]].sum(axis=1) + np.random.default_rng(2).logistic(size=n) > 0
    fits = [SNSPPLogisticRegression(alpha=0.002, tol=1e-8).fit(Z, y) for Z in (X, expanded)]
    assert fits[0].objective_ == pytest.approx(fits[1].objective_, rel=1e-7)


def test_straight_lines_are_the_standardised_lasso():
    rng = np.random.default_rng(0)
    X = rng.lognormal(size=(200, 5)) * [1, 1e3, 1e-3, 1, 1]
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    y = Z[:, :3].sum(axis=1) + rng.normal(size=200)
    model = SNSPPAdditiveRegressor(curves=False, interactions=0, alpha=0.1, tol=1e-12).fit(X, y)
    peer = Lasso(0.1, tol=1e-12).fit(Z, y)
    beyond = X.mean(axis=0) + 3 * Z * X.std(axis=0)
    np.testing.assert_allclose(model.predict(beyond), peer.predict(3 * Z), atol=1e-5)
