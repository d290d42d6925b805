"""The columns of a raw table, as numbers with NaN for missing ones, or as codes of levels."""

from collections.abc import Iterator, Mapping
from itertools import islice, repeat
from numbers import Real
from typing import Any, NamedTuple, Self

import narwhals.stable.v1 as nw
import numpy as np
from sklearn.utils.validation import check_array

from .._engine.kernels.numbers import Array
from .._inputs.arrays import check_is_table

NUMBER, TIME, DURATION, CATEGORY = "number", "time", "duration", "category"
# Times and durations are held as numbers of this unit, whatever unit they come in.
TIME_TYPES = {TIME: "datetime64[us]", DURATION: "timedelta64[us]"}
# The commonest levels, whose types stand for those of all.
_N_SEEN = 20
_NONE = np.array(None)


class Raw(NamedTuple):
    """A column's values, the kind that their type suggests, and how a message names it.

    Missing numbers are NaN, and missing levels None.
    """

    values: Array
    kind: str
    label: str

    @property
    def is_empty(self) -> bool:
        return all(value is None or value != value for value in self.values)


def as_table(X: Any) -> Any:
    """Return a data frame as it is, and anything else as a checked array."""
    check_is_table(X)
    if isinstance(nw.from_native(X, eager_only=True, pass_through=True), nw.DataFrame):
        if 0 in X.shape:
            raise ValueError(f"X needs at least one row and one column, but has shape {X.shape}.")
        return X
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "SU":
        # NumPy would turn the numbers beside a text into texts.
        X = np.array(X, object)
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def raw_columns(X: Any, places: list[int]) -> Iterator[Raw]:
    """Read some columns of a table that `as_table` gave, one at a time."""
    if isinstance(X, np.ndarray):
        return (_from_values(X[:, j], f"Column {j}") for j in places)
    frame = nw.from_native(X, eager_only=True)
    names = frame.columns
    # Taking a column out of a frame costs far more than predicting one row.
    cells = frame.row(0) if len(frame) == 1 else [None] * len(names)

    def read(j: int) -> Raw:
        label = f"Column {names[j]!r}"
        return _from_cell(cells[j], label) or _from_series(frame.get_column(names[j]), label)

    return map(read, places)


def _from_cell(cell: Any, label: str) -> Raw | None:
    """Read a text, or a number that a float holds exactly."""
    if type(cell) is str:
        return Raw(np.array([cell], object), CATEGORY, label)
    is_number = type(cell) in (float, int, np.float64, np.int64) and not abs(cell) >= 2**53
    return Raw(np.array([cell], float), NUMBER, label) if is_number else None


def _from_series(series: Any, label: str) -> Raw:
    dtype = series.dtype
    if dtype.is_nested():
        raise TypeError(f"{label} of X holds values of type {dtype}; unpack or drop it.")
    if dtype.is_numeric():
        values = series.to_numpy()
        is_plain = values.dtype.kind in "iuf"
        return _from_values(values if is_plain else series.cast(nw.Float64).to_numpy(), label)
    if dtype == nw.Date:
        series = series.cast(nw.Datetime("us"))
    values = series.to_numpy()
    if values.dtype.kind in "mM":
        return _from_values(values, label)
    values = np.where(series.is_null().to_numpy(), _NONE, values)
    is_category = dtype in (nw.Categorical, nw.Enum, nw.Boolean)
    # pandas may report a column of mixed objects as text.
    return Raw(values, CATEGORY, label) if is_category else _from_values(values, label)


def _from_values(values: Array, label: str) -> Raw:
    kind = values.dtype.kind
    if kind in "mM":
        name = TIME if kind == "M" else DURATION
        ticks = values.astype(TIME_TYPES[name]).astype(np.int64)
        return Raw(np.where(np.isnat(values), np.nan, ticks), name, label)
    if kind in "iuf":
        return Raw(values.astype(float, copy=False), NUMBER, label)
    if kind == "O":
        types = set(map(type, values)) - {type(None)}
        if all(issubclass(t, Real) or t.__name__ == "Decimal" for t in types) and bool not in types:
            return Raw(values.astype(float), NUMBER, label)
        if all(hasattr(t, "toordinal") for t in types):
            return _from_values(values.astype(TIME_TYPES[TIME]), label)
    if kind == "c":
        raise ValueError(f"Complex data not supported, as in {label.lower()} of X.")
    return Raw(values, CATEGORY, label)


def _levels_of(raw: Raw) -> list[Any]:
    """Return each row's level as a plain Python value, with None for a missing one."""
    values = raw.values
    if values.dtype.kind in "fO":
        values = np.where(values != values, _NONE, values)
    return list(values.tolist())


def _is_text(level: Any) -> bool | None:
    return None if level is None else isinstance(level, str)


def _whole(level: Any) -> Any:
    """Return a code such as 70.0 as the integer that it is."""
    return int(level) if isinstance(level, float) and level.is_integer() else level


class Column(NamedTuple):
    """What a fit has learnt of a column: its kind, and a category's codes by level.

    Codes run from the commonest level down. All other levels get the code after the last.
    """

    kind: str
    codes: Mapping[Any, int]

    @classmethod
    def learn(cls, raw: Raw, counts: Array, is_category: bool) -> tuple[Self, Array]:
        """Return the column and its values; `counts` are the observations that each row holds.

        A level that is seen only once, as in a column of IDs, could only fit that row's noise.
        """
        if not (is_category or raw.kind == CATEGORY):
            column = cls(raw.kind, {})
            return column, column.read(raw)
        values = _levels_of(raw)
        try:
            seen = {level: code for code, level in enumerate(dict.fromkeys(values))}
        except TypeError as error:
            raise TypeError(
                f"{raw.label} of X cannot be used: as an argument must be a string, a number or a "
                f"time, unpack or drop it. ({error})"
            ) from error
        codes = np.fromiter(map(seen.__getitem__, values), np.int32, len(values))
        totals, levels = np.bincount(codes, counts), list(seen)
        n_rows = np.bincount(codes, counts > 0)
        is_repeated = (n_rows > 1) | ((totals > 1) & (counts == np.rint(counts)).all())
        kept = sorted(np.flatnonzero(is_repeated), key=lambda at: (-totals[at], str(levels[at])))
        renumbered = np.full(len(levels), len(kept), np.int32)
        renumbered[kept] = np.arange(len(kept))
        return cls(
            CATEGORY, {_whole(levels[at]): code for code, at in enumerate(kept)}
        ), renumbered[codes]

    def read(self, raw: Raw) -> Array:
        """Return new rows' numbers or codes."""
        if self.kind == CATEGORY:
            levels, other = _levels_of(raw), len(self.codes)
            codes = np.fromiter(map(self.codes.get, levels, repeat(other)), np.int32, len(levels))
            new = {_is_text(levels[at]) for at in np.flatnonzero(codes == other)} - {None}
            if (
                new
                and (known := set(map(_is_text, islice(self.codes, _N_SEEN))) - {None})
                and (new.isdisjoint(known))
            ):
                kinds = ("numbers or booleans", "text")[:: 1 if True in new else -1]
                raise TypeError(
                    f"{raw.label} of X held {kinds[0]} in the fit, but now holds {kinds[1]}."
                )
            return codes
        if raw.kind != self.kind:
            if raw.is_empty:
                return np.full(len(raw.values), np.nan)
            raise TypeError(
                f"{raw.label} of X held a {self.kind} in the fit, but now holds a {raw.kind}."
            )
        if np.isinf(raw.values).any():
            raise ValueError(f"{raw.label} of X contains infinity; clip it, or make it missing.")
        return raw.values
