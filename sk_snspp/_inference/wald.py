"""An unpenalised fit to columns that were chosen without its rows, and its standard errors."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse, stats

from .._engine.matrices import as_matrix
from .._engine.runtime.numbers import TINY, Array
from .._estimators.single import SingleFit
from .._inputs.table import Table

# Far enough for the fourth digit of any standard error.
_TOL = 1e-9
# A column is aliased if those before it leave less than this share of its square.
_ALIASED = 1e-11
# Along a separating direction the curvature has all but vanished: by this factor, or more.
_VANISHED = 1e4
# The rows that it separates have slopes below this share of the mean.
_APART = 1e-4
# A sandwich that rests on fewer rows than this, as for a rare level, is often far too small.
_LEAST_ROWS = 30


class Estimates(NamedTuple):
    """Arrays by contrast and column, the intercept first; NaN where nothing can be said.

    `error` is the standard error that was asked for, and `safe_error` the one that tests use.
    Those have `df` degrees of freedom. `message` is the fit's warning, and `lost` lists the
    features that separate.
    """

    estimate: Array
    error: Array
    safe_error: Array
    df: Array
    message: str | None
    lost: Array

    @property
    def p_value(self) -> Array:
        return np.asarray(2 * stats.t.sf(np.abs(self.estimate) / self.safe_error, self.df))

    def reach(self, miss: Any) -> Array:
        """Return half the width of an interval that misses this often."""
        return np.asarray(self.safe_error * stats.t.isf(miss / 2, self.df))


class NoEstimate(ValueError):
    """The columns and rows leave no estimate at all."""


def contrasts(model: Any) -> Array:
    """Return intercepts and coefficients by row; of several classes, less those of the first."""
    rows = np.column_stack([np.ravel(model.intercept_), np.atleast_2d(model._dense_coef())])
    return (rows if len(rows) == 1 else rows[1:] - rows[0]).astype(float)


def estimate(
    plain: SingleFit, table: Table, columns: Array, robust: bool, may_drop_rows: bool = True
) -> Estimates:
    """Fit these columns without a penalty, on rows that all have weight."""
    X, weights = table.X[:, columns].astype(float), table.weights
    design, to_given = _design(X, weights, plain.fit_intercept)
    gram = _gram(design, weights)
    kept = _independent(gram)
    design, gram, to_given = design[:, kept], gram[np.ix_(kept, kept)], to_given[np.ix_(kept, kept)]
    features = kept[kept > 0] - 1
    # An estimator needs a column, and one of zeros changes nothing.
    X = X[:, features] if len(features) else np.zeros((len(weights), 1))
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit: Any = plain.set_params(tol=_TOL).fit(X, table.y, weights, offset=table.offset)
    message = str(caught[0].message).partition(" ")[2] if caught else None
    # Where only some rows are separated, the fit to the others has converged.
    if not fit.optimality_ <= _TOL:
        raise NoEstimate(f"The unpenalised fit {message}")

    rows = fit._information(fit._predict(X, table.offset), table.y)
    n_contrasts, n_free = rows.slopes.shape[1], len(weights) - len(kept)
    if n_free < 1:
        raise NoEstimate(f"{len(kept)} coefficients cannot be told from {len(weights)} rows.")
    expected = weights[:, None, None] * rows.expected
    inverse = _inverse(_blocks(design, expected))
    to_given = np.kron(np.eye(n_contrasts), to_given)
    variance = _variances(to_given, inverse)
    squares = rows.slopes**2 / np.maximum(rows.expected.diagonal(0, 1, 2), TINY)
    pearson = weights @ squares.mean(axis=1) / n_free
    even = np.kron(_inverse(expected.sum(axis=0) / weights.sum()), _inverse(gram))
    is_lost = variance > _VANISHED * _variances(to_given, even)
    is_apart = np.abs(rows.slopes).max(axis=1) < _APART * np.abs(rows.slopes).mean()
    if is_lost.any() and is_apart.any() and may_drop_rows:
        # In the limit these rows say nothing, and without them a lost reference level is replaced.
        rest = table.take(np.flatnonzero(~is_apart))
        limit = estimate(plain, rest, columns, robust, may_drop_rows=False)
        lost = np.setdiff1d(_varying(table.X, columns), _varying(rest.X, columns))
        if not len(lost):
            lost = columns[features][np.isnan(limit.estimate[0, 1:][columns[features]])]
        return limit._replace(lost=np.union1d(lost, limit.lost))
    if is_lost.all():
        raise NoEstimate(f"The unpenalised fit {message}")

    if robust:
        bread = to_given @ _inverse(_blocks(design, weights[:, None, None] * rows.observed))
        scores = weights[:, None] * rows.slopes
        error = np.sqrt(_variances(bread, _blocks(design, scores[:, :, None] * scores[:, None])))
        n_rows = _effective_rows(design, to_given @ inverse, expected)
        is_thin = n_rows < _LEAST_ROWS
        df = np.where(is_thin, n_rows, np.inf)
        # Each of those rows pulls the fit its way by about one part in their number, as in HC3.
        widened = np.maximum(error / (1 - 1 / np.maximum(n_rows, 2)), np.sqrt(pearson * variance))
        safe = np.where(is_thin, widened, error)
    else:
        safe = error = np.sqrt(variance * (pearson if rows.has_dispersion else 1))
        df = np.full(len(error), n_free if rows.has_dispersion else np.inf)

    places = np.append(0, columns + 1)[kept]
    found = np.full((4, n_contrasts, table.X.shape[1] + 1), np.nan)
    own = contrasts(fit)[:, np.append(0, np.arange(len(features)) + 1)[-len(kept) :]]
    for full, values in zip(found, (own.ravel(), error, safe, df), strict=True):
        full[:, places] = np.where(is_lost, np.nan, values).reshape(n_contrasts, -1)
    lost = places[is_lost.reshape(n_contrasts, -1).any(axis=0)]
    return Estimates(found[0], found[1], found[2], found[3], message, lost[lost > 0] - 1)


def _varying(X: Any, columns: Array) -> Array:
    return np.asarray(
        columns[as_matrix(X[:, columns]).column_moments(np.ones(X.shape[0])).squares > 0]
    )


def _design(X: Any, weights: Array, intercept: bool) -> tuple[Any, Array]:
    """Return ones and the columns, centred if dense, and the map to the given coefficients."""
    ones, to_given = np.full((len(weights), 1), float(intercept)), np.eye(X.shape[1] + 1)
    if sparse.issparse(X):
        return sparse.hstack([sparse.csr_array(ones), X], "csr"), to_given
    if intercept:
        # Taking a row off first leaves a constant column exactly zero.
        shift = np.average(X - X[0], axis=0, weights=weights)
        X, to_given[0, 1:] = X - X[0] - shift, -X[0] - shift
    return np.hstack([ones, X]), to_given


def _gram(design: Any, weights: Array) -> Array:
    gram = design.T @ (sparse.diags_array(weights) @ design)
    return np.asarray(gram.toarray() if sparse.issparse(gram) else gram)


def _blocks(design: Any, weights: Array) -> Array:
    """Return the Gram matrix for all contrasts, given a matrix of weights per row."""
    pairs = range(weights.shape[1])
    return np.block([[_gram(design, weights[:, a, b]) for b in pairs] for a in pairs])


def _independent(gram: Array) -> Array:
    """List the columns that those before them do not explain, as R's lm does."""
    factor, kept = np.zeros(gram.shape), list[int]()
    for j in range(len(gram)):
        rest = gram[j] - factor[: len(kept), j] @ factor[: len(kept)]
        if rest[j] > _ALIASED * gram[j, j]:
            factor[len(kept)] = rest / np.sqrt(rest[j])
            kept.append(j)
    return np.array(kept, np.intp)


def _inverse(matrix: Array) -> Array:
    roots = np.sqrt(np.abs(matrix.diagonal()))
    values, vectors = linalg.eigh(matrix / roots / roots[:, None])
    vectors /= roots[:, None]
    return np.asarray(vectors / np.maximum(np.abs(values), np.finfo(float).eps) @ vectors.T)


def _variances(to_given: Array, covariance: Array) -> Array:
    return np.asarray(np.abs(((to_given @ covariance) * to_given).sum(axis=1)))


def _effective_rows(design: Any, bread: Array, expected: Array) -> Array:
    """Return Kish's number of the rows that each estimate's variance comes from."""
    sums, width = np.zeros((2, len(bread))), design.shape[1]
    for rows in np.array_split(
        np.arange(design.shape[0]), 1 + design.shape[0] * len(bread) // 2**22
    ):
        parts = [design[rows] @ part.T for part in np.split(bread, len(bread) // width, axis=1)]
        shares = np.einsum("aij,iab,bij->ij", parts, expected[rows], parts)
        sums += shares.sum(axis=0), (shares**2).sum(axis=0)
    return np.asarray(sums[0] ** 2 / sums[1])
