"""What a data frame says of its rows and columns beyond their values, and what that rules out.

Rows and columns are matched by position. Labels that contradict the positions would give nonsense
in silence, and so would times that a linear model counts in another unit.
"""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_pandas_dataframe, is_pandas_series
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._engine.kernels.numbers import Array
from .alerts import warn
from .loading import is_dask


def as_frame(X: Any) -> Any:
    """Return a data frame of any library as narwhals', and None for any other table."""
    if isinstance(X, np.ndarray) or sparse.issparse(X) or is_dask(X):
        return None
    found = nw.from_native(X, pass_through=True, allow_series=True)
    if isinstance(found, nw.LazyFrame):
        raise TypeError(f"X is a {type(X).__name__}, which holds no values yet; pass X.collect().")
    if isinstance(found, nw.Series):
        raise ValueError(
            "Expected a 2-dimensional container, but X is a single column. Pass X.to_frame()."
        )
    return found if isinstance(found, nw.DataFrame) else None


def warn_of_row_order(X: Any, **companions: Any) -> None:
    """Warn of a pandas object that has the labels of X's rows, in another order."""
    for name, values in companions.items() if is_pandas_dataframe(X) else ():
        if not (is_pandas_series(values) or is_pandas_dataframe(values)) or len(values) != len(X):
            continue
        if not X.index.equals(other := values.index) and X.index.isin(other).all():
            warn(
                f"{name} has the index of X in another order, but rows are matched by position. "
                f"Pass {name}.to_numpy() if the positions are right, and else "
                + (f"{name}.loc[X.index]." if other.is_unique else "take both from one frame.")
            )


def check_columns(estimator: BaseEstimator, X: Any, *, reset: bool) -> None:
    """Note the number and the labels of X's columns, or hold it to those that were noted."""
    state = vars(estimator)
    # scikit-learn's search for column names takes longer than a small prediction.
    is_unnamed = type(X) is np.ndarray or sparse.issparse(X)
    is_plain = is_unnamed and X.ndim == 2 and "feature_names_in_" not in state
    if is_plain and (reset or X.shape[1] == state.get("n_features_in_")):
        state["n_features_in_"] = X.shape[1]
    else:
        validate_data(estimator, X, skip_check_array=True, reset=reset)
    # scikit-learn ignores labels that are not text.
    has_integers = is_pandas_dataframe(X) and X.columns.inferred_type == "integer"
    labels = np.array(X.columns, np.int64) if has_integers else None
    if reset:
        _note(state, "_integer_labels", labels)
    seen = state.get("_integer_labels")
    if labels is None or seen is None:
        return
    if len(moved := labels[(labels != seen) & np.isin(labels, seen)]):
        raise ValueError(
            f"Column {moved[0]} of X is in another place than in the fit. Put the columns in the "
            "order of the fit, or pass X.to_numpy() if the positions are right."
        )


def column_names(estimator: BaseEstimator) -> Array | None:
    """Return the columns' labels, unless they are just their positions."""
    labels = vars(estimator).get("_integer_labels")
    if labels is None or np.array_equal(labels, np.arange(len(labels))):
        labels = vars(estimator).get("feature_names_in_")
    return labels


def check_time_units(estimator: BaseEstimator, X: Any, *, reset: bool) -> None:
    """Note how X counts any times, or hold it to that."""
    state = vars(estimator)
    times = _times(X) if reset or "_time_units" in state else {}
    if reset:
        _note(state, "_time_units", {j: unit for j, (unit, _) in times.items()})
        _note(state, "_are_zoned", {j: is_zoned for j, (_, is_zoned) in times.items()})
        return
    for j, (unit, is_zoned) in times.items():
        label = label_of(j, column_names(estimator))
        check_zone(label, state.get("_are_zoned", {}).get(j), is_zoned)
        if (seen := state["_time_units"].get(j, unit)) != unit:
            raise ValueError(
                f"{label} of X counted time in units of {seen!r} in the fit, but now in "
                f"{unit!r}. Cast it to the type that it had."
            )


def check_zone(label: str, was_zoned: bool | None, is_zoned: bool) -> None:
    """Raise a ValueError if times have a zone only in the fit, or only after it."""
    if was_zoned not in (None, is_zoned):
        before, now = ("no", "one") if is_zoned else ("a", "none")
        raise ValueError(
            f"{label} of X had {before} time zone in the fit, but now has {now}. Make both alike."
        )


def label_of(column: int, names: Any) -> str:
    """Return the words with which a message about a column begins."""
    name = column if names is None else names[column]
    return f"Column {str(name)!r}" if isinstance(name, str) else f"Column {name}"


def _note(state: dict[str, Any], name: str, found: Any) -> None:
    state.pop(name, None)
    if found is not None and len(found):
        state[name] = found


def _times(X: Any) -> dict[int, tuple[str, bool]]:
    """Return by position the unit of each column of times, and whether it has a zone."""
    if isinstance(X, np.ndarray) and X.dtype.kind in "mM":
        return dict.fromkeys(range(X.shape[1]), (np.datetime_data(X.dtype)[0], False))
    dtypes = () if (frame := as_frame(X)) is None else frame.schema.dtypes()
    return {
        j: (
            getattr(dtype, "time_unit", "D" if dtype == nw.Date else "ns"),
            bool(getattr(dtype, "time_zone", None)),
        )
        for j, dtype in enumerate(dtypes)
        if dtype.is_temporal()
    }
