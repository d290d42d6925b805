"""Selecting on half of the rows and estimating on the other half, many times over.

The aggregation is that of Meinshausen, Meier and Buehlmann (2009), and the intervals invert it.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.model_selection import ShuffleSplit, StratifiedShuffleSplit

from .._engine.runtime.numbers import Array
from .._estimators.single import SingleFit
from .._inputs.table import Table
from .wald import Estimates, NoEstimate, contrasts, estimate

# Enough that another seed changes little.
N_SPLITS = 40
# The least share of the splits that can carry a finding; the authors' choice.
_LEAST_SHARE = 0.05
# The second half estimates at most one coefficient per this many of its rows.
_ROWS_PER_COEF = 8


def estimates_by_split(
    search: Any, plain: SingleFit, table: Table, scales: Array, robust: bool, seed: int
) -> Iterator[Estimates]:
    """Yield the second halves' estimates; a split that gives none finds nothing."""
    kind = StratifiedShuffleSplit if is_classifier(plain) else ShuffleSplit
    for first, second in kind(N_SPLITS, test_size=0.5, random_state=seed).split(table.X, table.y):
        X, y, weights, offset = table.take(first)
        # The first half only proposes columns, so nothing that it warns of makes a finding wrong.
        with warnings.catch_warnings(action="ignore"):
            coef = contrasts(clone(search).fit(X, y, weights, offset=offset))[:, 1:]
        sizes = np.abs(coef * scales).max(axis=0)
        room = min(int(np.count_nonzero(sizes)), max(len(second) // _ROWS_PER_COEF // len(coef), 1))
        with suppress(NoEstimate):
            if room:
                columns = np.sort(np.argsort(-sizes)[:room])
                found = estimate(clone(plain), table.take(second), columns, robust)
                n_free = len(second) - room - 1
                # Half of a small table is too small for the plain sandwich and the normal law.
                wider = found.safe_error * math.sqrt(len(second) / n_free if robust else 1)
                yield found._replace(safe_error=wider, df=np.minimum(found.df, n_free))


def aggregate(splits: list[Estimates], shape: tuple[int, ...], miss: float) -> dict[str, Array]:
    """Return the table's columns; the p-values hold for all features at once."""
    estimates, errors, p_values = np.full((3, N_SPLITS, *shape), np.nan)
    for at, split in enumerate(splits):
        # An intercept absorbs whatever was left out, so it has no meaning across splits.
        split.estimate[:, 0] = np.nan
        estimates[at], errors[at] = split.estimate, split.error
        p_values[at] = split.p_value * np.count_nonzero(np.isfinite(split.estimate))
    ranks = np.arange(math.ceil(_LEAST_SHARE * N_SPLITS), N_SPLITS + 1)
    shares = ranks / N_SPLITS / (1 - math.log(_LEAST_SHARE))

    # NaN sorts last, as a p-value of one and an interval without ends would.
    p_value = np.fmin.reduce(
        np.sort(p_values, axis=0)[ranks - 1] / shares[:, None, None], initial=1
    )
    lower, upper = np.full((2, *shape), np.nan)
    for rank, share in zip(ranks, shares, strict=True):
        reach = np.full(estimates.shape, np.nan)
        for at, split in enumerate(splits):
            reach[at] = split.reach(miss * share)
        upper = np.fmin(upper, np.sort(estimates + reach, axis=0)[rank - 1])
        lower = np.fmax(lower, -np.sort(reach - estimates, axis=0)[rank - 1])
    p_value[:, 0] = np.nan
    middle, error = (
        np.where(np.isnan(lower), np.nan, np.ma.median(np.ma.masked_invalid(values), axis=0).data)
        for values in (estimates, errors)
    )
    return {
        "estimate": middle,
        "std_error": error,
        "lower": lower,
        "upper": upper,
        "p_value": p_value,
    }
