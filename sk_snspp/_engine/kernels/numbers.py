"""The array type and the facts of floating point that the whole engine shares."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)


def index_type(largest: int) -> type[np.signedinteger[Any]]:
    """Return the narrowest type for sparse indices and offsets that go up to `largest`."""
    return np.int32 if largest < 2**31 else np.int64


def indices(*bounds: int) -> Array:
    """Return a range as the kernels take it; NumPy 1 on Windows would give 32 bits."""
    return np.arange(*bounds, dtype=np.intp)


def joined(parts: Sequence[Array]) -> Array:
    """Concatenate arrays, without copying a single one."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
