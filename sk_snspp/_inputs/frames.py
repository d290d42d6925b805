"""What a data frame says of its rows and columns beyond their values, and what that rules out.

Rows and columns are matched by position, and a time becomes the count of its units since 1970.
Labels that contradict the positions, and times in another unit, would give nonsense in silence.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._engine.kernels.numbers import Array
from .alerts import warn

_IS_TIME = re.compile("date|time|duration", re.IGNORECASE)
_TIME_UNIT = re.compile(r"[\['](ns|us|ms|[smhDWMY])[\],']")


def warn_of_row_order(X: Any, **companions: Any) -> None:
    """Warn of a pandas object that has the labels of X's rows, in another order."""
    index = getattr(X, "index", None)
    if not hasattr(index, "equals"):
        return
    assert index is not None
    for name, values in companions.items():
        other: Any = getattr(values, "index", None)
        if not hasattr(other, "equals") or len(values) != len(index) or index.equals(other):
            continue
        if index.isin(other).all():
            warn(
                f"{name} has the index of X in another order, but rows are matched by position. "
                f"Pass {name}.to_numpy() if the positions are right, and else "
                + (f"{name}.loc[X.index]." if other.is_unique else "take both from one frame.")
            )


def integer_labels(X: Any) -> Array | None:
    """Return a pandas frame's column labels if they are integers, which scikit-learn ignores."""
    columns = getattr(X, "columns", None)
    dtype = getattr(columns, "dtype", None)
    return np.array(columns) if getattr(dtype, "kind", "O") in "iu" else None


def warn_of_column_order(X: Any, seen: Array | None) -> None:
    """Warn if X has the integer labels that were `seen` in the fit, in another order."""
    if seen is None or (labels := integer_labels(X)) is None or np.array_equal(labels, seen):
        return
    if np.array_equal(np.sort(labels), np.sort(seen)):
        warn(
            "X has the integer column labels of the fit in another order, but such columns are "
            "matched by position. Put them in the order of the fit, or pass X.to_numpy() if the "
            "positions are right."
        )


def time_units(X: Any) -> dict[int, str]:
    """Return the unit of each column of dates, times or durations, by its position."""
    if isinstance(X, np.ndarray):
        is_time = X.dtype.kind in "mM" and X.ndim == 2
        return dict.fromkeys(range(X.shape[1]), _time_unit(X.dtype)) if is_time else {}
    if not hasattr(X, "columns"):
        return {}
    dtypes = list(X.dtypes if hasattr(X, "dtypes") else getattr(X.schema, "types", ()))
    units = {dtype: _time_unit(dtype) for dtype in set(dtypes)}
    if not any(units.values()):
        return {}
    return {j: units[dtype] for j, dtype in enumerate(dtypes) if units[dtype]}


def _time_unit(dtype: Any) -> str:
    """Read a unit off the name of a NumPy, pandas, polars or Arrow type; "" if it is no time."""
    if getattr(dtype, "kind", "O") in "biuf" or not _IS_TIME.match(name := str(dtype)):
        return ""
    if unit := _TIME_UNIT.search(name):
        return unit[1]
    return "D" if name.lower().startswith("date") else "ns"


def check_time_units(X: Any, seen: Mapping[int, str], names: Array | None) -> None:
    """Raise a ValueError for a column of times in another unit than was `seen` in the fit."""
    for j, unit in time_units(X).items() if seen else ():
        if seen.get(j, unit) != unit:
            name = j if names is None else repr(names[j])
            raise ValueError(
                f"Column {name} of X counted time in units of {seen[j]!r} in the fit, but now in "
                f"{unit!r}. Cast it to the type that it had."
            )
