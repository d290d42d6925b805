"""The warning for rows that come sorted by y, which a diagonal ledger cannot follow."""

from ..._engine.runtime.numbers import Array
from ..._inputs.alerts import warn
from .family import Tally

# A chunk is unlike the earlier ones if its mean slope makes up this share of the mean squared
# slope, and lies this many standard errors from zero.
_SHIFTED, _UNLIKELY = 0.25, 6


def warn_if_sorted(before: Tally, chunk: Tally, summed_slope: Array) -> None:
    """Warn if the model so far errs to one side on a chunk, by much and beyond chance."""
    mean = summed_slope / chunk.weight
    noise = max(chunk.squared_slope / chunk.weight, before.squared_slope / before.weight)
    if mean @ mean > noise * max(_SHIFTED, _UNLIKELY**2 / chunk.n_effective):
        warn(
            "partial_fit got a chunk whose y is very unlike that of the earlier rows. With this "
            "many columns, rows that are sorted by y give a poor model. Shuffle them; or, if the "
            "data drifts, pass a decay below 1."
        )
