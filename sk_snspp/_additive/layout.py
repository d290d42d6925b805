"""From a raw table and the parameters to the terms that a fit may use."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import Array
from .._inputs.cells import TIME, RawTable
from .._inputs.weights import checked_total
from .axes import PERIODS, SEASON, Axis, cycles_in
from .columns import Column
from .effects import axis_label
from .hinges import lasso_bases
from .terms import Axes, Basis, Key, key_of, mass_of

# The lasso bends a curve on n observations at n^(1/3) knots, as a histogram has bins, within these
# bounds. The curve has this many times as many, for the ridge.
_LEAST_BENDS, _MOST_BENDS, _KNOTS_PER_BEND = 3, 12, 4
# A side of a pair has half the root of n knots, or twice as many levels, within these bounds.
_LEAST_SIDE, _MOST_SIDE = 6, 32
# The combinations of levels, or of levels and the smoothest shapes, that a pair may have.
MOST_CELLS, _SHAPES = 1500, 3


@dataclass
class Layout:
    """A table's columns and their values, with what the parameters say of each.

    Attributes
    ----------
    counts
        The observations that each row stands for: its weight if that `are_counts`, and else a
        multiple of it that sums to Kish's effective number.
    bending, signs
        The columns that may bend, and the direction of those that are monotone.
    n_contrasts
        The classes less one, or one for a regressor.
    """

    names: list[str]
    labels: list[Any] | None
    columns: list[Column]
    values: dict[int, Array]
    counts: Array
    are_counts: bool
    bending: set[int]
    signs: dict[int, float]
    clock: Clock
    has_log_link: bool
    n_contrasts: int
    _masses: dict[Key, Array] = field(default_factory=dict)

    # The share of a time limit after which no further column gets a basis.
    _building_share = 0.4

    @classmethod
    def of(
        cls,
        X: RawTable,
        names: list[str],
        params: Mapping[str, Any],
        weights: Array | None,
        clock: Clock,
        has_log_link: bool,
        n_contrasts: int,
    ) -> Self:
        """Read all columns."""
        counts = np.ones(X.n_rows) if weights is None else np.asarray(weights, float)
        total = checked_total(float(counts.sum()))
        are_counts = params["weight_type"] != "relative" and bool((counts == np.rint(counts)).all())
        if not are_counts:
            counts = counts / total / ((counts / total) ** 2).sum()

        def listed(name: str) -> set[int]:
            given = params[name]
            if isinstance(given, str | bool | np.bool_ | None):
                return set(range(X.n_columns)) if given is True or given is np.True_ else set()
            return set(_places(given, name, X.names, X.n_columns))

        categories, bending = listed("categorical_features"), listed("curves")
        learnt = (Column.learn(X.cells(j), counts, j in categories) for j in range(X.n_columns))
        columns, values = zip(*learnt, strict=True)
        signs = _signs(params["monotonic_cst"], X.names, X.n_columns)
        for j in signs:
            if columns[j].codes is not None and columns[j].ranks is None:
                raise ValueError(
                    f"monotonic_cst names {names[j]!r}, a category, whose levels have no order. "
                    "Give it an ordered type, such as pandas' ordered Categorical or polars' Enum."
                )
        read = list(columns), dict(enumerate(values))
        return cls(
            names,
            X.names,
            *read,
            counts,
            are_counts,
            bending,
            signs,
            clock,
            has_log_link,
            n_contrasts,
        )

    @cached_property
    def n_observations(self) -> float:
        return float(self.counts.sum())

    def mass(self, axes: Axes) -> Array:
        """Return each node's share of the rows."""
        if (key := key_of(axes)) not in self._masses:
            self._masses[key] = mass_of(axes, self.values, self.counts)
        return self._masses[key]

    def label(self, axes: Axes) -> str:
        return " & ".join(axis_label(axis, self.names) for axis in axes)

    def _axes(self, column: int) -> list[Axis]:
        """Return a column's own axis and those of its cycles, all without nodes."""
        read, may_bend = self.columns[column], column in self.bending
        has_cycles = (
            read.kind == TIME and read.codes is None and may_bend and column not in self.signs
        )
        cycles = cycles_in(self.values[column][self.counts > 0]) if has_cycles else []
        return [Axis(column, is_straight=not may_bend), *(Axis(column, cycle=c) for c in cycles)]

    def _with_nodes(self, axis: Axis, n_knots: int, most_levels: float) -> Axis:
        if (codes := self.columns[axis.column].codes) is not None:
            return Axis(axis.column, n_levels=int(min(len(codes), most_levels)))
        return axis.along(self.values[axis.column], self.counts, n_knots, self.has_log_link)

    @cached_property
    def bases(self) -> list[Basis]:
        """The lasso's functions of single columns."""
        # Every class has its own bends, and the lasso's time is cubic in them all.
        sizes = np.cbrt(self.n_observations / np.array([1, self.n_contrasts**2]))
        n_fine, n_bends = sizes.round().clip(_LEAST_BENDS, _MOST_BENDS).astype(int).tolist()
        shares, found, limit = self.counts / self.n_observations, list[Basis](), self.clock.left
        for j, column in enumerate(self.columns):
            if found and self.clock.left < (1 - self._building_share) * limit:
                break
            for bare in self._axes(j):
                # A holiday needs a knot of its own.
                n_knots = (
                    PERIODS[SEASON] if bare.cycle == SEASON else _KNOTS_PER_BEND * (n_fine + 1) + 1
                )
                axis = self._with_nodes(bare, n_knots, np.inf)
                each = lasso_bases(
                    axis, column.ranks, self.values[j], shares, n_bends, self.signs.get(j, 0)
                )
                found += [basis for basis in each if basis.n_functions]
        if not found:
            raise ValueError(
                f"No column of X varies on its {len(self.counts)} sample(s), but for levels that "
                "are each seen only once."
            )
        return found

    def dummies(self) -> sparse.csr_array:
        """Return a column per level of the categories, and per number that has only two values."""
        parts = [sparse.csr_array((len(self.counts), 1))]
        for axis in {basis.axes[0].key: basis.axes[0] for basis in self.bases}.values():
            values = self.values[axis.column]
            if axis.knots is None:
                parts.append(sparse.eye_array(axis.n_nodes, format="csr")[values])
            elif len(axis.knots) == 2 and not axis.cycle:
                parts.append(sparse.csr_array(((values != axis.median) * 1.0)[:, None]))
        return sparse.hstack(parts, "csr")

    def chronology(self) -> Array:
        """Return the rows in the order of the first time stamp, if there is one."""
        trends = (basis.axes[0] for basis in self.bases if self._is_trend(basis.axes[0]))
        times = next((self.values[axis.column] for axis in trends), np.zeros(len(self.counts)))
        return times.argsort(kind="stable")

    @property
    def _side(self) -> int:
        return int(np.clip(self.n_observations**0.5 / 2, _LEAST_SIDE, _MOST_SIDE))

    def pair_axes(self, axes: Sequence[Axis]) -> list[Axis]:
        """Return the sides of automatic pairs, in the order of the columns.

        A monotone column is in none, so that it stays so. Nor is the trend of a time: every
        forecast lies beyond its rows, where a pair would carry on their last accident.
        """
        kept = (a for a in axes if a.column not in self.signs and not self._is_trend(a))
        return [
            self._with_nodes(a, self._side, 2 * self._side)
            for a in sorted(kept, key=lambda a: a.key)
        ]

    def _is_trend(self, axis: Axis) -> bool:
        return self.columns[axis.column].kind == TIME and axis.knots is not None and not axis.cycle

    def fitting(self, pair: Axes) -> Axes:
        """Pool the rarest levels of the larger side, or of both, to keep within `MOST_CELLS`."""
        sizes = [axis.n_nodes if axis.knots is None else _SHAPES for axis in pair]
        most = max(MOST_CELLS // min(sizes), int(MOST_CELLS**0.5))
        return tuple(axis._replace(n_levels=min(axis.n_levels, most - 1)) for axis in pair)

    def given_pairs(self, interactions: Any) -> list[Axes]:
        """Return the pairs that `interactions` lists, if it is a list; a time brings its cycles."""
        if isinstance(interactions, str | Integral):
            return []
        pairs = set()
        for pair in interactions:
            items = list(pair) if np.iterable(pair) and not isinstance(pair, str) else []
            places = sorted(set(_places(items, "interactions", self.labels, len(self.names))))
            if len(places) != 2 or len(items) != 2:
                raise ValueError(f"interactions must list pairs of two columns; got {pair!r}.")
            if self.signs.keys() & places:
                raise ValueError(
                    f"The pair {pair!r} in interactions would undo monotonic_cst; drop one of them."
                )
            pairs.add(tuple(places))
        sides = {
            j: [self._with_nodes(axis, self._side, np.inf) for axis in self._axes(j)]
            for pair in pairs
            for j in pair
        }
        return [
            self.fitting(axes) for a, b in sorted(pairs) for axes in product(sides[a], sides[b])
        ]


def _places(given: Iterable[Any], name: str, labels: list[Any] | None, n_columns: int) -> list[int]:
    """Return the places of columns that are given by label, by place or by a mask."""
    items = list(given)
    if len(items) == n_columns and all(isinstance(item, bool | np.bool_) for item in items):
        return [j for j, item in enumerate(items) if item]
    places = []
    for item in items:
        if labels is not None and item in labels:
            places.append(labels.index(item))
        elif (
            isinstance(item, Integral) and not isinstance(item, bool) and 0 <= int(item) < n_columns
        ):
            places.append(int(item))
        else:
            raise ValueError(f"{name} names {item!r}, which is not a column of X.")
    return places


def _signs(given: Any, labels: list[Any] | None, n_columns: int) -> dict[int, float]:
    if given is None:
        return {}
    if hasattr(given, "items"):
        given = dict(given.items())
        places, signs = _places(given, "monotonic_cst", labels, n_columns), list(given.values())
    else:
        places, signs = list(range(n_columns)), list(np.ravel(given))
    if len(signs) != len(places) or any(sign not in (-1, 0, 1) for sign in signs):
        raise ValueError(
            "monotonic_cst must have -1, 0 or 1 for each column, or be a dict of them."
        )
    return {j: float(sign) for j, sign in zip(places, signs, strict=True) if sign}
