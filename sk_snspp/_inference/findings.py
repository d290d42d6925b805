"""The columns of the table that a method fills."""

from typing import NamedTuple, Self

import numpy as np

from .._engine.runtime.numbers import Array
from .fit import Refit
from .wald import Estimates


class Findings(NamedTuple):
    """Arrays by contrast and column, the intercept first; NaN where nothing can be said.

    For several levels, the intervals' ends go by level first.
    """

    estimate: Array
    std_error: Array
    lower: Array
    upper: Array
    p_value: Array
    df: Array

    @classmethod
    def of(cls, fit: Refit, found: Estimates, miss: float | Array) -> Self:
        """Give a fit's estimates their places among all columns."""
        ends = found.ends(np.asarray(miss)[..., None])
        parts = found.estimate, found.std_error, *ends, found.p_value, found.df
        return cls(*(placed(fit, part) for part in parts))


def placed(fit: Refit, values: Array) -> Array:
    """Spread the last axis, which goes by coefficient, over contrasts and all columns."""
    leading, width = values.shape[:-1], fit.sample.table.X.shape[1] + 1
    spread = np.full((*leading, len(fit.coef), width), np.nan)
    spread[..., fit.design.places] = values.reshape(*leading, *fit.coef.shape)
    return spread
