"""The standard errors of smooth terms, from their joint posterior.

With functions B whose coefficients have the prior N(0, I), curvatures h and a dispersion phi, the
posterior covariance is (I + B' diag(h) B / phi)^-1. Its intervals hold on average over a curve
(Nychka, 1988; Marra and Wood, 2012).
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from .._engine.kernels.numbers import EPS, Array, indices
from .._engine.kernels.threads import chunks
from .._engine.matrices.base import Selection, as_dense
from .smoothing import Residuals
from .terms import Basis, basis_matrix, hats

# The smallest terms share a covariance, up to this many functions for one output. Each of the rest
# is taken alone, which leaves out only what it has in common with the others.
_MOST_JOINT = 2000
_BLOCK_ROWS = 4096


def variances(bases: Sequence[Basis], residuals: Residuals, phi: float) -> list[Array]:
    """Return the posterior variance of each centred term, by node and output."""
    n_outputs, sizes = residuals.slopes.shape[1], np.array([b.n_functions for b in bases])
    order, weights = np.argsort(sizes, kind="stable"), residuals.weights / residuals.weights.sum()
    joint = order[(sizes[order].cumsum() <= _MOST_JOINT / n_outputs**0.5) & (sizes[order] > 0)]
    roots = dict(zip(joint, _roots([bases[at] for at in joint], residuals, phi), strict=True))
    found = []
    for at, basis in enumerate(bases):
        H, table = hats(basis.axes, residuals.values), basis.block.table
        if at in roots:
            table = as_dense(table) - weights @ H @ table
            each = np.column_stack([((table @ root) ** 2).sum(axis=1) for root in roots[at]])
        else:
            # Its own functions are orthogonal.
            squares = table.power(2) if sparse.issparse(table) else table**2
            information = basis.block.sharpness[:, None] * (
                squares.T @ (H.T @ residuals.curvatures)
            )
            each = squares @ (1 / (1 + information / phi))
        # Each class is compared with the mean of all.
        shared = each.sum(axis=1, keepdims=True) / n_outputs**2
        found.append(each if n_outputs == 1 else (1 - 2 / n_outputs) * each + shared)
    return found


def _roots(bases: Sequence[Basis], residuals: Residuals, phi: float) -> list[list[Array]]:
    """Return by term and output a root of its coefficients' covariance."""
    if not bases:
        return []
    n_rows, n_outputs = residuals.slopes.shape
    X, ends = (
        basis_matrix(bases, residuals.values, n_rows),
        np.cumsum([b.n_functions for b in bases]),
    )
    grams, plain = (
        np.zeros((n_outputs, ends[-1] + 1, ends[-1] + 1)),
        Selection.plain(indices(ends[-1])),
    )
    for rows in chunks(slice(0, n_rows), _BLOCK_ROWS):
        B = X.take(indices(rows.start, rows.stop), plain._replace(intercept=True)).to_dense()
        for gram, curvature in zip(grams, residuals.curvatures[rows].T, strict=True):
            scaled = B * np.sqrt(curvature / phi)[:, None]
            gram += scaled.T @ scaled
    by_output = []
    for gram in grams:
        # The intercept has no prior, and rounding may not outweigh that of the others.
        gram[np.diag_indices(ends[-1])] += 1 + len(gram) * EPS * gram.diagonal().max()
        inverse = linalg.lapack.dtrtri(linalg.cholesky(gram, check_finite=False))[0]
        parts = np.split(inverse, ends)[:-1]
        by_output.append([np.linalg.qr(part.T, "r").T for part in parts])
    return [list(roots) for roots in zip(*by_output, strict=True)]
