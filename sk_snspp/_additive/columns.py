"""What a fit learns of a raw column, so that it reads new rows in the same way."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .._engine.kernels.numbers import Array
from .._inputs import text
from .._inputs.alerts import warn
from .._inputs.cells import AS_WRITTEN, CATEGORY, NUMBER, TIME, Cells, from_values
from .._inputs.frames import check_zone

MOST_LEVELS = 1_000_000
# A batch of at least so many rows is strange if this share of it is missing or unseen, and that of
# the training rows was under the last.
_LEAST_BATCH, _NEARLY_ALL, _USUAL = 10, 0.9, 0.5


class Column(NamedTuple):
    """How a column is read: as numbers of some `kind`, or as levels if it has `codes`.

    Attributes
    ----------
    codes
        By level, from the commonest down. All other levels get the code after the last.
    order
        The levels in the order of the column's type, if that `lists_levels`, or by their numbers.
    is_ordered
        Whether the type says that they rise in that order.
    form
        How its text was read, if it had numbers or times as text.
    zone, is_zoned
        The zone on whose clock times are read, and whether they must have one.
    unknown
        The share of the training rows that were missing, or of a level without a code.
    """

    kind: str
    codes: Mapping[Any, int] | None = None
    order: Sequence[Any] | None = None
    lists_levels: bool = False
    is_ordered: bool = False
    form: str | None = None
    zone: str | None = None
    is_zoned: bool | None = None
    unknown: float = 0.0

    @classmethod
    def learn(cls, cells: Cells, counts: Array, is_category: bool) -> tuple[Self, Array]:
        """Return the column and its values; `counts` are the observations that each row holds."""
        is_category, form = is_category or cells.is_categorical, None
        distinct = cells.distinct() if is_category or cells.kind == CATEGORY else None
        if distinct and not is_category and (form := _form(*distinct, counts, cells.label)):
            cells, distinct = _parsed(cells, *distinct, form, None), None
        kind = CATEGORY if distinct and cells.kind == NUMBER else cells.kind
        is_zoned = cells.zone is not None if kind == TIME else None
        column = cls(kind, form=form, zone=cells.zone, is_zoned=is_zoned)
        if distinct:
            column, values = column._with_levels(cells, *distinct, counts)
        else:
            values = _finite(cells)
        return column._replace(unknown=counts @ column._is_unknown(values) / counts.sum()), values

    def _with_levels(
        self, cells: Cells, levels: list[Any], places: Array, counts: Array
    ) -> tuple[Self, Array]:
        """Give codes to the levels that repeat; one of a single row could only fit its noise."""
        merged = {level: at for at, level in enumerate(dict.fromkeys(map(_tidy, levels)))}
        places, levels = np.array([merged[_tidy(v)] for v in levels])[places], list(merged)
        totals, n_rows = np.bincount(places, counts), np.bincount(places, counts > 0)
        is_repeated = (n_rows > 1) | ((totals > 1) & (counts == np.rint(counts)).all())
        by_level = dict(zip(levels, zip(totals, is_repeated, strict=True), strict=True))
        known, order = {v for v in levels if v is not None}, None
        is_boolean = bool(known) and all(isinstance(level, bool) for level in known)
        if cells.levels is not None:
            listed, at = cells._replace(values=cells.levels).distinct()
            order = [v for v in dict.fromkeys(_tidy(listed[i]) for i in at) if v is not None]
        elif is_boolean:
            order = [False, True]
        elif not cells.is_categorical and all(isinstance(v, str) and v.isdecimal() for v in known):
            order = sorted(known, key=int)
        # A rare level of an ordered type is known by its neighbours.
        kept = {v for v in levels if by_level[v][1]} | set(
            order if order and cells.is_ordered else ()
        )
        if len(kept) > MOST_LEVELS:
            raise ValueError(
                f"{cells.label} of X has {len(kept):,} levels, and the limit is {MOST_LEVELS:,}. "
                "Merge the rare ones, or drop it."
            )
        falling = sorted(kept, key=lambda v: (-by_level.get(v, [0])[0], str(v)))
        codes = {level: code for code, level in enumerate(falling)}
        column = self._replace(
            codes=codes,
            order=order and [level for level in order if level in codes],
            lists_levels=cells.levels is not None,
            is_ordered=cells.is_ordered or is_boolean,
        )
        return column, np.array([codes.get(v, len(codes)) for v in levels], np.int32)[places]

    @property
    def type(self) -> str:
        """The word for it in ``feature_types_``."""
        is_ranked = self.is_ordered and self.lists_levels
        return self.kind if self.codes is None else "ordered " * is_ranked + CATEGORY

    @property
    def ranks(self) -> Array | None:
        """By code, the level's place in their rising order, with NaN if it has none."""
        if self.codes is None or not self.order or (self.lists_levels and not self.is_ordered):
            return None
        ranks = np.full(len(self.codes) + 1, np.nan)
        ranks[[self.codes[level] for level in self.order]] = np.arange(len(self.order))
        return ranks

    def read(self, cells: Cells) -> Array:
        """Return new rows' numbers or codes."""
        if self.kind != CATEGORY:
            cells = self._in_kind(cells)
        if self.codes is None:
            return _finite(cells)
        levels, places = cells.distinct()
        codes = [self.codes.get(level, self.codes.get(_tidy(level))) for level in levels]
        if None in codes:
            unique = text.by_spelling(self.codes)
            codes = [
                unique.get(text.spelling(level), len(self.codes)) if code is None else code
                for level, code in zip(levels, codes, strict=True)
            ]
        if cells.values.dtype.kind == "f" and self.kind == CATEGORY:
            self._refuse_rounded(cells)
        return np.array(codes, np.int32)[places]

    def _refuse_rounded(self, cells: Cells) -> None:
        dtype = cells.values.dtype
        if not (np.abs(cells.values) >= 2.0 ** (np.finfo(dtype).nmant + 1)).any():
            return
        if any(isinstance(v, int) and float(dtype.type(v)) != v for v in self.codes or ()):
            raise ValueError(
                f"{cells.label} of X has codes that {dtype} cannot tell apart. Read it as text, "
                "or as integers that may be missing, such as pandas' Int64."
            )

    def _in_kind(self, cells: Cells) -> Cells:
        """Return the cells as numbers or times, each by itself."""
        found = cells
        if cells.kind == CATEGORY:
            levels, places = cells.distinct()
            form = self.form or text.usual_form(self.kind, levels, cells.label)
            found = _parsed(cells, levels, places, form, self.zone)
            has_words = any(v is not None and not text.is_gap(str(v).strip()) for v in levels)
            if has_words and not self.form and np.isnan(found.values).all():
                found = cells
        if found.kind != CATEGORY and np.isnan(found.values.astype(float)).all():
            return found
        if found.kind != self.kind:
            raise TypeError(
                f"{cells.label} of X held a {self.kind} in the fit, but now holds a {found.kind}."
            )
        check_zone(cells.label, self.is_zoned, found.zone is not None)
        if self.zone == AS_WRITTEN and found.zone == "UTC" and cells.kind != CATEGORY:
            raise ValueError(
                f"{cells.label} of X had local times in the fit, but is now in UTC. Convert it to "
                "the local zone."
            )
        return found

    def _is_unknown(self, values: Array) -> Array:
        if self.codes is None:
            return np.isnan(values)
        return np.asarray((values == len(self.codes)) | (values == self.codes.get(None, -1)))

    def warn_if_strange(self, values: Array, label: str) -> None:
        """Warn if nearly all of a batch is missing or unseen, as the training rows were not."""
        if len(values) < _LEAST_BATCH or self.unknown >= _USUAL:
            return
        if (share := self._is_unknown(values).mean()) >= _NEARLY_ALL:
            what = "missing" if self.codes is None else "missing or new to the model"
            warn(
                f"{label} of X is {what} in {share:.0%} of these rows, against {self.unknown:.0%} "
                "in the fit. See that it was loaded as it was then."
            )


def _tidy(level: Any) -> Any:
    return level.strip() or None if isinstance(level, str) else level


def _form(levels: list[Any], places: Array, counts: Array, label: str) -> str | None:
    """Return the form in which a column's text stands for numbers or times, if it does."""
    totals = np.bincount(places, counts)
    seen = [at for at, level in enumerate(levels) if _tidy(level) is not None]
    return text.form_of([str(levels[at]) for at in seen], totals[seen].tolist(), label)


def _parsed(cells: Cells, levels: list[Any], places: Array, form: str, zone: str | None) -> Cells:
    values = [
        text.value_of(v.strip(), form)
        if isinstance(v, str)
        else v
        if form in text.GROUPING
        else None
        for v in levels
    ]
    return from_values(np.array(values, object), cells.label, zone).spread(places)


def _finite(cells: Cells) -> Array:
    numbers = cells.values.astype(float, copy=False)
    if np.isinf(numbers).any():
        raise ValueError(f"{cells.label} of X contains infinity; clip it, or make it missing.")
    return numbers


def upgraded(kind: str, codes: Mapping[Any, int]) -> Column:
    """Return a column of format 5, which read times in UTC and kept any object as a level."""
    if kind != CATEGORY:
        return Column(kind, zone="UTC")
    cells = from_values(np.fromiter(codes, object), "", "UTC")
    levels, places = cells.distinct()
    renamed = {levels[at]: code for at, code in zip(places, codes.values(), strict=True)}
    return Column(kind, renamed, zone="UTC")
