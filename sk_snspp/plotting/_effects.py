"""The terms of an additive model."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from datetime import datetime, time, timedelta
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._additive.effects import MISSING
from .._additive.model import are_numeric
from .._engine.kernels.numbers import Array
from ._axes import label_plainly, literal, subplots

# The commonest levels that a panel shows, and the characters of a level's label and a title's line.
_MOST_LEVELS, _LABEL_WIDTH, _TITLE_WIDTH = 14, 18, 34
# The share of a panel's height that the data's density takes.
_DENSITY_HEIGHT = 0.2
# The opacity of a cell of a map that no row is near.
_FADED = 0.15
# A common value such as -999 is drawn apart if it lies this many spans of the others from them.
_FAR = 3
# Fewer knots than this are drawn as separate values.
_FEW_KNOTS = 8


class EffectDisplay:
    """An additive model's terms, a panel each.

    A curve is drawn over the density of its column, levels as points whose area grows with their
    share of the rows, each with its band, and a pair as a map that fades where there are no rows.
    Use `from_estimator`.

    Parameters
    ----------
    effects : dict of DataFrame
        By term, what the model's `effect` gives.
    curves : dict of list of bool
        By term, whether each of its columns is numeric.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        The panels, in the order of `effects`.
    figure_ : matplotlib Figure
        The figure that holds them.

    Examples
    --------
    >>> import numpy as np
    >>> from sk_snspp import SNSPPAdditiveRegressor
    >>> from sk_snspp.plotting import EffectDisplay
    >>> X = np.random.default_rng(0).normal(size=(500, 2))
    >>> model = SNSPPAdditiveRegressor(interactions=0).fit(X, np.abs(X[:, 0]) + 3 * X[:, 1])
    >>> [ax.get_title() for ax in EffectDisplay.from_estimator(model).axes_]
    ['x1', 'x0']
    """

    # The panels that are drawn unasked, and those in a row.
    _n_terms, _per_row = 9, 3

    def __init__(self, *, effects: Mapping[str, Any], curves: Mapping[str, Sequence[bool]]) -> None:
        self.effects, self.curves = effects, curves

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, terms: Any = None, label: Any = None, ax: Any = None
    ) -> Self:
        """Draw a fitted additive model's terms.

        Parameters
        ----------
        estimator : SNSPPAdditiveClassifier or SNSPPAdditiveRegressor
            The fitted model.
        terms : int, str or list of str, default=None
            The terms to draw, or how many of the most important. None draws up to nine.
        label : object, default=None
            With more than two classes, the one whose effects to draw; it must then be given.
        ax : matplotlib Axes or array of them, default=None
            One per term. None makes a new figure.

        Returns
        -------
        EffectDisplay
            The display, on the scale of ratios under a log or logit link.
        """
        if not hasattr(estimator, "effect"):
            raise TypeError(f"EffectDisplay needs an additive model; got {estimator!r}.")
        check_is_fitted(estimator, "terms_")
        if terms is None or isinstance(terms, int):
            order = np.argsort(-estimator.term_importances_, kind="stable")[: terms or cls._n_terms]
            terms = [estimator.terms_[at] for at in order]
        terms = [terms] if isinstance(terms, str) else list(terms)
        if not terms:
            raise ValueError("There is no term to draw: the model found no column that helps.")
        effects = {term: estimator.effect(term) for term in terms}
        if classes := np.size(estimator.intercept_) > 1 and estimator.classes_.tolist():
            if label not in classes:
                raise ValueError(f"Each class has its own effects; pass one as label=: {classes}.")
            names = {f"{name} {label}": name for name in ("effect", "ratio", "lower", "upper")}
            effects = {term: table.rename(columns=names) for term, table in effects.items()}
        curves = {term: are_numeric(estimator, term) for term in terms}
        display = cls(effects=effects, curves=curves).plot(ax)
        if classes and ax is None:
            display.figure_.suptitle(literal(f"class {label}"))
        return display

    def plot(self, ax: Any = None) -> Self:
        """Draw the panels, on new axes or on one that is given for each."""
        n_terms = len(self.effects)
        if ax is None:
            shape = math.ceil(n_terms / self._per_row), min(n_terms, self._per_row)
            ax = subplots(*shape, figsize=(4 * shape[1], 3 * shape[0]), squeeze=False).ravel()
            for unused in ax[n_terms:]:
                unused.remove()
            ax = ax[:n_terms]
        self.axes_ = np.ravel(ax)
        if len(self.axes_) != n_terms:
            raise ValueError(f"There are {n_terms} terms to draw, but {len(self.axes_)} axes.")
        for panel, (term, table) in zip(self.axes_, self.effects.items(), strict=True):
            are_numeric = self.curves[term]
            measure = "ratio" if "ratio" in table else "effect"
            if len(are_numeric) > 1:
                _map(panel, table, measure, are_numeric)
            else:
                (_curve if are_numeric[0] else _levels)(panel, table, measure)
            panel.set_title(
                literal(textwrap.fill(term, _TITLE_WIDTH, break_long_words=" & " not in term)),
                fontsize="medium",
            )
        self.figure_ = self.axes_[0].figure
        return self


def _band(table: Any, measure: str) -> Array:
    ends = table.reindex(columns=["lower", "upper"]).to_numpy().T
    return np.asarray(np.exp(ends) if measure == "ratio" else ends)


def _placed(axis: Any, knots: Sequence[Any]) -> Array:
    """Return where knots lie along an axis, and mark that in their own terms."""
    first = knots[0]
    if isinstance(first, str):
        axis.set_ticks(range(len(knots)), [day[:3] for day in knots])
        return np.arange(len(knots), dtype=float)
    if isinstance(first, datetime):
        from matplotlib import dates

        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return np.asarray(dates.date2num(list(knots)))
    if isinstance(first, time):
        knots = [datetime.combine(datetime.min, clock) - datetime.min for clock in knots]
    if not isinstance(knots[0], timedelta):
        if len(knots) <= 2:
            axis.set_ticks(knots)
        return np.array(knots, float)
    units = ("days", "hours", "minutes", "seconds")
    unit = next((u for u in units if knots[-1] - knots[0] > timedelta(**{u: 2})), units[-1])
    axis.set_label_text(f"{axis.get_label_text()}, {unit}".lstrip(", "))
    return np.array([knot / timedelta(**{unit: 1}) for knot in knots])


def _are_near(x: Array, shares: Array) -> Array:
    is_near = np.ones(len(x), bool)
    if len(x) > 4:
        is_rare = shares[[0, len(x) - 1]] < shares[[1, len(x) - 2]]
        is_near[[0, -1]] = is_rare | (np.diff(x)[[0, -1]] < _FAR * (x[-2] - x[1]))
    return is_near


def _curve(ax: Any, table: Any, measure: str) -> None:
    x = _placed(ax.xaxis, list(table.index[table.index != MISSING]))
    is_drawn = np.pad(_are_near(x, table["share"].to_numpy()), (0, len(table) - len(x)))
    known, apart, x = table[is_drawn], table[~is_drawn], x[is_drawn[: len(x)]]
    ax.plot(
        x, known[measure].to_numpy(), marker="o" if len(x) < _FEW_KNOTS else None, label="curve"
    )
    ax.fill_between(x, *_band(known, measure), alpha=0.25, linewidth=0)
    for at, (label, value) in enumerate(zip(_texts(apart.index), apart[measure], strict=True), 1):
        ax.axhline(value, color=f"C{at}", linestyle="--", label=label)
        ax.legend(handles=ax.lines[1:], fontsize="small", frameon=False)
    if len(x) > 2:
        # A knot's share is spread over half of each interval beside it, and a spike's is cut off.
        density = known["share"].to_numpy() / (np.gradient(x))
        heights = _DENSITY_HEIGHT * np.minimum(
            density / np.quantile(density, 0.9, method="higher"), 1
        )
        ax.fill_between(x, heights, transform=ax.get_xaxis_transform(), color="0.88", zorder=0)
    ax.axhline(float(measure == "ratio"), color="0.6", linewidth=0.8, zorder=1)
    _label(ax.yaxis, ax.set_yscale, measure)


def _commonest(shares: Array) -> Array:
    """Return the places of the levels to draw, in the table's order."""
    places = np.sort(np.argsort(-shares, kind="stable")[:_MOST_LEVELS])
    return places[shares[places] > 0]


def _levels(ax: Any, table: Any, measure: str) -> None:
    shown, n_levels = table.iloc[_commonest(table["share"].to_numpy())], (table["share"] > 0).sum()
    places, areas = np.arange(len(shown)), 15 + 120 * shown["share"] / shown["share"].max()
    ax.scatter(shown[measure], places, areas, zorder=2)
    ax.hlines(places, *_band(shown, measure), alpha=0.5)
    ax.set_yticks(places, _texts(shown.index), fontsize="small")
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.axvline(float(measure == "ratio"), color="0.6", linewidth=0.8, zorder=1)
    _label(ax.xaxis, ax.set_xscale, measure)
    if len(shown) < n_levels:
        ax.set_xlabel(f"{measure}; the {len(shown)} commonest of {n_levels} levels")


def _side(axis: Any, labels: Any, is_numeric: bool, shares: Array) -> tuple[Array, Array]:
    """Mark one axis of a map; return the nodes that it shows, and the edges of their cells."""
    axis.set_label_text(_short(labels.name, _TITLE_WIDTH))
    if not is_numeric:
        nodes = _commonest(shares)
        slant = {"rotation": 45, "ha": "right"} if axis.axis_name == "x" else {}
        axis.set_ticks(range(len(nodes)), _texts(labels[nodes]), fontsize="small", **slant)
        axis.set_inverted(axis.axis_name == "y")
        return nodes, np.arange(len(nodes) + 1) - 0.5
    x = _placed(axis, list(labels[labels != MISSING]))
    nodes = np.flatnonzero(_are_near(x, shares))
    x = x[nodes] if len(nodes) > 1 else x[0] + np.array([-0.5, 0.5])
    edges = np.concatenate([x[:1], (x[1:] + x[:-1])[: len(nodes) - 1] / 2, x[-1:]])
    if len(x) < _FEW_KNOTS:
        edges[[0, -1]] += np.diff(x)[[0, -1]] * [-0.5, 0.5]
    return nodes, edges


def _map(ax: Any, table: Any, measure: str, are_numeric: Sequence[bool]) -> None:
    from matplotlib import colors

    across, up = (table.index.unique(level) for level in range(2))
    effects, shares = (
        table[c].to_numpy().reshape(len(across), len(up)) for c in ("effect", "share")
    )
    columns, x = _side(ax.xaxis, across, are_numeric[0], shares.sum(axis=1))
    rows, y = _side(ax.yaxis, up, are_numeric[1], shares.sum(axis=0))
    reach, shown = np.abs(effects[shares > 0]).max(), np.ix_(columns, rows)
    values, norm = effects, colors.Normalize(-reach, reach)
    if measure == "ratio":
        values, norm = np.exp(effects), colors.LogNorm(np.exp(-reach), np.exp(reach))
    opacity = np.where(shares[shown] > 0, 1, _FADED).T
    mesh = ax.pcolormesh(x, y, values[shown].T, norm=norm, cmap="RdBu_r", alpha=opacity)
    ax.set_facecolor("0.88")
    bar = ax.figure.colorbar(mesh, ax=ax, label=measure)
    if measure == "ratio":
        _label_ratios(bar.ax.yaxis)


def _label(axis: Any, set_scale: Any, measure: str) -> None:
    axis.set_label_text(measure)
    if measure == "ratio":
        set_scale("log")
        _label_ratios(axis)


def _label_ratios(axis: Any) -> None:
    """Within a decade, powers of ten and their multiples would leave ratios above 1 unmarked."""
    from matplotlib import ticker

    label_plainly(axis)
    if np.ptp(np.log10(axis.get_view_interval())) < 1:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_minor_locator(ticker.NullLocator())


def _texts(labels: Any) -> list[str]:
    for digits in range(4, 18):
        are_fractions = (isinstance(v, Real) and v != int(float(v)) for v in labels)
        pairs = zip(labels, are_fractions, strict=True)
        texts = [f"{v:.{digits}g}" if is_fraction else str(v) for v, is_fraction in pairs]
        if len(set(texts)) == len(texts):
            break
    return [
        _short(text.removesuffix(".0").removesuffix(" 00:00:00"), _LABEL_WIDTH) for text in texts
    ]


def _short(text: str, width: int) -> str:
    """Leave out the middle, since long labels often differ only at one end."""
    half = (width - 1) // 2
    return literal(text if len(text) <= width else f"{text[:half]}…{text[-half:]}")
