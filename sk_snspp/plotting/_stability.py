"""The cost of convergence against the step size."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import cycle
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._engine.kernels.numbers import Array
from .._selection.study import check_cost
from ..stability import (
    DIVERGED_DIGITS,
    NO_CONVERGENCE,
    StepSizeStudy,
    digits_reached,
    epochs_to_convergence,
    has_diverged,
    time_to_convergence,
)
from ._axes import label_plainly, legend_beside, literal, new_axes
from ._candidates import candidates, scorers, split_scores

_COSTS = {"time": time_to_convergence, "epochs": epochs_to_convergence}
# Each curve is thinner than the last, with a hollow mark of its own, so that none hides another.
_MARKERS = [
    {"marker": marker, "markersize": size, "linewidth": width}
    for marker, size, width in [("o", 9, 3), ("s", 6, 2), ("^", 5, 1.2), ("D", 3, 0.8)]
]
# Level lines differ in their dashes, since they may coincide too.
_DASHES = "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1))


class StabilityDisplay:
    """The cost of convergence, or any score, against the step size.

    A line shows the mean over the repeats, and a band their range. A step at which any repeat
    failed is marked at the top, as "diverged" or "ran out" where that is known. A schedule and the
    automatic mode have no one step size, and are level lines.

    Parameters
    ----------
    curves : dict
        By the name to show: rising step sizes, and the costs as an array with a row per step size
        and a column per repeat, infinite where a run did not converge.
    cost : {"time", "epochs"}, default="time"
        What the costs are.
    diverged : dict, default=None
        By the same names: whether any repeat diverged, per step size. It may say the same of a
        reference.
    references : dict, default=None
        By the name to show: a cost to draw as a level line, such as the automatic mode's.
    score_name : str, default=None
        If given, the values are no costs but scores of this name, and get a linear axis.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.
    lines_, bands_, failures_ : list of matplotlib artists
        For each curve: its mean, its range, and its marks of failure.
    reference_lines_ : list of matplotlib Line2D
        The references that converged. The others are drawn among the failures.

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
    ['SAGA, batch 18', 'SAGA, batch 18, auto']
    """

    # The share of the axes' height for one kind of failure, and the factor of room around the
    # costs.
    _strip, _margin = 0.1, 1.3
    # The room around scores, as a share of their range.
    _score_margin = 0.06

    def __init__(
        self,
        *,
        curves: Mapping[str, tuple[Array, Array]],
        cost: str = "time",
        diverged: Mapping[str, Array] | None = None,
        references: Mapping[str, float] | None = None,
        score_name: str | None = None,
    ) -> None:
        self.curves, self.cost, self.diverged, self.references = curves, cost, diverged, references
        self.score_name = score_name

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
        automatic = (study.automatic_runs.get(key, ()) for key in ("method", "batch_size"))
        sizes = dict(zip(*automatic, strict=True))
        references = {
            f"{name}, batch {sizes[name]}, auto": value
            for name, value in study.references(cost).items()
        }
        for (name, size, schedule), value in study.schedules(cost).items():
            label = f"{name}, batch {size}, {schedule}"
            references[label] = value
            runs = study.runs
            is_shown = (runs["method"] == name) & (runs["schedule"] == schedule)
            if diverged is not None:
                diverged[label] = (
                    "diverged" in runs["status"][is_shown & (runs["batch_size"] == size)]
                )
        display = cls(curves=curves, cost=cost, diverged=diverged, references=references).plot(ax)
        display.ax_.set_ylabel(f"{check_cost(cost)} to a relative error of {study.rtol:g}")
        return display

    @classmethod
    def from_search(cls, search: Any, *, cost: str | None = None, ax: Any = None) -> Self:
        """Draw every candidate of a fitted search over ``step_size``; its folds count as repeats.

        There is a curve for each combination of the other parameters, labelled by those that vary.

        Parameters
        ----------
        search : GridSearchCV or another of scikit-learn's searches
            With :func:`~sk_snspp.stability.has_diverged` among its scorers, runs that diverged are
            told from those that ran out.
        cost : str, default=None
            What to draw: "time" or "epochs" for those scorers of :mod:`sk_snspp.stability`, or the
            name of any metric in ``scoring``. None takes the first such cost, or else the metric
            that the search refits by, or else its first.
        ax : matplotlib Axes, default=None
            Where to draw; None makes a new figure.
        """
        check_is_fitted(search, "cv_results_")
        metrics = scorers(search)
        metric = _chosen_metric(metrics, cost, search.refit)
        values, scorer = split_scores(search, metric), metrics[metric]
        flags = [split_scores(search, name) for name in metrics if metrics[name] is has_diverged]
        if scorer is digits_reached:
            flags = [values == DIVERGED_DIGITS]
            values = np.where(flags[0], np.nan, values)
        options: dict[str, Any] = {"score_name": _score_name(metric, scorer)}
        for name in (name for name, known in _COSTS.items() if scorer is known):
            values, options = np.where(values > NO_CONVERGENCE, -values, np.inf), {"cost": name}

        places, levels = defaultdict[str, dict[float, int]](dict), {}
        for place, (label, step) in enumerate(candidates(search)):
            if isinstance(step, str):
                levels[f"{label}, {step}"] = place
            else:
                places[label][step] = place
        if not places:
            raise ValueError("The search has no numeric step_size in its grid.")
        rows = {label: [at[step] for step in sorted(at)] for label, at in places.items()}
        curves = {
            label: (np.array(sorted(places[label])), values[at]) for label, at in rows.items()
        }
        references = {label: float(values[at].mean()) for label, at in levels.items()}
        if flags:
            is_diverged = (flags[0] == 1).any(axis=1)
            places_of: dict[str, Any] = {**rows, **levels}
            options["diverged"] = {name: is_diverged[at] for name, at in places_of.items()}
        return cls(curves=curves, references=references, **options).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        label = self.score_name or f"{check_cost(self.cost)} to convergence"
        ax = new_axes() if ax is None else ax
        references = dict(self.references or {})
        failed = [name for name, value in references.items() if not np.isfinite(value)]
        # The top of the axes holds the failures: a strip per kind, and in it a lane per line.
        kinds = self._kinds_of_failure()
        floor, names = 1 - self._strip * len(kinds), [*self.curves, *failed]
        lanes = dict(
            zip(names, floor + np.linspace(self._strip, 0, len(names) + 2)[1:-1], strict=True)
        )
        self.lines_, self.bands_, self.failures_ = [], [], []
        for (name, (steps, values)), marker in zip(self.curves.items(), cycle(_MARKERS)):
            is_lost = ~np.isfinite(values).all(axis=1)
            shown = np.where(is_lost[:, None], np.nan, values)
            (line,) = ax.plot(
                steps, shown.mean(axis=1), fillstyle="none", label=literal(name), **marker
            )
            style = {"color": line.get_color(), "linewidth": 0}
            self.lines_.append(line)
            self.bands_.append(
                ax.fill_between(steps, shown.min(1), shown.max(1), alpha=0.2, **style)
            )
            is_diverged = np.broadcast_to((self.diverged or {}).get(name, False), len(steps))
            is_marked = is_lost | is_diverged
            marks = (
                steps[is_marked],
                lanes[name] + self._strip * (len(kinds) - 1) * is_diverged[is_marked],
            )
            self.failures_ += ax.plot(
                *marks, "x", ms=5, transform=ax.get_xaxis_transform(), **style
            )

        self.reference_lines_ = []
        for (name, value), dashes in zip(references.items(), cycle(_DASHES)):
            style = {"color": self._color(name), "linestyle": dashes, "linewidth": 1, "label": name}
            if name in failed:
                lift = self._strip * (len(kinds) - 1) * bool((self.diverged or {}).get(name, False))
                ax.plot([0, 1], [lanes[name] + lift] * 2, transform=ax.transAxes, **style)
            else:
                self.reference_lines_.append(ax.axhline(value, **style))

        ax.set(xscale="log", xlabel="step size", ylabel=label)
        label_plainly(ax.xaxis)
        self._scale_values(ax, floor)
        for at, kind in enumerate(kinds):
            bottom, shade = floor + at * self._strip, ("0.94", "0.88")[at]
            ax.fill_between(
                [0, 1], bottom, bottom + self._strip, color=shade, zorder=0, transform=ax.transAxes
            )
            place = 1.01, bottom + self._strip / 2
            ax.annotate(kind, place, xycoords="axes fraction", va="center", fontsize="small")
        ax.grid(alpha=0.3)
        legend_beside(ax, top=floor)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _values(self) -> Array:
        curves = (values.ravel() for _, values in self.curves.values())
        return np.hstack([*curves, list((self.references or {}).values())])

    def _kinds_of_failure(self) -> list[str]:
        """Name the strips, from the bottom up. Any run has a score, unless its fit raised."""
        if self.score_name is None:
            return ["no\nconvergence"] if self.diverged is None else ["ran out", "diverged"]
        if self.diverged is not None:
            return ["diverged"]
        return [] if np.isfinite(self._values()).all() else ["no score"]

    def _scale_values(self, ax: Any, floor: float) -> None:
        """Fit the values, and their ticks, into the share of the axes below the strips."""
        values = self._values()
        values = values[np.isfinite(values) & ((values > 0) | (self.score_name is not None))]
        low, high = (values.min(), values.max()) if len(values) else (1, 10)
        if self.score_name is None:
            low, high = low / self._margin, high * self._margin
            ax.set(yscale="log", ylim=(low, low * (high / low) ** (1 / floor)))
        else:
            room = self._score_margin * (high - low or 1)
            low, high = low - room, high + room
            ax.set(ylim=(low, low + (high - low) / floor))
        for minor in False, True:
            ticks = ax.get_yticks(minor=minor)
            ax.set_yticks(ticks[(low <= ticks) & (ticks <= high)], minor=minor)
        if self.score_name is None:
            label_plainly(ax.yaxis)

    def _color(self, reference: str) -> Any:
        """Return the colour of the first curve that belongs to a reference."""
        for line in self.lines_:
            label = f"{line.get_label()},"
            if reference.startswith(label) or label.startswith(reference.removesuffix(" auto")):
                return line.get_color()
        return "0.3"


def _chosen_metric(metrics: Mapping[str, Any], wanted: str | None, refit: Any) -> str:
    """Return the name under which a search reports what is to be drawn."""
    for metric, scorer in metrics.items():
        if any(scorer is known and wanted in (None, name) for name, known in _COSTS.items()):
            return metric
    if wanted is None:
        scores = [name for name, scorer in metrics.items() if scorer is not has_diverged]
        return refit if refit in scores else [*scores, *metrics][0]
    for metric, scorer in metrics.items():
        if wanted in (metric, _score_name(metric, scorer)):
            return metric
    if wanted in _COSTS:
        raise ValueError(
            f"The search was not scored by sk_snspp.stability.{wanted}_to_convergence."
        )
    raise ValueError(f"The search has no metric {wanted!r}, only {list(metrics)}.")


def _score_name(metric: str, scorer: Any) -> str:
    """Return a metric's name, or its scorer's if it is the only one and so has none."""
    if metric != "score":
        return metric
    return scorer if isinstance(scorer, str) else getattr(scorer, "__name__", metric)
