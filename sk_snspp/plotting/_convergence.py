"""The objective gap of fits against their cost."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._engine.runtime.numbers import Array
from .._selection.trials import check_cost
from .._selection.wrappers import final_step, method_name
from ._axes import label_plainly, new_axes


class ConvergenceDisplay:
    """The distance of the objective to the optimum, against time or passes over the data.

    Parameters
    ----------
    histories : dict
        The ``history_`` of each fit, by the name to show.
    optimum : float, default=None
        The optimal objective; None means the lowest in the histories.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.
    lines_ : list of matplotlib Line2D
        A line per fit. Points at the optimum itself have no place on a log scale and are left out.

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
        self, *, histories: Mapping[str, Mapping[str, Array]], optimum: float | None = None
    ) -> None:
        self.histories, self.optimum = histories, optimum

    @classmethod
    def from_estimators(
        cls, estimators: Any, *, optimum: float | None = None, cost: str = "time", ax: Any = None
    ) -> Self:
        """Draw a fitted estimator or pipeline, a list of them, or a dict of them by name."""
        if not isinstance(estimators, Mapping):
            listed = estimators if isinstance(estimators, Sequence) else [estimators]
            names = [method_name(estimator) for estimator in listed]
            estimators = {
                name if names.count(name) == 1 else f"{name} {at + 1}": listed[at]
                for at, name in enumerate(names)
            }
        histories = {}
        for name, estimator in estimators.items():
            check_is_fitted(final_step(estimator), "history_")
            histories[name] = final_step(estimator).history_
        return cls(histories=histories, optimum=optimum).plot(ax, cost=cost)

    from_estimator = from_estimators

    def plot(self, ax: Any = None, *, cost: str = "time") -> Self:
        """Draw on `ax`, or on a new figure, against ``"time"`` or ``"epochs"``."""
        label, optimum = check_cost(cost), self.optimum
        ax = new_axes() if ax is None else ax
        if optimum is None:
            optimum = min(np.nanmin(history["objective"]) for history in self.histories.values())
        self.lines_ = []
        for name, history in self.histories.items():
            gap = history["objective"] - optimum
            shown = np.isfinite(gap) & (gap > 0)
            marker = "o" if len(gap) <= 40 else ""
            self.lines_ += ax.plot(
                history[cost][shown], gap[shown], marker=marker, ms=3, label=name
            )
        ax.set(xlabel=label, ylabel="objective - optimum", yscale="log")
        label_plainly(ax.yaxis)
        ax.grid(alpha=0.3)
        ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self
