"""How y scatters about its predictions, as a small summary from which intervals follow.

The rows are binned by their prediction m. A residual e, or e / m under a log link, is standardised
by the bins' mean l(m) and mean absolute deviation s(m), which are linear between bins. An interval
is m + l(m) + s(m) q, with q the standardised residuals' quantiles. That is the locally weighted
conformal interval of Lei, G'Sell, Rinaldo, Tibshirani and Wasserman (2018).

No rows are held out for it. The training residuals are inflated instead, by 1 / (1 - df / n) as in
generalised cross-validation, or by what a search's held-out loss shows if that is more.
"""

import math
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from .._engine.conditions import degrees_of_freedom
from .._engine.kernels.numbers import TINY, Array
from .._engine.matrices.partition import Partition
from .._engine.problem import Point

# So many rows give an interval's coverage to half a percent.
_SAMPLE_ROWS = 5000
# There are this many bins per root of the number of rows, of at least this many distinct rows. Each
# gets two more that are typical of all bins, since ties can leave it with very few.
_BINS_PER_ROOT, _LEAST_ROWS, _TYPICAL_ROWS = 0.4, 10, 2
# A row's own y pulls its prediction, which bins would take for a pattern. So there are fewer as the
# share of the predictions' variance that is due to this grows, and from this share on just one.
_MOST_OWN = 0.2
# This share of the residuals at either end is clipped for the bins' means, which outliers sway.
_CLIPPED = 0.02
# The quantiles that are kept, evenly spaced in the logit of their level.
_LEVELS = np.linspace(-1, 1, 41)
# With fewer residual degrees of freedom per row, the residuals are mostly the solver's tolerance.
_LEAST_FREE = 1e-3
# Up to these shares of the rows, a lasso's and a ridge's coefficients are counted as a degree of
# freedom each. Beyond, the surplus would widen intervals by over 5%, and the trace is estimated.
_FEW_IN_LASSO, _FEW_IN_RIDGE = 1 / 3, 0.05
# Rows are sampled at multiples of the golden ratio mod 1, which align with no period in the table.
_GOLDEN = (math.sqrt(5) - 1) / 2


class Scatter(NamedTuple):
    """Some training rows, and how much further from their predictions new rows lie.

    `scores` include any offset, `codes` are y on their scale, and the weights are as given. All
    rows are worth `n_samples`.
    """

    scores: Array
    codes: Array
    weights: Array
    n_samples: float
    inflation: float

    @classmethod
    def of(cls, rows: Array, n_samples: float, freedom: float, optimism: float) -> Self | None:
        """Build from `rows` = (scores, codes, weights) and the fit's degrees of `freedom`.

        `optimism` is the mean log-likelihood of training rows less that of held-out rows.
        Returns None if the fit passes through nearly all rows.
        """
        if n_samples - freedom < _LEAST_FREE * n_samples:
            return None
        inflation = max(n_samples / (n_samples - freedom), math.exp(min(optimism, 100)))
        return cls(rows[0], rows[1], rows[2], n_samples, inflation)

    @classmethod
    def at(
        cls, point: Point, total_weight: float, n_samples: float, optimism: float
    ) -> Self | None:
        """Describe a linear fit."""
        data, freedom = point.problem.data, float(point.n_nonzero + point.problem.intercept)
        if freedom > n_samples * (_FEW_IN_RIDGE if point.parts[1] else _FEW_IN_LASSO) + 1:
            freedom = degrees_of_freedom(point)
        share = _SAMPLE_ROWS / data.n_rows
        rows = np.hstack(data.map(partial(_rows, point.problem.loss, point.coef, share)))
        rows[2] *= total_weight
        return cls.of(rows, n_samples, freedom, optimism)


def _rows(loss: Any, coef: Array, share: float, partition: Partition) -> Array:
    rows = np.flatnonzero(partition.targets.weights)
    if (size := math.ceil(share * partition.n_rows)) < len(rows):
        rows = rows[np.sort(np.arange(size) * _GOLDEN % 1 * len(rows)).astype(int)]
    y, weights, offset = partition.targets.take(rows)
    scores = partition.predictions(loss, coef)[rows]
    return np.array([(scores if offset is None else scores + offset)[:, 0], y, weights])


def summarize(means: Array, y: Array, rows: Scatter, is_relative: bool) -> dict[str, Any]:
    """Return the bins and quantiles, as plain data."""
    n, shares = min(rows.n_samples, _SAMPLE_ROWS), rows.weights / rows.weights.sum()
    residuals = y / means - 1 if is_relative else y - means
    clipped = residuals.clip(*_quantiles(residuals, shares, np.array([_CLIPPED, 1 - _CLIPPED])))
    own = (rows.inflation - 1) ** 2 * (shares @ clipped**2)
    spread = shares @ (rows.scores - shares @ rows.scores) ** 2
    trust = 1 - own / (_MOST_OWN * spread) if own < _MOST_OWN * spread else 0
    n_bins = max(round(trust * min(_BINS_PER_ROOT * math.sqrt(n), len(y) / _LEAST_ROWS)), 1)
    edges = _quantiles(means, shares, np.arange(1, n_bins) / n_bins)
    bins = edges.searchsorted(means)
    bins = (np.bincount(bins) > 0).cumsum()[bins] - 1
    masses, typical = np.bincount(bins, shares), _TYPICAL_ROWS / n
    knots = np.bincount(bins, shares * means) / masses

    def by_bin(values: Array) -> Array:
        sums = np.bincount(bins, shares * values)
        return np.asarray((sums + typical * sums.sum()) / (masses + typical))

    shifts = by_bin(clipped)
    shift = np.interp(means, knots, shifts)
    # If nearly all residuals tie, any scale serves.
    scales = by_bin(np.abs(clipped - shift))
    scales = scales if scales.min() > TINY**0.5 else np.ones(len(scales))
    # The k-th of n residuals has the level k / (n + 1); the bins have spent degrees of freedom too.
    levels = ((n + 1) / (1 + n**-_LEVELS) - 0.5) / n
    quantiles = _quantiles((residuals - shift) / np.interp(means, knots, scales), shares, levels)
    quantiles *= rows.inflation * n / (n + 1 - len(knots))
    by_knot = {"knots": knots, "shifts": shifts, "scales": scales, "quantiles": quantiles}
    return by_knot | {"n_rows": float(n), "least": float(y.min())}


def interval(noise: dict[str, Any], means: Array, coverage: float, is_relative: bool) -> Array:
    """Return the ends of central intervals; beyond the rows' reach, the tails are exponential."""
    q, place = noise["quantiles"], math.log((1 + coverage) / (1 - coverage), noise["n_rows"])
    ends = np.interp([-place, place], _LEVELS, q)
    ends += max(place - 1, 0) * (q[[0, -1]] - q[len(q) // 2])
    shift, scale = (np.interp(means, noise["knots"], noise[name]) for name in ("shifts", "scales"))
    errors = shift[:, None] + scale[:, None] * ends
    ends = means[:, None] * (1 + errors) if is_relative else means[:, None] + errors
    # Unless y was seen to stop at zero, a negative prediction may be a trend that goes on.
    is_amount = (noise["least"] == 0) | (noise["least"] > 0) & (means > 0)
    return np.where(is_amount[:, None], ends.clip(0), ends)


def _quantiles(values: Array, shares: Array, levels: Array) -> Array:
    order = values.argsort()
    ordered = shares[order]
    return np.interp(levels, ordered.cumsum() - ordered / 2, values[order])
