"""The weighted rows that a stream holds, and how it makes them fewer."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from .._engine.kernels.numbers import EPS, TINY, Array
from .._engine.matrices.base import as_dense
from .._engine.objective.targets import Targets
from .._engine.solvers.reduced import spread_out
from .._fit.family import Family
from .._inputs.table import Table

# Enough for the ratio by which a stratum is reweighted to have little bias.
_DRAWS_PER_STRATUM = 30


class Sample(NamedTuple):
    """Rows, dense or CSR, whose `weights` stand for their `own` and for those of dropped rows."""

    X: Any
    y: Array
    weights: Array
    offset: Array | None
    own: Array

    @classmethod
    def of(cls, plain: Sequence[Any]) -> Self:
        X, *rest = plain
        return cls(sparse.csr_array(X[1:], X[0]) if isinstance(X, tuple) else X, *rest)

    def plain(self) -> tuple[Any, ...]:
        X = self.X
        return (X.shape, X.data, X.indices, X.indptr) if sparse.issparse(X) else X, *self[1:]

    @classmethod
    def stack(cls, parts: Sequence["Sample"], like: "Sample") -> Self:
        """Copy the rows into one table, dense or sparse `like` another."""
        X, y, weights, offset, own = zip(*parts, strict=True)
        if sparse.issparse(like.X):
            rows = sparse.vstack([sparse.csr_array(part) for part in X], "csr")
        else:
            rows = np.concatenate([as_dense(part) for part in X])
        offsets = None if offset[0] is None else np.concatenate(offset)
        return cls(rows, np.concatenate(y), np.concatenate(weights), offsets, np.concatenate(own))

    def take(self, rows: Array) -> "Sample":
        """Copy some rows."""
        return Sample._make(part if part is None else part[rows] for part in self)

    def times(self, factor: float) -> Self:
        return self._replace(weights=factor * self.weights, own=factor * self.own)

    def targets(self, family: Family) -> Targets:
        return Targets(family.codes(self.y), self.weights, self.offset)

    @property
    def table(self) -> Table:
        return Table(*self[:4])

    def completed(self, family: Family) -> "Sample":
        """Add half a row at its mean for any y without which there is no fit."""
        total = self.weights.sum()
        if not len(y := family.lacking(self.y[self.weights > EPS * total])):
            return self
        shares = np.tile(self.weights / total, (len(y), 1))
        halves = np.full(len(y), total / len(self.y) / 2)
        offset = None if self.offset is None else shares @ self.offset
        means = (shares @ self.X).astype(self.X.dtype)
        return self.stack([self, Sample(means, y, halves, offset, halves)], self)

    def thinned(self, importance: Array, key: Array, size: int, rng: np.random.Generator) -> Array:
        """Return weights for about `size` of the rows, which estimate any sum as these do.

        A row's chance is proportional to its importance, up to one, and its weight is divided by
        that (Horvitz and Thompson, 1952). The draw is systematic along `key` within strata of y,
        each of which keeps its exact weight.
        """
        falling = np.sort(importance)[::-1]
        bars = falling[::-1].cumsum()[::-1][:size] / np.arange(size, 0, -1)
        chances = np.minimum(importance / max(bars.min(), TINY), 1)
        _, values = np.unique(self.y, return_inverse=True)
        draws = np.bincount(values, chances * (chances < 1))
        strata = ((draws.cumsum() - draws / 2) // _DRAWS_PER_STRATUM).astype(int)[values]
        order = np.lexsort((key, strata))
        steps = np.diff(np.floor(np.cumsum([rng.random(), *chances[order]])))
        is_kept = (steps > 0)[np.argsort(order)]
        kept = self.weights * is_kept
        gains = np.divide(kept, chances, np.zeros(len(kept)), where=is_kept) - kept
        lost, gained = np.bincount(strata, self.weights - kept), np.bincount(strata, gains)
        gains *= np.divide(lost, gained, np.ones(len(lost)), where=gained > 0)[strata]
        return np.asarray(kept + gains * lost.sum() / max(gains.sum(), TINY))

    def condensed(self) -> "Sample":
        """Return p + 2 rows with the same means and covariances: the same squared errors."""
        total, net = self.weights.sum(), Targets(self.y, self.weights, self.offset).net
        table = np.column_stack([as_dense(self.X), net])
        mean = self.weights @ table / total
        table -= mean
        table *= np.sqrt(self.weights / total)[:, None]
        _, factor = linalg.qr(table, overwrite_a=True, mode="raw", check_finite=False)
        return self.with_moments(mean, factor, total, self.offset is not None)

    @classmethod
    def with_moments(cls, mean: Array, factor: Array, weight: float, has_offset: bool) -> Self:
        """Return rows whose columns and y have this mean, and the covariance F' F."""
        rows = mean + spread_out(factor)
        weights, offset = np.full(len(rows), weight / len(rows)), np.zeros((len(rows), 1))
        X, y = rows[:, :-1].copy(), rows[:, -1].copy()
        return cls(X, y, weights, offset if has_offset else None, weights)
