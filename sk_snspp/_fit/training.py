"""A model's problem on some data: its setup, its strength, and what its results amount to."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._engine.driver import Ending, Observer, Record, Result, solve
from .._engine.fitter import OVERWHELMING, Fitter, engine_scope
from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import Array
from .._engine.matrices.columns import LARGEST, SMALLEST, Columns, Moments
from .._engine.matrices.dataset import Dataset
from .._engine.matrices.partition import Partition
from .._engine.objective.group_lasso import GroupLasso
from .._engine.objective.penalty import ElasticNet, Penalty
from .._engine.path import Segment
from .._engine.problem import Optimum, Point, Statement
from .._engine.quadratic import Quadratic
from .._engine.routes import Request
from .._engine.starts import Start
from .._inputs.arrays import refuse_non_finite
from .._inputs.features import Features
from .._inputs.lazy import dask_collections
from .._inputs.loading import is_dask, memory_budget
from .._inputs.parameters import seed_of, settings, stopping_of
from .._inputs.table import Table
from .._inputs.weights import Weighting
from .diagnostics import STATUS, Diagnostic, Kind, shortfall
from .family import Attributes, Family
from .noise import Scatter
from .strength import DECISIVE, PILOT, Strength, automatic_alpha

# A penalty below this cannot rule out a column whose squares underflow.
_NEGLIGIBLE_PENALTY = 1e-50
_READ_AS_COUNTS = Kind(
    "read sample_weight as counts of rows, since it holds whole numbers, and so took a far weaker "
    "penalty than exposure or sampling weights would get",
    {"": "Say which they are: weight_type='relative' or weight_type='frequency'"},
)


def fit_scope() -> AbstractContextManager[None]:
    """Set up for engine work within scikit-learn's memory budget."""
    return engine_scope(memory_budget())


class Progress(Observer):
    """Prints one line that is rewritten at level 1, and above that a row per iteration or strength.

    That line, or the first row, ends with the `route`.
    """

    def __init__(self, level: int, route: str) -> None:
        self._level, self._route, self._count = level, route, 0

    def _print(self, label: str, objective: float, optimality: float, n_nonzero: int) -> None:
        line = (
            f"{label}  objective {objective:<15.9g} optimality {optimality:8.2e}  "
            f"non-zeros {n_nonzero:<7d}"
        )
        if self._level == 1 or self._count == 0:
            line += f"[{self._route}] "
        print(f"\r{line}" if self._level == 1 else f"{line}\n", end="", flush=True)
        self._count += 1

    def end(self, point: Point, record: Record) -> bool:
        label = f"iteration {self._count:4d}  {record.time:8.3f} s"
        self._print(label, record.objective, record.optimality, record.n_nonzero)
        return False

    def show(self, segment: Segment, is_last: bool) -> None:
        """Print a part of a path."""
        for at, coef in enumerate(segment.coefs):
            measures = segment.objectives[at], segment.optimalities[at]
            self._print(f"alpha {segment.alphas[at]:9.3e}", *measures, (coef[:-1] != 0).sum())
        if is_last:
            self.close(segment.result.ending if segment.result else Ending.CONVERGED)

    def close(self, ending: Ending) -> None:
        print(STATUS[ending], flush=True)
        self._count = 0


class Population(NamedTuple):
    """All the rows that a weighted sample stands for.

    Attributes
    ----------
    moments, n_samples
        Those of their columns, and the rows of equal weight that they are worth.
    remainder
        Approximates the sum of their losses less the sample's, as a `Problem` takes it.
    parameters
        The loss's, if the sample is too small to estimate them.
    """

    moments: Moments
    n_samples: float
    remainder: Quadratic | None = None
    parameters: tuple[float, ...] | None = None


class Training:
    """A family's problem on some data, unsolved. Create and use it within a `fit_scope`.

    Parameters
    ----------
    earlier
        The attributes of a fit to start from.
    is_path
        Whether many strengths will be fitted.
    population
        What to fit, if the table is only a sample of it.
    """

    # A user would call two models different whose training losses differ by this share.
    _different = 0.05
    # With a smaller mean weight, as in a bootstrap sample, the two readings call for strengths that
    # differ by less than a search's own noise.
    _few_copies = 3
    # With more copies per row than this, the two readings are tables of quite different sizes, and
    # a difference counts if it is decisive in the larger.
    _many_copies = 5

    def __init__(
        self,
        family: Family,
        table: Table,
        clock: Clock,
        *,
        earlier: Attributes | None = None,
        is_path: bool = False,
        population: Population | None = None,
    ) -> None:
        self.family = family = family.but()
        self.data = data = dataset_of(table, numeric=not family.has_classes)
        self.earlier, params = earlier, family.params
        moments, n_samples, remainder, fixed = population or (None, None, None, None)
        self.weighting = (
            Weighting(n_samples, True, True)
            if n_samples
            else Weighting.of(data, params["weight_type"])
        )
        family.n_copies = self.weighting.n_copies
        loss = family.encode(data)
        loss = loss.fixed_at(fixed) if fixed else loss
        if self.weighting.is_declared:
            data.n_effective = self.weighting.n_copies or data.n_effective
        chosen, intercept = settings(params, data.n_rows), params["fit_intercept"]
        self.features = features = Features.of(params, data.n_columns, family.names)
        level = family.level(data, loss)
        moments = moments or data.moments()
        centered = chosen.step_size is None or chosen.centers
        columns = _columns(data, moments, intercept, centered, params["standardize"], family.names)
        data.describe(columns if features.factors is None else columns.times(features.factors))
        family.n_samples = family.n_copies or data.n_effective
        penalty = partial(_penalty, data.columns, features.finite(), params["group_ratio"])
        l1_ratio, seed = float(params["l1_ratio"]), seed_of(params["random_state"])
        remainder = remainder and remainder.times(1 / family.total_weight).in_columns(data.columns)
        statement = Statement(data, loss, penalty(1.0, l1_ratio), intercept, level, remainder)
        request = Request(params["method"], chosen, seed, clock, family.reductions, is_path)
        stopping = stopping_of(params)
        self.fitter = Fitter.of(statement, penalty, l1_ratio, request, family.starts, stopping)

    def progress(self, is_path: bool = False) -> list[Progress]:
        """Return the observer that `verbose` asks for, if any."""
        level = self.family.params["verbose"]
        return [Progress(level, self.fitter.route(is_path))] if level else []

    @property
    def penalty_weights(self) -> Array:
        weights = self.features.weights
        return np.ones(self.data.n_columns) if weights is None else weights.copy()

    def reweighted(self, weights: Array) -> Fitter:
        """Return the fitter under other penalty weights, with which it shares its data."""
        features = self.features._replace(weights=weights).finite(OVERWHELMING)
        penalty = partial(_penalty, self.data.columns, features, self.family.params["group_ratio"])
        return self.fitter.with_penalty(penalty)

    @property
    def ratio_of_readings(self) -> float:
        """How much stronger a penalty the weights call for if relative than if frequencies."""
        sizes = self.data.n_effective, self.family.n_samples
        relative, counted = (automatic_alpha(self.data.n_columns, size) for size in sizes)
        return relative / counted

    @cached_property
    def alpha(self) -> float:
        """The strength that the parameters ask for."""
        family = self.family
        if family.params["alpha"] != "auto":
            return family.given_alpha(family.total_weight)
        return Strength(self.fitter, self.weighting, family.n_samples).chosen(family)

    @property
    def start(self) -> Start | None:
        """The earlier fit, if there is one to start from."""
        start = self.family.start(self.earlier, self.fitter.problem) if self.earlier else None
        if start and (signs := self.features.signs) is not None:
            start.weights[start.weights * signs[:, None] < 0] = 0
        return start

    def solved(self, solve: Callable[[Fitter], Result]) -> Result:
        """Solve, and once more on the iterations that are left if the family revises its loss."""
        first = solve(self.fitter)
        if (loss := self.family.revised_loss(first)) is None:
            return first
        self.fitter = replace(self.fitter, problem=replace(self.fitter.problem, loss=loss))
        stopping = self.fitter.stopping
        rest = stopping._replace(max_iter=stopping.max_iter - first.n_iter)
        second = solve(replace(self.fitter, stopping=rest))
        return replace(second, history=first.history[:-1] + second.history)

    def model(self, point: Point) -> Attributes:
        """Return the fitted attributes that predictions need."""
        parameters = np.array([point.problem.loss.parameters])
        return self.pick(self.family.predictors(point.problem, point.coef[None], parameters), 0)

    def models(self, segment: Segment) -> Attributes:
        """Return the stacked models of a part of a path."""
        problem = segment.result.point.problem if segment.result else self.fitter.problem
        return self.family.predictors(problem, segment.coefs, segment.parameters)

    def pick(self, models: Attributes, place: int) -> Attributes:
        """Return one of some stacked models."""
        picked = {name: v[place] if v.ndim > 1 else v.item(place) for name, v in models.items()}
        has_offset = self.data.offset_mean is not None
        return self.family.fitted | picked | {"has_offset_": has_offset}

    def attributes(self, result: Result, alpha: float) -> Attributes:
        """Return all fitted attributes, but for those that describe the input."""
        history = zip(Record._fields, zip(*result.history, strict=True), strict=True)
        return {
            **self.model(result.point),
            **self.family.attributes(result),
            "alpha_": float(alpha),
            "standardize_": bool(self.family.params["standardize"]),
            "step_size_": float(self.fitter.solver.step_size),
            "batch_size_": int(self.fitter.solver.batch_size),
            "objective_": result.point.objective,
            "optimality_": float(result.certificate.optimality),
            "status_": STATUS[result.ending],
            "history_": {name: np.array(v) for name, v in history if v[0] is not None},
        }

    def noise(self, point: Point, held_out: float | None = None) -> Attributes:
        """Return what intervals need of a fit, given any held-out log-likelihood per row."""
        if (family := self.family).has_noise_law:
            return {}
        gain = (
            0 if held_out is None else family.likelihood(np.array(2 * point.sums.value)) - held_out
        )
        point = self.fitter.solver.reduced(point)
        rows = Scatter.at(point, family.total_weight, family.n_samples, float(gain))
        return {"_noise": tuple(rows) if rows else "exact"}

    def failure(self, result: Result | None) -> Diagnostic | None:
        """Say why a run did not converge, if so. A path needs no run where all goes well."""
        if result is None:
            return None
        if not result.has_optimum:
            return self.family.no_optimum(result)
        return shortfall(result, self.fitter.stopping, self.fitter.solver.is_cramped)

    def diagnose(self, result: Result, asked: float | str | None) -> Diagnostic | None:
        """Return the one diagnostic that a final fit deserves, if any; see `Family.diagnose`."""
        if result.ending is not Ending.CONVERGED:
            return self.failure(result)
        # The weights go first: they can make the penalty weak enough for any other trouble.
        if asked == "auto" and self.differs_at(result.point, self.alpha * self.ratio_of_readings):
            return _READ_AS_COUNTS.found()
        return self.family.diagnose(result.point, asked)

    def differs_at(self, point: Point, alpha: float) -> bool:
        """Whether whole weights, read the other way and so at this strength, give another model.

        They may count equal rows, or be exposure or sampling weights; only the user knows which.
        """
        n_rows, n_samples = self.data.n_effective, self.family.n_samples
        if not self.weighting.is_ambiguous or n_samples < self._few_copies * n_rows:
            return False
        pilot = self.fitter.automatic(PILOT)
        other = solve(point.under(pilot.penalty(alpha, pilot.l1_ratio)), pilot.solver, PILOT).point
        ours, theirs = (Optimum.of(_training_loss(at), at.problem) for at in (point, other))
        size = self.family.yardstick(max(ours.size, theirs.size), point.problem.null.sums.value)
        share = abs(theirs.merit - ours.merit) / size
        n_rows = n_samples if n_samples > self._many_copies * n_rows else n_rows
        return share > self._different and min(share, 1) * n_rows > DECISIVE


def dataset_of(table: Table, *, numeric: bool) -> Dataset:
    """Wrap a checked table, or check and load Dask's collections."""
    if is_dask(*table):
        return dask_collections().distributed_dataset(table, numeric=numeric)
    return table.dataset()


def _training_loss(point: Point) -> float:
    return point.problem.loss.merit(point.sums.value + point.problem.loss.constant)


def _columns(
    data: Dataset, moments: Moments, intercept: bool, centered: bool, standardize: bool, names: Any
) -> Columns:
    if standardize:
        moments = moments.without_rounding(data.n_rows, data.dtype)
    columns = Columns.of(moments, intercept=intercept, centered=centered)
    if not columns.scale.max() <= LARGEST:
        data.map(partial(_check_finite, names))
        raise too_large(int(np.argmin(columns.scale <= LARGEST)))
    if standardize and len(columns.tiny):
        raise _too_small(columns, "or to standardise")
    return columns.standardized(moments) if standardize else columns


def _check_finite(names: Any, partition: Partition) -> None:
    refuse_non_finite(partition.X, names)


def _penalty(
    columns: Columns, features: Features, group_ratio: float, alpha: float, l1_ratio: float
) -> Penalty:
    weights, tiny = features.weights, columns.tiny
    if len(tiny) and alpha * (1 if weights is None else weights[tiny].min()) < _NEGLIGIBLE_PENALTY:
        raise _too_small(columns, "and no penalty that would rule it out")
    return penalty_of(features, group_ratio, alpha, l1_ratio)


def penalty_of(features: Features, group_ratio: float, alpha: float, l1_ratio: float) -> Penalty:
    """Return the penalty that the parameters describe, once all weights are finite."""
    weights, labels, signs = features
    options = alpha, l1_ratio, weights, False if signs is None else signs != 0
    if labels is None or alpha * l1_ratio * group_ratio == 0:
        return ElasticNet.of(*options)
    return GroupLasso.of_groups(*options, labels, group_ratio)


def too_large(column: int) -> ValueError:
    """Return the error for a column whose squares overflow."""
    return ValueError(
        f"Column {column} of X has values too large to square safely, beyond {LARGEST:g}; "
        "rescale it."
    )


def _too_small(columns: Columns, trouble: str) -> ValueError:
    return ValueError(
        f"Column {columns.tiny[0]} of X has values too small to square safely, below "
        f"{SMALLEST:g}, {trouble}; rescale it."
    )
