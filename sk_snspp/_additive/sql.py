"""An additive model as a SQL expression. sqlglot does all quoting, and knows the dialects.

Along an axis a term is a + b x, where a and b depend on the piece that holds x. So it is a sum of
products of the axes' x, whose factors are looked up by the pieces' numbers. That keeps it shallow.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._engine.kernels.numbers import Array
from .._fit.family import Family
from .._inputs import text
from .._inputs.cells import AS_WRITTEN, CATEGORY, CLOCK, DURATION, NUMBER, TICKS_PER_DAY
from .axes import HOUR, PERIODS, SEASON, Axis
from .columns import Column
from .terms import Term

try:
    from sqlglot import Dialect, ErrorLevel, exp
except ImportError as error:
    raise ImportError("to_sql needs sqlglot: pip install sqlglot") from error

_TICKS_PER_SECOND, _SECONDS_PER_DAY = 1e6, TICKS_PER_DAY / 1e6
# Longer sums are grouped, since databases limit the depth of an expression.
_MOST_ADDENDS = 100


class Pieces(NamedTuple):
    """An axis in SQL: a row's piece, and for a and any b its factor and its map from the nodes."""

    number: Any
    parts: list[tuple[Any, Array | None]]
    size: int


class Writer:
    """Writes the terms of a fit with these columns."""

    def __init__(self, dialect: str, names: Sequence[str], columns: Sequence[Column]) -> None:
        self._dialect, self._names, self._columns = Dialect.get_or_raise(dialect), names, columns
        # SQLite has no type for times, no zones, and no cast that can fail.
        self._is_sqlite = self._dialect == "sqlite"

    def scores(
        self, terms: Sequence[Term], intercept: Any, ceiling: float, offset: Any
    ) -> list[Any]:
        """Return the linear predictor of each output."""
        found, pieces = [], [list(map(self._pieces, term.axes)) for term in terms]
        for output, constant in enumerate(np.atleast_1d(intercept)):
            parts = (
                self._term(p, t.table[:, output].reshape([a.n_nodes for a in t.axes]))
                for p, t in zip(pieces, terms, strict=True)
            )
            score = _total([_number(constant), *parts])
            if ceiling < np.inf:
                score = exp.Least(this=score, expressions=[_number(ceiling)])
            if offset is not None:
                shift = (
                    exp.column(offset, quoted=True) if isinstance(offset, str) else _number(offset)
                )
                score = _total([score, shift])
            found.append(self._frozen(score))
        return found

    def mean(self, score: Any, model: type[Family]) -> str:
        if model.has_classes:
            odds_against = exp.Exp(this=_less(_number(0), score))
            return self._written(_over(_number(1), _total([_number(1), odds_against])))
        return self._written(exp.Exp(this=score) if model.has_ratios else score)

    def softmax(self, scores: Sequence[Any]) -> list[str]:
        """Return each class's probability."""
        powers = [exp.Exp(this=score) for score in scores]
        return [self._written(_over(power, _total(powers))) for power in powers]

    def _written(self, tree: Any) -> str:
        return str(tree.sql(self._dialect, copy=False, unsupported_level=ErrorLevel.RAISE))

    def _frozen(self, tree: Any) -> Any:
        """Write once what is used many times."""
        return exp.Var(this=self._written(tree))

    def _term(self, axes: Sequence[Pieces], table: Array) -> Any:
        number, addends = axes[0].number, []
        for inner in axes[1:]:
            number = _total([_times(number, exp.convert(inner.size)), inner.number])
        for parts in product(*(axis.parts for axis in axes)):
            values = table
            for at, (_, matrix) in enumerate(parts):
                if matrix is not None:
                    values = np.moveaxis(np.tensordot(matrix, values, (1, at)), 0, at)
            found = self._element(number, list(map(_number, values.ravel())))
            addends.append(reduce(_times, (x for x, _ in parts if x is not None), found))
        return _total(addends)

    def _element(self, place: Any, values: Sequence[Any]) -> Any:
        """Return the value at a place that counts from zero."""
        if self._dialect != "duckdb":
            return _lookup(place, enumerate(values), None)
        # DuckDB would compute the place anew for each branch of a CASE.
        listed = exp.Array(expressions=list(map(exp.convert, values)))
        return exp.func("list_extract", listed, _total([place, exp.convert(1)]), copy=False)

    def _pieces(self, axis: Axis) -> Pieces:
        if axis.knots is None:
            return Pieces(self._frozen(self._level(axis)), [(None, None)], axis.n_nodes)
        x, ends, eye = self._frozen(self._place(axis)), axis.ends, np.eye(axis.n_nodes)
        if self._columns[axis.column].kind != NUMBER and not axis.cycle:
            ends = ends / _TICKS_PER_SECOND
        at_ends = eye[np.arange(len(ends)) % len(axis.knots)]
        if axis.cycle:
            ends, at_ends = (
                np.append(ends[-2] - PERIODS[axis.cycle], ends),
                np.vstack([at_ends[-2], at_ends]),
            )
        elif not axis.is_straight or len(ends) == 1:
            margin = max(np.abs(ends).max(), 1)
            ends = np.concatenate([ends[:1] - margin, ends, ends[-1:] + margin])
            at_ends = np.vstack([at_ends[0], at_ends, at_ends[-1]])
        origin, slopes = ends[len(ends) // 2], np.diff(at_ends, axis=0) / np.diff(ends)[:, None]
        values = at_ends[:-1] + (origin - ends[:-1, None]) * slopes
        if axis.cycle and axis.cycle != HOUR:
            by_day = ends[1:-1].searchsorted(np.arange(PERIODS[axis.cycle] + 1), "right")
            day = exp.Coalesce(this=exp.cast(x, "int"), expressions=[exp.convert(len(by_day))])
            number = self._element(day, [*by_day.tolist(), len(slopes)])
        else:
            below = [
                (exp.LT(this=x, expression=_number(end)), exp.convert(at))
                for at, end in enumerate(ends[1:-1])
            ]
            number = _case(
                [(_is_null(x), exp.convert(len(slopes))), *below], exp.convert(len(slopes) - 1)
            )
        factor = exp.Coalesce(this=_less(x, _number(origin)), expressions=[_number(0)])
        parts = (None, np.vstack([values, eye[-1]])), (factor, np.vstack([slopes, 0 * eye[-1]]))
        return Pieces(self._frozen(number), list(parts), len(slopes) + 1)

    def _level(self, axis: Axis) -> Any:
        """Match a level as it is written, and text also in another case if that leaves no doubt."""
        column, other = self._columns[axis.column], axis.n_levels
        x: Any = exp.column(self._names[axis.column], quoted=True)
        codes = {level: min(code, other) for level, code in (column.codes or {}).items()}
        missing, rest = codes.pop(None, other), exp.convert(other)
        if column.kind != CATEGORY:
            x, codes = self._place(axis), {v / _TICKS_PER_SECOND: code for v, code in codes.items()}
        elif any(isinstance(level, str) for level in codes):
            x = exp.Nullif(this=exp.Trim(this=exp.cast(x, "text")), expression=exp.convert(""))
            alike = text.by_spelling(codes)
            lower = {
                str(v).strip().lower(): c for v, c in codes.items() if text.spelling(v) in alike
            }
            rest = _lookup(exp.Lower(this=x), lower.items(), other)
            # Databases differ in the lower case of other letters.
            texts = {str(level).strip(): code for level, code in codes.items()}
            codes = {v: c for v, c in texts.items() if not (v.isascii() and v.lower() in lower)}
        return _case([(_is_null(x), exp.convert(missing))], _lookup(x, codes.items(), rest))

    def _place(self, axis: Axis) -> Any:
        """Return a column's number, its time in seconds, or the phase of that."""
        name, column = self._names[axis.column], self._columns[axis.column]
        x: Any = exp.column(name, quoted=True)
        if column.kind == NUMBER:
            return self._read_number(x, column.form) if column.form else exp.cast(x, "double")
        zone = column.zone if column.is_zoned else None
        lacks_type = self._is_sqlite and (column.kind == DURATION or zone not in (None, "UTC"))
        if lacks_type or zone == AS_WRITTEN or column.form not in (None, text.ISO):
            raise ValueError(
                f"SQL cannot read the times in {name!r} as the fit did: text must be in ISO form, "
                "and SQLite lacks zones and durations. Convert them to time stamps without a zone, "
                "as by pandas.to_datetime, or to numbers, and fit again."
            )
        if self._is_sqlite:
            seconds: Any = exp.cast(exp.TimeToStr(this=x, format=exp.convert("%s")), "double")
            seconds = _modulo(seconds, _SECONDS_PER_DAY) if column.kind == CLOCK else seconds
        else:
            if column.kind not in (DURATION, CLOCK):
                cast = exp.TryCast if column.form else exp.Cast
                x = cast(this=x, to=exp.DataType.build("timestamptz" if zone else "timestamp"))
                x = exp.Paren(this=exp.AtTimeZone(this=x, zone=exp.convert(zone))) if zone else x
            seconds = exp.TimeToUnix(this=x)
        if axis.cycle == SEASON:
            return exp.cast(exp.TimeToStr(this=x, format=exp.convert("%j")), "double")
        if axis.cycle == HOUR:
            return _over(_modulo(seconds, _SECONDS_PER_DAY), _number(_SECONDS_PER_DAY / 24))
        days = exp.Floor(this=_over(seconds, _number(_SECONDS_PER_DAY)))
        return _modulo(_total([days, _number(3)]), 7) if axis.cycle else seconds

    def _read_number(self, x: Any, mark: str) -> Any:
        """Read text that has this decimal mark; what is no number is missing."""
        signs = "(-\N{MINUS SIGN}"
        bare = _trimmed(exp.cast(x, "text"), f"{text.UNITS} )")
        digits = _trimmed(bare, f"{text.UNITS} +{signs}")
        for old, new in (dict.fromkeys(text.GROUPING[mark], "") | {mark: "."}).items():
            digits = exp.Replace(
                this=digits, expression=exp.convert(old), replacement=exp.convert(new)
            )
        first = exp.Substring(this=bare, start=exp.convert(1), length=exp.convert(1))
        size: Any = exp.TryCast(this=digits, to=exp.DataType.build("double"))
        if self._is_sqlite:
            is_bad = exp.Or(
                this=exp.NEQ(this=_trimmed(digits, "0123456789.+-eE"), expression=exp.convert("")),
                expression=exp.EQ(this=_trimmed(digits, ".+-eE"), expression=exp.convert("")),
            )
            size = _case([(is_bad, exp.Null())], exp.cast(digits, "double"))
        return exp.Paren(
            this=exp.Mul(this=size, expression=_lookup(first, ((s, -1) for s in signs), 1))
        )


def _lookup(x: Any, values: Iterable[tuple[Any, Any]], default: Any) -> Any:
    branches = [(exp.convert(key), exp.convert(value)) for key, value in values]
    return _case(branches, exp.convert(default), x)


def _case(branches: Sequence[tuple[Any, Any]], default: Any, subject: Any = None) -> Any:
    ifs = [exp.If(this=condition, true=value) for condition, value in branches]
    return exp.Case(this=subject, ifs=ifs, default=default) if ifs else default


def _is_null(x: Any) -> Any:
    return exp.Is(this=x, expression=exp.Null())


def _trimmed(x: Any, characters: str) -> Any:
    return exp.Trim(this=x, expression=exp.convert(characters))


def _number(value: float) -> Any:
    """With an exponent a literal is a double, and not a decimal of limited digits."""
    return exp.Literal(this=np.format_float_scientific(float(value), trim="0"), is_string=False)


def _total(parts: Sequence[Any]) -> Any:
    if len(parts) > _MOST_ADDENDS:
        starts = range(0, len(parts), _MOST_ADDENDS)
        return _total([_total(parts[start : start + _MOST_ADDENDS]) for start in starts])
    return exp.Paren(this=reduce(lambda a, b: exp.Add(this=a, expression=b), parts))


def _times(a: Any, b: Any) -> Any:
    return exp.Mul(this=a, expression=b)


def _less(a: Any, b: Any) -> Any:
    return exp.Paren(this=exp.Sub(this=a, expression=b))


def _over(a: Any, b: Any) -> Any:
    return exp.Paren(this=exp.Div(this=a, expression=b, typed=True))


def _modulo(x: Any, period: float) -> Any:
    """SQL's own remainder is negative for times before 1970."""
    whole = exp.Floor(this=_over(x, _number(period)))
    return _less(x, _times(_number(period), whole))
