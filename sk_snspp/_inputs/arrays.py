"""Checks of X, y and weights. They never change the caller's data, and copy only what they must."""

import copy
from typing import Any

import numpy as np
from narwhals.dependencies import is_pandas_dataframe
from scipy import sparse
from sklearn import config_context
from sklearn.utils import assert_all_finite, check_array, column_or_1d

from .._engine.kernels.numbers import Array
from .._engine.matrices import sparse_loops as kernels
from .._engine.matrices.base import Matrix, as_dense
from .._engine.matrices.columns import LARGEST
from .cells import CATEGORY, NUMBER, Cells, RawTable, are_missing
from .frames import as_frame, label_of

_FLOATS = (np.float64, np.float32)
_MOST_NAMED = 5
_RAW = "SNSPPAdditiveClassifier and SNSPPAdditiveRegressor take text, dates and missing values."
_NAT = float(np.iinfo(np.int64).min)


def check_rows(y: Any, weights: Any, n_rows: int, *, numeric: bool) -> tuple[Array, Array | None]:
    """Check the targets and the weights of some rows."""
    y = check_targets(y, n_rows, numeric=numeric)
    return y, None if weights is None else check_weights(weights, n_rows, "sample_weight")


def _refuse_masked(values: Any, name: str) -> None:
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"Input {name} has masked entries; impute or drop them first.")


def check_features(X: Any, *, allow_empty: bool = False) -> Any:
    """Return a float array, or CSR or CSC without duplicates. Its values are not looked at."""
    if type(X) is np.ndarray and X.ndim == 2 and X.dtype in _FLOATS and X.size and X.flags.aligned:
        return X
    if isinstance(X, Matrix):
        return X
    _refuse_masked(X, "X")
    as_frame(X)
    if sparse.issparse(X):
        X = _check_sparse(X)
        if X.dtype in _FLOATS and all(X.shape):
            return X
    elif is_pandas_dataframe(X) and hasattr(X, "sparse") and any(d.fill_value for d in X.dtypes):
        # A sparse matrix would read this frame's fill values as zeros.
        X = X.sparse.to_dense()
    try:
        checked = check_array(
            X,
            accept_sparse=("csr", "csc"),
            dtype=list(_FLOATS),
            ensure_all_finite=False,
            ensure_min_samples=0 if allow_empty else 1,
            input_name="X",
        )
    except (TypeError, ValueError) as error:
        if sparse.issparse(X) or not (names := _non_numeric_columns(X)):
            raise
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(
            f"X does not hold numbers in {', '.join(names[:_MOST_NAMED])}{more}. Encode or "
            f"drop such columns. {_RAW} ({error})"
        ) from error
    if not sparse.issparse(X):
        _refuse_missing_times(X, checked, "X")
    return checked


def _non_numeric_columns(X: Any) -> list[str]:
    if as_frame(X) is None and np.asarray(X, getattr(X, "dtype", object)).ndim != 2:
        return []
    try:
        table = RawTable(X)
        columns = [table.cells(j) for j in range(table.n_columns)]
    except (TypeError, ValueError):
        return []
    return [f"c{cells.label[1:]}" for cells in columns if not _are_numbers(cells)]


def _are_numbers(cells: Cells) -> bool:
    try:
        return cells.kind in (NUMBER, CATEGORY) and cells.values.astype(float) is not None
    except (TypeError, ValueError):
        return False


def _refuse_missing_times(given: Any, numbers: Array, name: str) -> None:
    """Raise a ValueError for NaT, which a conversion to numbers turns into the least integer."""
    dtypes = set(given.dtypes) if is_pandas_dataframe(given) else None
    if all(getattr(d, "kind", "O") in "biuf" for d in dtypes or [getattr(given, "dtype", None)]):
        return
    if numbers.size and (is_missing := numbers == _NAT).any():
        where = name
        if name == "X":
            column = int(is_missing.any(axis=0).argmax())
            where = f"column {list(getattr(given, 'columns', range(column + 1)))[column]!r} of X"
        raise ValueError(f"Input {where} contains NaT, a missing time; impute or drop it first.")


def _check_sparse(X: Any) -> Any:
    """Check the indices before any compiled code, SciPy's included, follows them."""
    if X.ndim != 2:
        raise ValueError(f"Expected 2D input, got a sparse array of shape {X.shape}.")
    if X.format == "bsr":
        X = X.copy()
        X.check_format()
    if X.format not in ("csr", "csc"):
        X = X.tocoo()
        # The constructor checks the ranges, and a conversion adds up duplicates.
        return sparse.coo_array((_floats(X.data), (X.row, X.col)), shape=X.shape).tocsr()

    n_lines, length = X.shape if X.format == "csr" else X.shape[::-1]
    if X.indices.dtype.kind not in "iu" or X.indptr.dtype.kind not in "iu":
        raise TypeError("The indices of sparse X must be integers.")
    index = np.int32 if X.indices.dtype == X.indptr.dtype == np.int32 else np.int64
    indices, indptr = np.ascontiguousarray(X.indices, index), np.ascontiguousarray(X.indptr, index)
    if (
        indptr.shape != (n_lines + 1,)
        or indptr[0] != 0
        or np.less(indptr[1:], indptr[:-1]).any()
        or not indptr[-1] <= len(indices) == len(X.data)
    ):
        raise ValueError("The index pointer (indptr) of sparse X does not fit its shape and data.")
    in_range, is_sorted = kernels.inspect(indices, indptr, length)
    if not in_range:
        raise ValueError(f"Sparse X has indices out of range for its shape {X.shape}.")

    data, is_pruned = _floats(X.data), len(indices) == indptr[-1]
    if is_sorted and is_pruned and data is X.data and indices is X.indices and indptr is X.indptr:
        # SciPy's constructor would check it all again. The flag belongs on an object of our own.
        X = copy.copy(X)
        X.has_canonical_format = True
        return X
    X = type(X)((data, indices, indptr), shape=X.shape)
    if not is_sorted and kernels.has_duplicates(indices, indptr, np.zeros(length, np.uint8)):
        X = X.copy()
        X.sum_duplicates()
    return X


def _floats(data: Array) -> Array:
    return data if data.dtype in _FLOATS or data.dtype.kind == "c" else data.astype(float)


def check_finite(X: Any, names: Any = None) -> None:
    """Raise a ValueError that names a column of checked features with NaN or infinity."""
    with np.errstate(all="ignore"):
        try:
            assert_all_finite(X)
        except ValueError:
            zeros = np.ravel((X * 0).sum(axis=0))
            column = label_of(int(np.isnan(zeros).argmax()), names)
            has_gap = np.isnan(as_dense(X[:, [np.isnan(zeros).argmax()]])).any()
            what = f"NaN. Impute or drop such rows. {_RAW}" if has_gap else "infinity."
            raise ValueError(f"{column} of X contains {what}") from None


def refuse_non_finite(X: Matrix, names: Any) -> None:
    """Do the same for a matrix, even where scikit-learn is told to assume that there are none."""
    with config_context(assume_finite=False):
        check_finite(X.array, names)


def name_non_finite(values: Any, name: str) -> None:
    """Raise a ValueError for NaN or infinity, even where scikit-learn is told to assume none."""
    with config_context(assume_finite=False), np.errstate(all="ignore"):
        assert_all_finite(values, input_name=name)


def check_targets(y: Any, n_rows: int, *, numeric: bool) -> Array:
    """Return a target or a label per row."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if not (type(y) is np.ndarray and y.ndim == 1 and y.dtype.kind != "c"):
        _refuse_masked(y, "y")
        if (
            len(shape := getattr(y, "shape", None) or np.asarray(y, object).shape) == 2
            and shape[1] > 1
        ):
            wrapper = "MultiOutputRegressor" if numeric else "MultiOutputClassifier"
            raise ValueError(
                f"y should be a 1d array, but has {shape[1]} columns. To fit a model to each, wrap "
                f"this estimator in sklearn.multioutput.{wrapper}."
            )
        if isinstance(y, list) and str in set(map(type, y)):
            # NumPy would turn a NaN beside a text into a text.
            _refuse_gaps(np.array(y, object))
        y = column_or_1d(y, warn=True)
    if len(y) != n_rows:
        raise ValueError(
            f"Found input variables with inconsistent numbers of samples: [{n_rows}, {len(y)}]"
        )
    if y.dtype == object:
        _refuse_gaps(y)
    if numeric or y.dtype.kind in "mM":
        try:
            numbers = np.ascontiguousarray(y, dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"y must hold real numbers: {error}") from error
        _refuse_missing_times(y, numbers, "y")
        y = numbers if numeric else y
    if (
        y.dtype.kind == "f"
        and n_rows
        and not -LARGEST <= float(y.min()) <= float(y.max()) <= LARGEST
    ):
        _refuse_gaps(y)
        name_non_finite(y, "y")
        raise ValueError(
            f"y has values too large to square safely, beyond {LARGEST:g}; rescale it."
        )
    return y


def _refuse_gaps(y: Array) -> None:
    if rows := np.flatnonzero(are_missing(y) if y.dtype == object else np.isnan(y)).tolist():
        listed = ", ".join(map(str, rows[:_MOST_NAMED])) + ", ..." * (len(rows) > _MOST_NAMED)
        raise ValueError(
            f"y has missing values in {len(rows)} of its rows, at the positions {listed}. Drop the "
            "rows where y contains NaN, None or NaT."
        )


def check_numbers(
    values: Any, length: int, name: str, most_dimensions: int = 1, allows_infinity: bool = False
) -> Array:
    """Return `length` numbers, or rows of them; a single number stands for all."""
    _refuse_masked(values, name)
    try:
        if np.asarray(values).dtype.kind == "c":
            raise TypeError("complex numbers are not supported")
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from error
    _refuse_missing_times(values, array, name)
    if array.ndim == 0:
        array = np.full(length, array)
    if len(array) != length or array.ndim > most_dimensions:
        raise ValueError(f"{name} has shape {array.shape}, but ({length},) was expected.")
    if (np.isnan(array) if allows_infinity else ~np.isfinite(array)).any():
        raise ValueError(f"{name} contains NaN{'' if allows_infinity else ' or infinity'}.")
    return array


def check_offset(offset: Any, n_rows: int) -> Array | None:
    """Return finite offsets with a column per output; a single number stands for all rows."""
    if offset is None:
        return None
    array = check_numbers(offset, n_rows, "offset", 2)
    if np.abs(array).max(initial=0) > LARGEST:
        raise ValueError(f"offset has values too large to square safely, beyond {LARGEST:g}.")
    return array[:, None] if array.ndim == 1 else array


def check_offset_columns(offset: Array | None, n_outputs: int) -> None:
    """Raise a ValueError unless there is an offset for each of a row's linear predictions."""
    if offset is not None and offset.shape[1] != n_outputs:
        wanted = "one value" if n_outputs == 1 else f"{n_outputs} values, one per class,"
        raise ValueError(f"offset must have {wanted} per row, but has {offset.shape[1]}.")


def check_weights(weights: Any, length: int, name: str) -> Array:
    """Return `length` finite, non-negative weights; a single number stands for all of them."""
    array = check_numbers(weights, length, name)
    if (array < 0).any():
        raise ValueError(f"Negative values in {name} are not allowed.")
    return array
