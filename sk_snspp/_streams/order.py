"""The warning for rows that come sorted by y, which a ledger cannot follow."""

from .._engine.kernels.numbers import Array
from .._inputs.alerts import warn
from .tally import Tally

# A chunk is unlike the earlier ones if the squared shift is this share of the mean squared slope,
# and the shift this many standard errors.
_SHIFTED, _UNLIKELY = 0.25, 6
# A whole ledger fails only if the earlier rows were fitted so closely that they left little
# curvature. Then the shift is at least this many times their root mean square slope.
_FORGOTTEN = 2


def warn_if_sorted(
    before: Tally, chunk: Tally, shift: Array, typical_slope: float, is_whole: bool
) -> None:
    """Warn if a chunk's mean slope has a large `shift` from that of the rows before it."""
    earlier = before.squared_slope / before.weight
    noise = max(chunk.squared_slope / chunk.weight, earlier)
    # Rows that lack a rare event, or that the model has learnt by heart, understate the noise.
    chance = max(noise, typical_slope**2) / chunk.n_effective
    bearable = _FORGOTTEN**2 * earlier if is_whole else 0
    if shift @ shift > max(_SHIFTED * noise, _UNLIKELY**2 * chance, bearable):
        warn(
            "partial_fit got a chunk whose y is very unlike that of the earlier rows. Rows that "
            "are sorted by y give a poor model. Shuffle them; or, if the data drifts, pass a decay "
            "below 1."
        )
