"""The cost of convergence against the step size."""

from collections import defaultdict
from collections.abc import Mapping
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._engine.common import Array
from .._selection.scoring import method_name
from .._selection.trials import check_cost
from ..stability import NO_CONVERGENCE, StepSizeStudy, epochs_to_convergence, time_to_convergence
from ._axes import new_axes


class StabilityDisplay:
    """The cost of convergence against the step size.

    A line shows the mean over the repeats, and a band their range. A step at which any repeat
    failed is marked in a row of its own, "no convergence".

    Parameters
    ----------
    curves : dict
        By the name to show: rising step sizes, and the costs as an array with a row per step size
        and a column per repeat, infinite where a run did not converge.
    cost : {"time", "epochs"}, default="time"
        What the costs are.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.
    lines_, bands_, failures_ : list of matplotlib artists
        For each curve: its mean, its range, and its marks in the row of failures.
    """

    def __init__(self, *, curves: Mapping[str, tuple[Array, Array]], cost: str = "time") -> None:
        self.curves, self.cost = curves, cost

    @classmethod
    def from_study(cls, study: StepSizeStudy, *, cost: str = "time", ax: Any = None) -> Self:
        """Draw a study, with a curve per method and batch size."""
        curves = {
            f"{method}, batch {size}": (steps, costs)
            for method, size, steps, costs in study.curves(cost)
        }
        return cls(curves=curves, cost=cost).plot(ax)

    @classmethod
    def from_search(cls, search: Any, *, cost: str | None = None, ax: Any = None) -> Self:
        """Draw a fitted GridSearchCV over ``step_size``, whose folds count as repeats.

        Its ``scoring`` must be, or hold, a scorer of :mod:`sk_snspp.stability`; `cost` chooses
        if it holds both. There is a curve per combination of the other parameters.
        """
        check_is_fitted(search, "cv_results_")
        metric, cost = _find_metric(search.scoring, cost)
        results, points = search.cv_results_, defaultdict[str, dict[float, Array]](dict)
        scores = np.array([results[f"split{k}_test_{metric}"] for k in range(search.n_splits_)])
        for params, column in zip(results["params"], scores.T, strict=True):
            short = {name.rpartition("__")[2]: value for name, value in params.items()}
            step = short.pop("step_size", None)
            if isinstance(step, Real):
                parts = [
                    method_name(value) if hasattr(value, "fit") else f"{name}={value}"
                    for name, value in short.items()
                ]
                label = ", ".join(parts) or method_name(search.estimator)
                points[label][float(step)] = np.where(column > NO_CONVERGENCE, -column, np.inf)
        if not points:
            raise ValueError("The search has no numeric step_size in its grid.")
        curves = {
            label: (np.array(sorted(costs)), np.array([costs[step] for step in sorted(costs)]))
            for label, costs in points.items()
        }
        return cls(curves=curves, cost=cost).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        label = check_cost(self.cost)
        ax = new_axes() if ax is None else ax
        self.lines_, self.bands_, self.failures_ = [], [], []
        # The top of the axes holds the failures, a lane per curve.
        lanes = np.linspace(0.98, 0.84, len(self.curves) + 2)[1:-1]
        for lane, (name, (steps, costs)) in zip(lanes, self.curves.items(), strict=True):
            failed = np.isinf(costs.max(axis=1))
            shown = np.where(failed[:, None], np.nan, costs)
            (line,) = ax.plot(steps, shown.mean(axis=1), marker="o", ms=4, label=name)
            style = {"color": line.get_color(), "linewidth": 0}
            self.lines_.append(line)
            self.bands_.append(
                ax.fill_between(steps, shown.min(1), shown.max(1), alpha=0.2, **style)
            )
            marks = steps[failed], np.full(failed.sum(), lane)
            self.failures_ += ax.plot(
                *marks, "x", ms=5, transform=ax.get_xaxis_transform(), **style
            )

        costs = np.concatenate([costs.ravel() for _, costs in self.curves.values()])
        costs = costs[np.isfinite(costs) & (costs > 0)]
        low, high = (costs.min() / 1.3, costs.max() * 1.3) if len(costs) else (1, 10)
        ax.set(ylim=(low, low * (high / low) ** (1 / 0.82)), xlabel="step size")
        ax.set(xscale="log", yscale="log", ylabel=f"{label} to convergence")
        for minor in False, True:
            ticks = ax.get_yticks(minor=minor)
            ax.set_yticks(ticks[(low <= ticks) & (ticks <= high)], minor=minor)
        ax.axhspan(high, ax.get_ylim()[1], color="0.93", zorder=0)
        ax.annotate(
            "no\nconvergence", (1.01, 0.91), xycoords="axes fraction", va="center", fontsize="small"
        )
        ax.grid(alpha=0.3)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 0.8), fontsize="small", frameon=False)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _find_metric(scoring: Any, cost: str | None) -> tuple[str, str]:
    """Return the name under which a search reports a cost, and which cost that is."""
    costs = {"time": time_to_convergence, "epochs": epochs_to_convergence}
    for metric, scorer in (scoring if isinstance(scoring, Mapping) else {"score": scoring}).items():
        for name, known in costs.items():
            if scorer is known and cost in (None, name):
                return metric, name
    raise ValueError(
        f"The search was not scored by sk_snspp.stability.{cost or 'time'}_to_convergence."
    )
