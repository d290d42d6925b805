"""From a raw table and the parameters to the terms that a fit may use."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import narwhals.stable.v1 as nw
import numpy as np
from scipy import sparse

from .._engine.kernels.numbers import Array
from .._inputs.weights import checked_total
from .axes import Axis
from .columns import CATEGORY, Column, raw_columns
from .terms import Term

# A curve on n observations has n^(1/3) inner knots, as a histogram has bins, within these bounds.
_LEAST_KNOTS, _MOST_KNOTS = 3, 12
# A side of a pair has this many inner knots, or this many of the commonest levels.
_PAIR_KNOTS, _PAIR_LEVELS = 3, 8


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
    """

    names: list[str]
    labels: list[Any] | None
    columns: list[Column]
    values: dict[int, Array]
    counts: Array
    are_counts: bool
    bending: set[int]
    signs: dict[int, float]

    @classmethod
    def of(cls, X: Any, params: Mapping[str, Any], weights: Array | None) -> Self:
        """Read a table that `as_table` gave."""
        n_rows, n_columns = X.shape
        labels = None if isinstance(X, np.ndarray) else nw.from_native(X, eager_only=True).columns
        counts = np.ones(n_rows) if weights is None else np.asarray(weights, float)
        total = checked_total(float(counts.sum()))
        are_counts = params["weight_type"] != "relative" and bool((counts == np.rint(counts)).all())
        if not are_counts:
            counts = counts / total / ((counts / total) ** 2).sum()

        def listed(name: str) -> set[int]:
            given = params[name]
            if isinstance(given, str | bool | np.bool_ | None):
                return set(range(n_columns)) if given is True or given is np.True_ else set()
            return set(_places(given, name, labels, n_columns))

        categories, places = listed("categorical_features"), list(range(n_columns))
        raws = enumerate(raw_columns(X, places))
        columns, values = zip(
            *(Column.learn(r, counts, j in categories) for j, r in raws), strict=True
        )
        names = [cls.name_of(j, labels) for j in places]
        signs = _signs(params["monotonic_cst"], labels, n_columns)
        for j in signs:
            if columns[j].kind == CATEGORY:
                raise ValueError(
                    f"monotonic_cst names {names[j]!r}, a category, whose levels have no order. "
                    "Turn it into numbers first."
                )
        bending = listed("curves")
        by_column = dict(enumerate(values))
        return cls(names, labels, list(columns), by_column, counts, are_counts, bending, signs)

    @staticmethod
    def name_of(column: int, labels: Any) -> str:
        """Return a column's label if that is text, and else a name from its place."""
        is_named = labels is not None and isinstance(labels[column], str)
        return str(labels[column]) if is_named else f"x{column}"

    @property
    def n_observations(self) -> float:
        return float(self.counts.sum())

    def _axis(self, column: int, n_knots: int, most_levels: float) -> Axis:
        if self.columns[column].kind == CATEGORY:
            return Axis(column, n_levels=int(min(len(self.columns[column].codes), most_levels)))
        is_straight = column not in self.bending
        return Axis.of_numbers(column, self.values[column], self.counts, n_knots, is_straight)

    def terms(self, axes: Iterable[tuple[Axis, ...]]) -> list[Term]:
        """Return the terms on these axes, but for those that are constant."""
        weights = self.counts / self.n_observations
        terms = (Term.of(sides, self.values, weights) for sides in axes)
        return [term for term in terms if term.n_functions]

    @cached_property
    def mains(self) -> list[Term]:
        """The terms of single columns."""
        n_knots = int(np.clip(round(self.n_observations ** (1 / 3)), _LEAST_KNOTS, _MOST_KNOTS))
        terms = self.terms((self._axis(j, n_knots, np.inf),) for j in self.values)
        if not terms:
            raise ValueError(
                f"No column of X varies on its {len(self.counts)} sample(s), but for levels that "
                "are each seen only once."
            )
        return terms

    def label(self, term: Term) -> str:
        """Return a term's name."""
        return " & ".join(self.names[axis.column] for axis in term.axes)

    def dummies(self) -> sparse.csr_array:
        """Return a column per level of the categories, and per number that has only two values."""
        parts = [sparse.csr_array((len(self.counts), 1))]
        for axis in (term.axes[0] for term in self.mains):
            values = self.values[axis.column]
            if axis.knots is None:
                parts.append(
                    sparse.eye_array(axis.n_nodes, format="csr")[axis.locate(values)[0][0]]
                )
            elif len(axis.knots) == 2:
                parts.append(sparse.csr_array(((values != axis.median) * 1.0)[:, None]))
        return sparse.hstack(parts, "csr")

    def pair_axes(self, axes: Sequence[Axis]) -> list[Axis]:
        """Return coarser axes for pairs. A monotone column is in none, so that it stays so."""
        columns = (axis.column for axis in axes if axis.column not in self.signs)
        return [self._axis(j, _PAIR_KNOTS, _PAIR_LEVELS) for j in columns]

    def given_pairs(self, interactions: Any) -> list[Term]:
        """Return the terms that `interactions` lists, if it is a list."""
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
        return self.terms(tuple(self.pair_axes([*map(Axis, pair)])) for pair in sorted(pairs))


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
