"""Telling when a log link predicts a mean that is absurdly far from those of the training rows."""

import math
from functools import partial
from typing import Any

import numpy as np

from ..._engine.kernels.numbers import Array
from ..._engine.matrices import view_of
from ..._engine.matrices.partition import Partition
from ..._engine.objective.loss import Loss
from ..._engine.problem import Point
from ..._fit.diagnostics import column_name
from ..._inputs.alerts import warn

RANGE_KEY = "_training_range"
# The factors beyond the training rows' predictions that no sound extrapolation reaches. A mean
# near zero does less harm than a vast one.
_ABOVE, _BELOW = 1e3, 1e6
# No exposure is exp of this, which is 5e21.
_LARGEST_LOGARITHM = 50
_FAR = (
    "{model} predicts a mean about 1e{decades:.0f} times {side} that of any training row, for "
    "{count} of {n_rows} rows. In row {row} that is mostly due to {column}, which is {value:.3g} "
    "against a training mean of {mean:.3g}. Check that value, or clip the column, or take its "
    "logarithm."
)


def training_range(point: Point) -> dict[str, Any]:
    """Return the ends of the linear predictor before any offset, and the support's means."""
    data, columns = point.problem.data, point.problem.data.columns
    lows, highs = zip(*data.map(partial(_ends, point.problem.loss, point.coef)), strict=True)
    means = columns.mean[point.support]
    if columns.factor is not None:
        means = means / columns.factor[point.support]
    if columns.center is not None:
        means = means + columns.center[point.support]
    return {"low": min(lows), "high": max(highs), "support": point.support, "means": means}


def _ends(loss: Loss, coef: Array, partition: Partition) -> tuple[float, float]:
    z = partition.predictions(loss, coef)[partition.targets.weights > 0]
    return float(z.min(initial=np.inf)), float(z.max(initial=-np.inf))


def warn_of_offset(offset: Any) -> None:
    """Warn of an offset that is too large to be a logarithm."""
    if isinstance(offset, np.ndarray) and offset.max(initial=0) > _LARGEST_LOGARITHM:
        warn(
            f"offset reaches {offset.max():.3g}, but is added to the logarithm of the mean. For an "
            "exposure, pass np.log(exposure)."
        )


def warn_if_far(
    model: str,
    seen: dict[str, Any],
    coef: Array,
    names: Array | None,
    X: Any,
    z: Array,
    offset: Any,
) -> None:
    """Warn of linear predictions `z` far outside the range that was `seen`, and name the cause."""
    warn_of_offset(offset)
    excess = np.maximum(z - seen["high"] - math.log(_ABOVE), seen["low"] - math.log(_BELOW) - z)
    if not (excess > 0).any() or not len(support := seen["support"]):
        return
    row = int(excess.argmax())
    is_above = z[row] > seen["high"]
    values = view_of(X).subset(np.array([row]), support).to_dense()[0]
    at = int(((1 if is_above else -1) * coef[support] * (values - seen["means"])).argmax())
    where = {"row": row, "count": np.count_nonzero(excess > 0), "n_rows": len(z)}
    size = abs(z[row] - seen["high" if is_above else "low"]) / math.log(10)
    cause = {
        "column": column_name(support[at], names),
        "value": values[at],
        "mean": seen["means"][at],
    }
    side = "above" if is_above else "below"
    warn(_FAR.format(model=model, decades=size, side=side, **where, **cause))
