"""The columns of a raw table, whatever its library: numbers, times or labels."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils.validation import check_array

from .._engine.kernels.numbers import Array
from .frames import as_frame, label_of

NUMBER, TIME, DURATION, CLOCK, CATEGORY = "number", "time", "duration", "time of day", "category"
# Times are held as numbers of this unit, on the clock of their zone.
TIME_TYPES = {TIME: "datetime64[us]", DURATION: "timedelta64[us]", CLOCK: "timedelta64[us]"}
TICKS_PER_DAY = 86_400e6
# The zone of times that each state their own offset from UTC.
AS_WRITTEN = ""
# From here on a double cannot tell neighbouring integers apart.
_INEXACT = 2**53


class Cells(NamedTuple):
    """A column's values, their kind, and how a message names it.

    Attributes
    ----------
    values
        Floats with NaN for missing ones; or objects with None, for labels and very large integers.
    zone
        That of times, if they have one.
    is_categorical, levels, is_ordered
        Whether the column's type is categorical, the levels that it lists, and whether they rise.
    """

    values: Array
    kind: str
    label: str
    zone: str | None = None
    is_categorical: bool = False
    levels: Array | None = None
    is_ordered: bool = False

    def spread(self, places: Array) -> "Cells":
        """Return the values at these places; -1 gives a missing one."""
        gap = np.array([None if self.values.dtype == object else np.nan], self.values.dtype)
        return self._replace(values=np.concatenate([self.values, gap])[places])

    def distinct(self) -> tuple[list[Any], Array]:
        """Return the distinct values, with None for missing ones, and each row's place there."""
        if self.values.dtype != object:
            numbers, places = np.unique(self.values, return_inverse=True)
            return [_plain(number) for number in numbers.tolist()], places
        values = self.values.tolist()
        try:
            seen = {value: place for place, value in enumerate(dict.fromkeys(values))}
        except TypeError as error:
            raise TypeError(
                f"{self.label} of X cannot be used: as an argument must be a string, a number or a "
                f"time, unpack or drop it. ({error})"
            ) from error
        return list(map(_plain, seen)), np.fromiter(map(seen.get, values), np.int32, len(values))


class RawTable:
    """A data frame, or anything else as a checked array; its columns are read one at a time."""

    def __init__(self, X: Any) -> None:
        self.frame, self.names = as_frame(X), None
        if self.frame is None:
            if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "SU":
                # NumPy would turn the numbers beside a text into texts.
                X = np.array(X, object)
            X = check_array(X, dtype=None, ensure_all_finite=False, input_name="X")
        elif 0 in X.shape:
            raise ValueError(f"X needs at least one row and one column, but has shape {X.shape}.")
        else:
            self.names = self.frame.columns
        self.X, (self.n_rows, self.n_columns) = X, X.shape
        # Taking a column out of a frame costs far more than predicting one row.
        self._row = self.frame.row(0) if self.names and self.n_rows == 1 else None

    def cells(self, column: int, zone: str | None = None) -> Cells:
        """Read a column; any times that have a zone are moved to this one."""
        label = label_of(column, self.names)
        if self.names is None:
            return from_values(self.X[:, column], label, zone)
        if self._row and type(cell := self._row[column]) in (str, float, int, np.float64):
            return from_values(np.array([cell], object if type(cell) is str else None), label)
        return _from_series(self.frame.get_column(self.names[column]), label, zone)

    def given(self, column: int) -> list[Any]:
        """Return a column's values as they are."""
        values = self.frame.get_column(self.names[column]) if self.names else self.X[:, column]
        return list(values.to_list() if self.names else values)


def _from_series(series: Any, label: str, zone: str | None) -> Cells:
    dtype, own = series.dtype, None
    if dtype.is_nested():
        raise TypeError(f"{label} of X holds values of type {dtype}; unpack or drop it.")
    if dtype.is_float():
        return from_values(series.to_numpy(), label)
    if dtype == nw.Datetime and (own := dtype.time_zone):
        series = series.dt.convert_time_zone(zone) if zone and zone != own else series
        series = series.dt.replace_time_zone(None)
    # Beside a gap, integers would pass through floats.
    is_known = ~series.is_null().to_numpy()
    cells = from_values((series if is_known.all() else series.drop_nulls()).to_numpy(), label, zone)
    cells = cells if is_known.all() else cells.spread(np.where(is_known, is_known.cumsum() - 1, -1))
    if dtype not in (nw.Categorical, nw.Enum):
        return cells._replace(zone=own or cells.zone)
    is_ordered = dtype == nw.Enum or (
        not series.implementation.is_polars() and nw.is_ordered_categorical(series)
    )
    cells = cells._replace(is_categorical=True, is_ordered=is_ordered)
    if not (is_ordered or series.implementation.is_pandas_like()):
        return cells
    levels = from_values(series.cat.get_categories().to_numpy(), label, zone)
    return cells._replace(levels=levels.values)


def from_values(values: Array, label: str, zone: str | None = None) -> Cells:
    """Read an array of any type."""
    kind = values.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported, as in {label.lower()} of X.")
    if kind in "mM":
        name = TIME if kind == "M" else DURATION
        ticks = values.astype(TIME_TYPES[name]).astype(np.int64)
        return Cells(np.where(np.isnat(values), np.nan, ticks), name, label)
    if kind in "iu":
        is_exact = -_INEXACT < int(values.min(initial=0)) <= int(values.max(initial=0)) < _INEXACT
        return Cells(values.astype(float if is_exact else object), NUMBER, label)
    if kind == "f":
        return Cells(values, NUMBER, label)
    if kind != "O" or (types := set(map(type, values))) <= {str}:
        return Cells(values.astype(object, copy=False), CATEGORY, label)
    if types <= {float, np.float64}:
        return Cells(values.astype(float), NUMBER, label)
    is_known = ~are_missing(values)
    cells = _from_objects(values[is_known], label, zone)
    return cells.spread(np.where(is_known, is_known.cumsum() - 1, -1))


def are_missing(objects: Array) -> Array:
    """Mark None, and all that is not plainly equal to itself: NaN, NaT and pandas' NA."""
    return np.array(
        [type(v) is not str and (v is None or str(v == v) in ("False", "<NA>")) for v in objects],
        bool,
    )


def _from_objects(values: Array, label: str, zone: str | None) -> Cells:
    types = set(map(type, values))

    def are(*kinds: Any) -> bool:
        return bool(types) and all(issubclass(each, kinds) for each in types)

    if types and all(hasattr(each, "start_time") for each in types):
        return _from_dates([period.start_time for period in values], label, zone)
    if are(date, np.datetime64):
        return _from_dates(values.tolist(), label, zone)
    if are(timedelta, np.timedelta64):
        return from_values(values.astype(TIME_TYPES[DURATION]), label)
    if are(time):
        epoch = [datetime.combine(date(1970, 1, 1), clock, None) for clock in values]
        return _from_dates(epoch, label, None)._replace(kind=CLOCK)
    if bool in types or (types and not are(Real, Decimal)):
        return Cells(values, CATEGORY, label)
    numbers = values.astype(float)
    is_inexact = any(isinstance(v, Integral) for v in values[np.abs(numbers) >= _INEXACT])
    return Cells(values if is_inexact else numbers, NUMBER, label)


def _from_dates(dates: Sequence[Any], label: str, zone: str | None) -> Cells:
    zones, own = {getattr(each, "tzinfo", None) for each in dates}, None
    if zones != {None}:
        if None in zones:
            raise ValueError(f"{label} of X has times with a zone and without; make them alike.")
        names = {getattr(each, "key", AS_WRITTEN) for each in zones}
        own = names.pop() if len(names) == 1 else AS_WRITTEN
        own = own or ("UTC" if not any(each.utcoffset() for each in dates) else AS_WRITTEN)
        target = _zone_named(zone) if zone else None
        dates = [(v.astimezone(target) if target else v).replace(tzinfo=None) for v in dates]
    return from_values(np.array(dates, TIME_TYPES[TIME]), label)._replace(zone=own)


def _zone_named(name: str) -> tzinfo | None:
    """Return a zone of the tz database, or a fixed one such as UTC+01:00."""
    offset = name.removeprefix("UTC") or "Z"
    return (
        datetime.strptime(offset, "%z").tzinfo
        if offset[0] in "+-" or offset == "Z"
        else ZoneInfo(name)
    )


def _plain(value: Any) -> Any:
    """Return a value as None, a number or text; a code such as 70.0 as the integer that it is."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return None if value != value else int(value) if value.is_integer() else value
    return value if isinstance(value, str | int | None) else str(value)
