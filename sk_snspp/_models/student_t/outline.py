"""A robust description of y, which gives the first scale and the limits of the scale and df.

If a share t of the residuals is zero, the Student-t likelihood grows without bound as the scale
falls to zero whenever df < t / (1 - t). Ties in y thus set a lower bound on an estimated df.
"""

from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np

from ..._engine.kernels.numbers import TINY, Array
from ..._engine.matrices.dataset import Dataset
from ..._fit.robust import robust_spread, weighted_quantile
from .rows import DF_BOUNDS

# Residuals below these shares of the targets' spread and location are rounding errors.
_SPREAD_ROUNDING, _LOCATION_ROUNDING = 1e-11, 1e-14
# Below this scale, the curvature would overflow.
_SMALLEST_SCALE = 1e-120
# Near the critical df the ties still shrink the scale and pull the fit; at this multiple, little.
TIE_MARGIN = 4
# An end of y is a bound if it holds this share of the rows, and too many to tie by chance.
_PILE_SHARE, _PILE_ROWS = 0.02, 4.5


class Outline(NamedTuple):
    """Where y lies, less any offset.

    Attributes
    ----------
    location, spread
        The median, or zero without an intercept, and the normalised median distance from it.
    mode, tied_share
        The commonest value, or zero without an intercept, and the share of the rows that have it.
    ends, end_shares
        The least and the greatest y itself, and the shares of the rows that have them.
    """

    location: float
    spread: float
    mode: float
    tied_share: float
    ends: Array
    end_shares: Array

    @classmethod
    def of(cls, data: Dataset, intercept: bool) -> Self:
        values, weights = y, shares = _distribution(*data.spaced(attrgetter("targets.net")))
        if data.offset_mean is not None:
            y, shares = _distribution(*data.spaced(attrgetter("targets.y")))
        location = weighted_quantile(values, weights) if intercept else 0.0
        mode = float(values[weights.argmax()]) if intercept else 0.0
        tied_share = float(weights[values == mode].sum())
        spread = robust_spread(values, weights, location)
        return cls(location, spread, mode, tied_share, y[[0, -1]], shares[[0, -1]])

    def bounds(self, n_samples: float) -> Array:
        """Return the floor and the ceiling on which y piles up, each infinite if there is none."""
        is_piled = self.end_shares >= max(_PILE_SHARE, _PILE_ROWS / n_samples)
        return np.where(is_piled, self.ends, [-np.inf, np.inf])

    @property
    def least_scale(self) -> float:
        """The scale below which residuals are rounding errors."""
        rounding = _SPREAD_ROUNDING * self.spread + _LOCATION_ROUNDING * abs(self.location)
        return max(rounding, _SMALLEST_SCALE)

    @property
    def critical_df(self) -> float:
        """The df below which the likelihood grows without bound as the scale closes on the ties."""
        return self.tied_share / max(1 - self.tied_share, TINY)

    @property
    def least_df(self) -> float:
        """The lower bound on a df that is estimated along with the scale."""
        return min(max(TIE_MARGIN * self.critical_df, DF_BOUNDS[0]), DF_BOUNDS[1])


def _distribution(y: Array, weights: Array) -> tuple[Array, Array]:
    values, codes = np.unique(y, return_inverse=True)
    return values, np.bincount(codes, weights / weights.sum())
