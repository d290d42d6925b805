"""The objective gap of fits against their cost."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from .._engine.kernels.numbers import Array
from .._estimators.wrappers import fits_within, method_name
from .._selection.study import check_cost
from ._axes import label_plainly, literal, new_axes

History = Mapping[str, Array]


class ConvergenceDisplay:
    """The distance of the objective to the optimum, against time or passes over the data.

    Parameters
    ----------
    histories : dict
        By the name to show, the ``history_`` of a fit, or a list of those of its repeats. As in
        the paper, repeats are drawn as their mean objective against their mean cost, iteration by
        iteration; a band shows their range. One that ended early stays where it ended.
    optimum : float, default=None
        The optimal objective; None means the lowest in the histories.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.
    lines_ : list of matplotlib Line2D
        A line per name. Points at the optimum itself have no place on a log scale and are left out.

    Examples
    --------
    >>> from sklearn.datasets import make_classification
    >>> from sk_snspp import SAGALogisticRegression, SVRGLogisticRegression
    >>> from sk_snspp.plotting import ConvergenceDisplay
    >>> X, y = make_classification(300, random_state=0)
    >>> models = [SAGALogisticRegression().fit(X, y), SVRGLogisticRegression().fit(X, y)]
    >>> display = ConvergenceDisplay.from_estimators(models, cost="epochs")
    >>> [line.get_label() for line in display.lines_]
    ['SAGA', 'SVRG']
    """

    def __init__(
        self, *, histories: Mapping[str, History | Sequence[History]], optimum: float | None = None
    ) -> None:
        self.histories, self.optimum = histories, optimum

    @classmethod
    def from_estimators(
        cls, estimators: Any, *, optimum: float | None = None, cost: str = "time", ax: Any = None
    ) -> Self:
        """Draw a fitted estimator or pipeline, a list of them, or a dict of them by name.

        In place of any one there may be a list of repeats, which are averaged.
        """
        if not isinstance(estimators, Mapping):
            listed = estimators if isinstance(estimators, Sequence) else [estimators]
            names = [method_name(fits_within(estimator)[0]) for estimator in listed]
            estimators = {
                name if names.count(name) == 1 else f"{name} {at + 1}": listed[at]
                for at, name in enumerate(names)
            }
        histories: dict[str, Any] = {}
        for name, estimator in estimators.items():
            found = [fit.history_ for fit in fits_within(estimator)]
            if len(found) > (len(estimator) if isinstance(estimator, Sequence) else 1):
                raise ValueError(f"{name} holds fits of several problems; draw them one by one.")
            histories[name] = found if isinstance(estimator, Sequence) else found[0]
        return cls(histories=histories, optimum=optimum).plot(ax, cost=cost)

    from_estimator = from_estimators

    def plot(self, ax: Any = None, *, cost: str = "time") -> Self:
        """Draw on `ax`, or on a new figure, against ``"time"`` or ``"epochs"``."""
        label, optimum = check_cost(cost), self.optimum
        ax = new_axes() if ax is None else ax
        runs = {k: [v] if isinstance(v, Mapping) else v for k, v in self.histories.items()}
        if optimum is None:
            optimum = min(np.nanmin(run["objective"]) for group in runs.values() for run in group)
        self.lines_ = []
        for name, repeats in runs.items():
            gaps, costs = _by_repeat(repeats, "objective") - optimum, _by_repeat(repeats, cost)
            gap, spent = gaps.mean(axis=0), costs.mean(axis=0)
            shown = np.isfinite(gap) & (gap > 0)
            marker = "o" if len(gap) <= 40 else ""
            self.lines_ += ax.plot(
                spent[shown], gap[shown], marker=marker, ms=3, label=literal(name)
            )
            if len(repeats) > 1:
                # Where a repeat is at the optimum, the band ends at the least gap that is drawn.
                low = np.maximum(gaps.min(axis=0), gaps.min(initial=np.inf, where=gaps > 0))
                style = {"color": self.lines_[-1].get_color(), "alpha": 0.2, "linewidth": 0}
                ax.fill_between(spent[shown], low[shown], gaps.max(axis=0)[shown], **style)
        ax.set(xlabel=label, ylabel="objective - optimum", yscale="log")
        label_plainly(ax.yaxis)
        ax.grid(alpha=0.3)
        ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _by_repeat(repeats: Sequence[History], key: str) -> Array:
    """Stack an entry of the histories; a short one keeps its last value."""
    length = max(len(run[key]) for run in repeats)
    return np.array([np.pad(run[key], (0, length - len(run[key])), "edge") for run in repeats])
