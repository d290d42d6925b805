"""The cost of convergence against the step size."""

from collections import defaultdict
from collections.abc import Mapping
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._engine.runtime.numbers import Array
from .._selection.trials import check_cost
from .._selection.wrappers import method_name
from ..stability import (
    NO_CONVERGENCE,
    StepSizeStudy,
    epochs_to_convergence,
    has_diverged,
    time_to_convergence,
)
from ._axes import label_plainly, legend_beside, new_axes

# The share of the axes' height for one kind of failure, and the factor of room around the costs.
_STRIP, _MARGIN = 0.1, 1.3


class StabilityDisplay:
    """The cost of convergence against the step size.

    A line shows the mean over the repeats, and a band their range. A step at which any repeat
    failed is marked at the top, as "diverged" or "ran out" where that is known.

    Parameters
    ----------
    curves : dict
        By the name to show: rising step sizes, and the costs as an array with a row per step size
        and a column per repeat, infinite where a run did not converge.
    cost : {"time", "epochs"}, default="time"
        What the costs are.
    diverged : dict, default=None
        By the same names: whether any repeat diverged, per step size.
    references : dict, default=None
        By the name to show: a cost to draw as a level line, such as the automatic mode's.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.
    lines_, bands_, failures_ : list of matplotlib artists
        For each curve: its mean, its range, and its marks of failure.
    reference_lines_ : list of matplotlib Line2D
        The references that converged.

    Examples
    --------
    >>> from sklearn.datasets import make_classification
    >>> from sk_snspp import SAGALogisticRegression
    >>> from sk_snspp.plotting import StabilityDisplay
    >>> from sk_snspp.stability import step_size_study
    >>> X, y = make_classification(300, random_state=0)
    >>> study = step_size_study(SAGALogisticRegression(alpha=0.02), X, y, random_state=0)
    >>> display = StabilityDisplay.from_study(study, cost="epochs")
    >>> [line.get_label() for line in display.lines_ + display.reference_lines_]
    ['SAGA, batch 1', 'SAGA, auto']
    """

    def __init__(
        self,
        *,
        curves: Mapping[str, tuple[Array, Array]],
        cost: str = "time",
        diverged: Mapping[str, Array] | None = None,
        references: Mapping[str, float] | None = None,
    ) -> None:
        self.curves, self.cost, self.diverged, self.references = curves, cost, diverged, references

    @classmethod
    def from_study(cls, study: StepSizeStudy, *, cost: str = "time", ax: Any = None) -> Self:
        """Draw a study, with a curve per method and batch size."""
        curves = {
            f"{name}, batch {size}": (steps, costs)
            for name, size, steps, costs in study.curves(cost)
        }
        diverged: dict[str, Any] | None = None
        if "status" in study.runs:
            diverged = dict(
                zip(curves, (runs.any(axis=1) for *_, runs in study.divergences()), strict=True)
            )
        references = {f"{name}, auto": value for name, value in study.references(cost).items()}
        return cls(curves=curves, cost=cost, diverged=diverged, references=references).plot(ax)

    @classmethod
    def from_search(cls, search: Any, *, cost: str | None = None, ax: Any = None) -> Self:
        """Draw a fitted GridSearchCV over ``step_size``, whose folds count as repeats.

        Its ``scoring`` must be, or hold, a scorer of :mod:`sk_snspp.stability`; `cost` chooses
        if it holds both costs. There is a curve per combination of the other parameters, and
        ``step_size="auto"`` is a level line. With :func:`~sk_snspp.stability.has_diverged` among
        the scorers, runs that diverged are told from those that ran out.
        """
        check_is_fitted(search, "cv_results_")
        scorers = (
            search.scoring if isinstance(search.scoring, Mapping) else {"score": search.scoring}
        )
        metric, cost = _find_metric(scorers, cost)
        scores = _split_scores(search, metric)
        costs = np.where(scores > NO_CONVERGENCE, -scores, np.inf)
        places, references = defaultdict[str, dict[float, int]](dict), {}
        for place, params in enumerate(search.cv_results_["params"]):
            short = {name.rpartition("__")[2]: value for name, value in params.items()}
            step = short.pop("step_size", None)
            parts = [
                method_name(v) if hasattr(v, "fit") else f"{name}={v}" for name, v in short.items()
            ]
            label = ", ".join(parts) or method_name(search.estimator)
            if isinstance(step, Real):
                places[label][float(step)] = place
            elif step == "auto":
                references[f"{label}, auto"] = float(costs[place].mean())
        if not places:
            raise ValueError("The search has no numeric step_size in its grid.")
        rows = {label: [own[step] for step in sorted(own)] for label, own in places.items()}
        curves = {
            label: (np.array(sorted(places[label])), costs[own]) for label, own in rows.items()
        }
        diverged: dict[str, Any] | None = None
        for name in (name for name, scorer in scorers.items() if scorer is has_diverged):
            diverged = {
                label: _split_scores(search, name)[own].any(axis=1) for label, own in rows.items()
            }
        return cls(curves=curves, cost=cost, diverged=diverged, references=references).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        label = check_cost(self.cost)
        ax = new_axes() if ax is None else ax
        self.lines_, self.bands_, self.failures_ = [], [], []
        # The top of the axes holds the failures: a strip per kind, and in it a lane per curve.
        kinds = ["no\nconvergence"] if self.diverged is None else ["ran out", "diverged"]
        floor = 1 - _STRIP * len(kinds)
        lanes = floor + np.linspace(_STRIP, 0, len(self.curves) + 2)[1:-1]
        for lane, (name, (steps, costs)) in zip(lanes, self.curves.items(), strict=True):
            failed = np.isinf(costs.max(axis=1))
            shown = np.where(failed[:, None], np.nan, costs)
            (line,) = ax.plot(steps, shown.mean(axis=1), marker="o", ms=4, label=name)
            style = {"color": line.get_color(), "linewidth": 0}
            self.lines_.append(line)
            self.bands_.append(
                ax.fill_between(steps, shown.min(1), shown.max(1), alpha=0.2, **style)
            )
            strips = np.zeros(len(steps)) if self.diverged is None else self.diverged[name]
            marks = steps[failed], lane + _STRIP * strips[failed]
            self.failures_ += ax.plot(
                *marks, "x", ms=5, transform=ax.get_xaxis_transform(), **style
            )
        references = {name: cost for name, cost in (self.references or {}).items() if cost < np.inf}
        self.reference_lines_ = [
            ax.axhline(cost, color=self._color(name), linestyle="--", linewidth=1, label=name)
            for name, cost in references.items()
        ]

        costs = np.hstack(
            [*(c.ravel() for _, c in self.curves.values()), list(references.values())]
        )
        costs = costs[np.isfinite(costs) & (costs > 0)]
        low, high = (costs.min() / _MARGIN, costs.max() * _MARGIN) if len(costs) else (1, 10)
        ax.set(xscale="log", yscale="log", xlabel="step size", ylabel=f"{label} to convergence")
        ax.set(ylim=(low, low * (high / low) ** (1 / floor)))
        for minor in False, True:
            ticks = ax.get_yticks(minor=minor)
            ax.set_yticks(ticks[(low <= ticks) & (ticks <= high)], minor=minor)
        label_plainly(ax.xaxis)
        label_plainly(ax.yaxis)
        for at, kind in enumerate(kinds):
            bottom, shade = floor + at * _STRIP, ("0.94", "0.88")[at]
            ax.fill_between(
                [0, 1], bottom, bottom + _STRIP, color=shade, zorder=0, transform=ax.transAxes
            )
            place = 1.01, bottom + _STRIP / 2
            ax.annotate(kind, place, xycoords="axes fraction", va="center", fontsize="small")
        ax.grid(alpha=0.3)
        legend_beside(ax, top=floor)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _color(self, reference: str) -> Any:
        """Return the colour of the first curve that belongs to a reference."""
        method = reference.removesuffix(", auto") + ","
        own = (line for line in self.lines_ if f"{line.get_label()},".startswith(method))
        return next((line.get_color() for line in own), "0.3")


def _split_scores(search: Any, metric: str) -> Array:
    """Return a search's scores by candidate and fold."""
    return np.transpose(
        [search.cv_results_[f"split{k}_test_{metric}"] for k in range(search.n_splits_)]
    )


def _find_metric(scorers: Mapping[str, Any], cost: str | None) -> tuple[str, str]:
    """Return the name under which a search reports a cost, and which cost that is."""
    costs = {"time": time_to_convergence, "epochs": epochs_to_convergence}
    for metric, scorer in scorers.items():
        for name, known in costs.items():
            if scorer is known and cost in (None, name):
                return metric, name
    raise ValueError(
        f"The search was not scored by sk_snspp.stability.{cost or 'time'}_to_convergence."
    )
