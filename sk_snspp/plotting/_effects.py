"""The terms of an additive model."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._additive.effects import MISSING
from .._additive.model import are_numeric
from .._engine.kernels.numbers import Array
from ._axes import label_plainly, subplots

# The commonest levels that a panel shows, and the characters of a level's label and a title's line.
_MOST_LEVELS, _LABEL_WIDTH, _TITLE_WIDTH = 14, 18, 34
# The share of a panel's height that the data's density takes.
_DENSITY_HEIGHT = 0.2


class EffectDisplay:
    """An additive model's terms, a panel each.

    A curve is drawn over the density of its column, levels as points whose area grows with their
    share of the rows, and a pair as a map. Use `from_estimator`.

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
            names = {f"{name} {label}": name for name in ("effect", "ratio")}
            effects = {term: table.rename(columns=names) for term, table in effects.items()}
        curves = {term: are_numeric(estimator, term) for term in terms}
        return cls(effects=effects, curves=curves).plot(ax)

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
            draw = _map if len(are_numeric) > 1 else _curve if are_numeric[0] else _levels
            draw(panel, table, "ratio" if "ratio" in table else "effect")
            panel.set_title(
                textwrap.fill(term, _TITLE_WIDTH, break_long_words=" & " not in term),
                fontsize="medium",
            )
        self.figure_ = self.axes_[0].figure
        return self


def _curve(ax: Any, table: Any, measure: str) -> None:
    known = table[table.index != MISSING]
    x, values = known.index.infer_objects().to_numpy(), known[measure].to_numpy()
    ax.plot(x, values, marker="o" if len(x) < 3 else None, label="curve")
    if len(known) < len(table):
        ax.axhline(table[measure].iloc[-1], color="C1", linestyle="--", label=MISSING)
        ax.legend(handles=ax.lines[-1:], fontsize="small", frameon=False)
    if len(x) > 2:
        # A knot's share is spread over half of each interval beside it.
        widths = np.diff(x).astype(float)
        density = known["share"].to_numpy() / (np.append(widths, 0) + np.append(0, widths))
        heights = _DENSITY_HEIGHT * density / density.max()
        ax.fill_between(x, heights, transform=ax.get_xaxis_transform(), color="0.88", zorder=0)
    if x.dtype.kind == "M":
        from matplotlib import dates

        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.axhline(float(measure == "ratio"), color="0.6", linewidth=0.8, zorder=1)
    _label(ax.yaxis, ax.set_yscale, measure)


def _levels(ax: Any, table: Any, measure: str) -> None:
    shown = table.iloc[:_MOST_LEVELS].sort_values(measure)
    areas = 15 + 120 * shown["share"] / shown["share"].max()
    ax.scatter(shown[measure], np.arange(len(shown)), areas, zorder=2)
    ax.set_yticks(np.arange(len(shown)), _texts(shown.index), fontsize="small")
    ax.set_ylim(-0.6, len(shown) - 0.4)
    ax.axvline(float(measure == "ratio"), color="0.6", linewidth=0.8, zorder=1)
    _label(ax.xaxis, ax.set_xscale, measure)
    if len(shown) < len(table):
        ax.set_xlabel(f"{measure}; the {len(shown)} commonest of {len(table)} levels")


def _map(ax: Any, table: Any, measure: str) -> None:
    from matplotlib import colors

    across, up = (table.index.unique(level) for level in range(2))
    effects: Array = table["effect"].to_numpy().reshape(len(across), len(up)).T
    # Nodes that no row is near have values, but those say nothing.
    is_empty = table["share"].to_numpy().reshape(effects.T.shape).T == 0
    reach = np.abs(effects[~is_empty]).max()
    values, norm = effects, colors.Normalize(-reach, reach)
    if measure == "ratio":
        values, norm = np.exp(effects), colors.LogNorm(np.exp(-reach), np.exp(reach))
    masked = np.ma.masked_array(values, is_empty)
    image = ax.imshow(masked, norm=norm, cmap="RdBu_r", origin="lower", aspect="auto")
    ax.set_facecolor("0.75")
    ax.set_xticks(range(len(across)), _texts(across), rotation=30, ha="right", fontsize="small")
    ax.set_yticks(range(len(up)), _texts(up), fontsize="small")
    ax.set(xlabel=_short(across.name, _TITLE_WIDTH), ylabel=_short(up.name, _TITLE_WIDTH))
    bar = ax.figure.colorbar(image, ax=ax, label=measure)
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
    return text if len(text) <= width else f"{text[:half]}…{text[-half:]}"
