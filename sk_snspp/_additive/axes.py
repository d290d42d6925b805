"""A column's nodes, between which a term is interpolated."""

from typing import NamedTuple, Self

import numpy as np

from .._engine.kernels.numbers import Array
from .._inputs.cells import TICKS_PER_DAY

HOUR, WEEKDAY, SEASON = "hour", "weekday", "day of year"
PERIODS = {HOUR: 24, WEEKDAY: 7, SEASON: 366}
# By cycle, in days: the span from which it can be told from a trend, and the least gap between
# times that is too long to show it.
_NEEDS = {HOUR: (3, 1), WEEKDAY: (21, 7), SEASON: (450, 200)}
# A tail is this many rows, or this share of them if that is less.
_TAIL_ROWS, _TAIL_SHARE = 5, 0.02
# A spike has a tail's rows and share at least, and this many times the rows of the values near it.
_SPIKE_HEIGHT, _MOST_SPIKES, _N_NEAR = 5, 3, 3


class Axis(NamedTuple):
    """A numeric column's knots and then a node for missing values, or a category's levels.

    Attributes
    ----------
    median
        Where a missing number stands, before its own effect.
    is_straight
        Whether the term is a line, which goes on; a curve is flat beyond its ends. The knots of a
        line only show where the rows lie.
    n_levels
        The commonest levels, which have a node each. All others share the last.
    cycle
        For a time, the one of the `PERIODS` whose phase is read. Its last knot joins its first.
    spikes
        The knots at which a value that many rows share, such as 0 or -999, has its own effect.
    """

    column: int
    knots: Array | None = None
    median: float = 0.0
    is_straight: bool = False
    n_levels: int = 0
    cycle: str | None = None
    spikes: tuple[int, ...] = ()

    def along(self, x: Array, counts: Array, n_knots: int, is_cautious: bool = False) -> Self:
        """Put about so many knots at quantiles of a column's values."""
        x = self.phase(x)
        is_seen = (counts > 0) & ~np.isnan(x)
        if not is_seen.any():
            return self._replace(knots=np.zeros(1))
        values, mass = _tally(x[is_seen], counts[is_seen])
        median = float(_quantiles(values, mass, np.array(0.5)))
        if self.is_straight or self.cycle:
            return self._replace(knots=_spaced(values, mass, n_knots), median=median)
        spikes = _spikes(values, mass)
        rest, rest_mass = np.delete(values, spikes), np.delete(mass, spikes)
        low, high = _ends(rest, rest_mass, is_cautious)
        is_within = (low <= rest) & (rest <= high)
        # With a knot on each side of it, a spike cannot bend its neighbours.
        beside = values.take(spikes[:, None] + [-1, 1], mode="clip").ravel().clip(low, high)
        inner = _spaced(rest[is_within], rest_mass[is_within], n_knots)
        knots = np.unique(np.concatenate([inner, beside, values[spikes]]))
        places = tuple(knots.searchsorted(values[spikes]).tolist())
        return self._replace(knots=knots, median=median, spikes=places)

    @classmethod
    def of_ranks(cls, ranks: Array, n_knots: int) -> Self:
        """Return the scale on which ordered levels lie, as that of a column 0."""
        top = np.nanmax(ranks)
        return cls(0, np.unique(np.linspace(0, top, n_knots).round()), top / 2)

    @property
    def key(self) -> tuple[int, str]:
        return self.column, self.cycle or ""

    @property
    def n_nodes(self) -> int:
        return 1 + (self.n_levels if self.knots is None else len(self.knots))

    @property
    def bends(self) -> bool:
        return self.knots is not None and len(self.knots) > 2 and not self.is_straight

    @property
    def ends(self) -> Array:
        """The ends of the intervals between the knots."""
        assert self.knots is not None
        return (
            np.append(self.knots, self.knots[0] + PERIODS[self.cycle]) if self.cycle else self.knots
        )

    def phase(self, x: Array) -> Array:
        """Return the hour from 0, the weekday from Monday's 0, or the day of the year from 1."""
        if not self.cycle:
            return x
        days = np.floor(x / TICKS_PER_DAY)
        if self.cycle == HOUR:
            return np.asarray((x - days * TICKS_PER_DAY) / (TICKS_PER_DAY / 24))
        if self.cycle == WEEKDAY:
            return np.asarray((days + 3) % 7)
        dates = np.nan_to_num(days).astype(np.int64).astype("datetime64[D]")
        return np.asarray((dates - dates.astype("datetime64[Y]")).astype(float) + 1 + 0 * days)

    def locate(self, values: Array) -> tuple[Array, Array]:
        """Return each value's nodes and their weights, with a row per slot."""
        if self.knots is None:
            return np.minimum(values, self.n_levels)[None], np.ones((1, len(values)))
        x, ends, n_knots = self.phase(values), self.ends, len(self.knots)
        if self.cycle:
            x = np.where(x < ends[0], x + PERIODS[self.cycle], x)
        left = ends[1:-1].searchsorted(x, side="right")
        along = (x - ends[left]) / np.diff(ends)[left] if len(ends) > 1 else np.zeros(len(x))
        if not self.is_straight:
            along = np.minimum(np.maximum(along, 0), 1)
        right, is_missing = (left + 1) % n_knots if self.cycle else left + 1, np.isnan(x)
        right[is_missing], along[is_missing] = n_knots, 1
        return np.array([left, right]), np.array([1 - along, along])

    def with_missing(self, functions: Array) -> Array:
        """Append to some functions at the knots their values at the median, or a cycle's mean."""
        if self.cycle or len(functions) == 1:
            return np.vstack([functions, functions.mean(axis=0)])
        nodes, weights = self.locate(np.array([self.median]))
        return np.vstack([functions, weights[:, 0] @ functions[nodes[:, 0]]])

    def line(self) -> Array:
        """Return x at the knots in units of its range, with a distant spike at the nearer end."""
        assert self.knots is not None
        x, rest = self.knots, np.delete(self.knots, self.spikes)
        if self.spikes:
            near = x.clip(rest[0], rest[-1])
            x = np.where(np.abs(x - near) > rest[-1] - rest[0], near, x)
        return np.asarray((x - x[0]) / (x[-1] - x[0] or 1))


def cycles_in(ticks: Array) -> list[str]:
    """Return the cycles that the span and the resolution of some times can show."""
    days = np.unique(ticks[~np.isnan(ticks)]) / TICKS_PER_DAY
    if len(days) < 2:
        return []
    # A change of the clocks shortens a day by an hour.
    span, gap = days[-1] - days[0], np.diff(days).min() + 1.5 / 24
    return [cycle for cycle, (least, most) in _NEEDS.items() if span >= least and gap < most]


def _tally(x: Array, counts: Array) -> tuple[Array, Array]:
    if counts.min() == counts.max():
        values, n_rows = np.unique(x, return_counts=True)
        return values, n_rows * counts[0]
    values, places = np.unique(x, return_inverse=True)
    return values, np.bincount(places, counts)


def _quantiles(values: Array, mass: Array, levels: Array) -> Array:
    """Invert the distribution function of rising values."""
    cumulative = mass.cumsum()
    # The margin keeps a level that falls on a step from depending on the weights' rounding.
    return np.asarray(values[cumulative.searchsorted(levels * cumulative[-1] * (1 - 1e-12))])


def _spaced(values: Array, mass: Array, n_knots: int) -> Array:
    """Return both ends and quantiles between, of which no common value swallows several."""
    if len(values) <= n_knots:
        return values
    for _ in range(_MOST_SPIKES):
        mass = np.minimum(mass, mass.sum() / n_knots)
    return np.unique(_quantiles(values, mass, np.linspace(0, 1, n_knots)))


def _ends(values: Array, mass: Array, is_cautious: bool) -> Array:
    """Return the extremes, unless a tail is longer than twice its rows are on the inner side.

    Out there a curve would follow single rows. Under a log link one such prediction can swamp all
    others, so a curve that `is_cautious` ends where the tails begin.
    """
    tail = min(_TAIL_ROWS / mass.sum(), _TAIL_SHARE)
    low, above, below, high = _quantiles(
        values, mass, np.array([tail, 3 * tail, 1 - 3 * tail, 1 - tail])
    )
    if low == high:
        # All that the column has to tell is in its tails.
        return values[[0, -1]]
    if is_cautious:
        return np.array([low, high])
    return values[(low - (above - low) <= values) & (values <= high + (high - below))][[0, -1]]


def _spikes(values: Array, mass: Array) -> Array:
    """Return the places of the values that tower over those near them, or lie far from all."""
    if len(values) <= 2 or mass.max() < _TAIL_ROWS:
        return np.zeros(0, np.intp)
    width = values[-2] - values[1]
    is_far = [values[1] - values[0] > width > 0, values[-1] - values[-2] > width > 0]
    found = set(np.array([0, len(values) - 1])[is_far].tolist())
    for at in np.flatnonzero(mass >= _TAIL_SHARE * mass.sum()).tolist():
        near = [*mass[max(at - _N_NEAR, 0) : at], *mass[at + 1 : at + 1 + _N_NEAR]]
        found |= {at} if mass[at] >= _SPIKE_HEIGHT * np.median(near) else set()
    tallest = sorted((at for at in found if mass[at] >= _TAIL_ROWS), key=lambda at: (-mass[at], at))
    return np.array(sorted(tallest[: min(_MOST_SPIKES, len(values) - 2)]), np.intp)
