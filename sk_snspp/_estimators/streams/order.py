"""The warning for rows that come sorted by y, which a diagonal ledger cannot follow."""

from ..._engine.runtime.numbers import Array
from ..._inputs.alerts import warn
from .family import Tally

# A chunk is unlike the earlier ones if the squared shift is this share of the mean squared slope,
# and the shift this many standard errors.
_SHIFTED, _UNLIKELY = 0.25, 6


def warn_if_sorted(before: Tally, chunk: Tally, shift: Array, typical_slope: float) -> None:
    """Warn if a chunk's mean slope has a large `shift` from that of the rows before it."""
    noise = max(chunk.squared_slope / chunk.weight, before.squared_slope / before.weight)
    # Rows that lack a rare event, or that the model has learnt by heart, understate the noise.
    chance = max(noise, typical_slope**2) / chunk.n_effective
    if shift @ shift > max(_SHIFTED * noise, _UNLIKELY**2 * chance):
        warn(
            "partial_fit got a chunk whose y is very unlike that of the earlier rows. With this "
            "many columns, rows that are sorted by y give a poor model. Shuffle them; or, if the "
            "data drifts, pass a decay below 1."
        )
