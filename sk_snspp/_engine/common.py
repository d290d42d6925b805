"""The array type and the facts of floating point that the whole engine shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)


def indices(*bounds: int) -> Array:
    """Return a range as the kernels take it; NumPy 1 on Windows would give 32 bits."""
    return np.arange(*bounds, dtype=np.intp)


def rounding_error(value: float, squared_slope: float, bulk: float) -> float:
    """Estimate the error in a mean loss whose predictions sum terms of total size `bulk`."""
    return EPS * (64 * value + 2 * squared_slope**0.5 * bulk)
