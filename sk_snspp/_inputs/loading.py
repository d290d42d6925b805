"""Where data lives, and how much of it may be copied."""

from typing import Any

import numpy as np
from sklearn import get_config


def memory_budget() -> float:
    """Return the bytes that a batch may take: a quarter of scikit-learn's `working_memory`."""
    return float(get_config()["working_memory"]) * 2**20 / 4


def is_dask(*values: Any) -> bool:
    """Tell whether any of the values is a Dask collection, without importing Dask."""
    return any(hasattr(value, "__dask_graph__") for value in values)


def collected(values: Any) -> Any:
    """Bring a value per row to this process, if Dask holds it."""
    return values.compute() if is_dask(values) else values


def is_mapped(X: Any) -> bool:
    """Tell whether an array, or a sparse matrix's values, are mapped from a file."""
    array = X if isinstance(X, np.ndarray) else getattr(X, "data", None)
    while isinstance(array, np.ndarray) and not isinstance(array, np.memmap):
        array = array.base
    return isinstance(array, np.memmap)


def check_memory(n_bytes: float, job: str) -> None:
    """Raise a ValueError at once if the system would not grant so much memory."""
    try:
        np.empty(int(n_bytes), np.uint8)
    except (MemoryError, ValueError):
        raise ValueError(
            f"{job} needs about {n_bytes / 2**30:,.0f} GiB, which is more memory than there is."
        ) from None
