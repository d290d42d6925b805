"""From parameters and data to a `Fitter`, and from its results to fitted attributes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._engine.data import Dataset, Partition
from .._engine.diagnostics.automatic_alpha import automatic_alpha
from .._engine.driver import Ending, Record, Result
from .._engine.fitter import OVERWHELMING, Fitter, engine_scope
from .._engine.losses import Loss
from .._engine.matrices import Columns, Moments
from .._engine.matrices.columns import LARGEST, SMALLEST
from .._engine.paths.segment import Segment
from .._engine.paths.starts import Start, Starts
from .._engine.penalties import ElasticNet, GroupLasso, Penalty
from .._engine.problem import Point, Statement
from .._engine.reductions import Reduction, RowSpace
from .._engine.routes import Request
from .._engine.runtime.clock import Clock
from .._engine.runtime.numbers import TINY, Array
from .._inputs.arrays import name_non_finite
from .._inputs.features import Features
from .._inputs.loading import memory_budget
from .._inputs.parameters import seed_of, settings, stopping_of
from .._inputs.weights import Weighting
from .readings import doubt_of_weights
from .reporting import CRAMPED, STATUS, Progress, Verdict, column_name, shortfall
from .strength import Strength

Attributes = dict[str, Any]

# A penalty below this cannot rule out a column whose squares underflow.
_NEGLIGIBLE_PENALTY = 1e-50
_MOST_NAMED = 5
_READ_AS_COUNTS = (
    "read sample_weight as counts of rows, since it holds whole numbers, and so took a far weaker "
    "penalty than exposure or sampling weights would get. Say which they are: "
    "weight_type='relative' or weight_type='frequency'."
)


def fit_scope() -> AbstractContextManager[None]:
    """Set up for engine work within scikit-learn's memory budget."""
    return engine_scope(memory_budget())


class Family(ABC):
    """One kind of model on some data. Create and use it within a `fit_scope`.

    Parameters
    ----------
    params
        An estimator's parameters, checked and `_resolved`.
    method
        The name of the solver, such as "SAGA".
    earlier
        The attributes of a fit to start from.
    shared
        The `shared` attributes of a fit on more rows, which this one must agree with.
    is_path
        Whether many strengths will be fitted.
    """

    numeric_target: ClassVar[bool] = True
    starts: ClassVar[Starts] = Starts()
    reductions: ClassVar[tuple[type[Reduction], ...]] = (RowSpace,)
    # A path's own arrays, and their names among a segment's fields and its models' attributes.
    path_fields: ClassVar[dict[str, str]] = {"dual_gaps": "gaps"}
    total_weight: float

    def __init__(
        self,
        params: Mapping[str, Any],
        method: str,
        data: Dataset,
        clock: Clock,
        *,
        earlier: Attributes | None = None,
        shared: Attributes | None = None,
        feature_names: Array | None = None,
        is_path: bool = False,
    ) -> None:
        self.params, self.earlier, self.shared = params, earlier, shared or {}
        self.feature_names = feature_names
        self.weighting = Weighting.of(data, params["weight_type"])
        loss = self._encode(data)
        if self.weighting.is_declared:
            data.n_effective = self.weighting.n_copies or data.n_effective
        chosen, intercept = settings(params, data.n_rows), params["fit_intercept"]
        self.features = features = Features.of(params, data.n_columns, feature_names)
        level = self._level(data)
        moments = data.moments(loss.positively_curved, intercept * (loss.null_intercept - level))
        centered = chosen.step_size is None or chosen.centers
        columns = _columns(data, moments, intercept, centered, params["standardize"])
        data.describe(columns if features.factors is None else columns.times(features.factors))
        penalty = partial(_penalty, data.columns, features.finite(), params["group_ratio"])
        l1_ratio = float(params["l1_ratio"])
        self.data = data
        self.statement = Statement(data, loss, penalty(1.0, l1_ratio), intercept, level)
        seed = seed_of(params["random_state"])
        request = Request(method, chosen, seed, clock, self.reductions, is_path)
        stopping = stopping_of(params)
        self.fitter = Fitter.of(self.statement, penalty, l1_ratio, request, self.starts, stopping)

    def progress(self, is_path: bool = False) -> list[Progress]:
        """Return the observer that `verbose` asks for, if any."""
        level = self.params["verbose"]
        return [Progress(level, self.fitter.route(is_path))] if level else []

    @property
    def penalty_weights(self) -> Array:
        weights = self.features.weights
        return np.ones(self.data.n_columns) if weights is None else weights.copy()

    def reweighted(self, weights: Array) -> Fitter:
        """Return the fitter under other penalty weights, with which it shares its data."""
        features = self.features._replace(weights=weights).finite(OVERWHELMING)
        penalty = partial(_penalty, self.data.columns, features, self.params["group_ratio"])
        return self.fitter.with_penalty(penalty)

    @property
    def ratio_of_readings(self) -> float:
        """How much stronger a penalty the weights call for if relative than if frequencies."""
        sizes = self.data.n_effective, self.n_samples
        relative, counted = (automatic_alpha(self.data.n_columns, size) for size in sizes)
        return relative / counted

    def yardstick(self, loss: float) -> float:
        """Return what a difference from a mean loss is a share of."""
        return max(loss, TINY)

    @abstractmethod
    def _encode(self, data: Dataset) -> Loss:
        """Check y, bring it and the weights into the engine's form, and give the loss.

        It sets `total_weight`, and in `shared` what y alone decides of the fitted attributes.
        """

    def _level(self, data: Dataset) -> Array | float:
        """Return the constant that does about as much as the offsets."""
        return 0.0 if data.offset_mean is None else data.offset_mean

    @cached_property
    def alpha(self) -> float:
        """The strength that the parameters ask for."""
        if self.params["alpha"] != "auto":
            return self._given_alpha()
        return self._automatic_alpha(Strength(self.fitter, self.weighting, self.n_samples))

    def _given_alpha(self) -> float:
        return float(self.params["alpha"])

    def _automatic_alpha(self, strength: Strength) -> float:
        return strength.estimated()

    def is_too_weak(self, point: Point) -> bool:
        """Whether a fit shows its penalty to be one that the package must not choose."""
        return False

    def _predictors(self, coefs: Array, parameters: Array, penalty: Penalty) -> Attributes:
        """Return what predictions need, stacked for some coefficients and the loss's parameters."""
        coefs, intercepts = self.fitter.problem.to_caller(coefs)
        return {"coef_": coefs[..., 0], "intercept_": intercepts[:, 0]}

    def model(self, point: Point) -> Attributes:
        """Return the fitted attributes that predictions need."""
        parameters, penalty = np.array([point.problem.kernel.parameters]), point.problem.penalty
        return self.pick(self._predictors(point.coef[None], parameters, penalty), 0)

    def models(self, segment: Segment) -> Attributes:
        """Return the stacked models of a part of a path."""
        problem = segment.result.point.problem if segment.result else self.fitter.problem
        return self._predictors(segment.coefs, segment.parameters, problem.penalty)

    def pick(self, models: Attributes, place: int) -> Attributes:
        """Return one of some stacked models."""
        picked = {name: v[place] if v.ndim > 1 else v.item(place) for name, v in models.items()}
        has_offset = self.data.offset_mean is not None
        return picked | self.shared | {"has_offset_": has_offset}

    def _model_attributes(self, result: Result) -> Attributes:
        """Return the fitted attributes whose form differs between the families."""
        return {"n_iter_": result.n_iter, "dual_gap_": float(result.certificate.gap)}

    @property
    def start(self) -> Start | None:
        """The earlier fit, if there is one to start from."""
        if self.earlier is None:
            return None
        loss, given = self.fitter.problem.loss, self.earlier.get("intercept_", 0.0)
        coef = _starting_values(
            self.earlier["coef_"], "coef_", (loss.n_outputs, self.data.n_columns)
        )
        intercept = _starting_values(given, "intercept_", (loss.n_outputs,))
        coef = coef.T
        if (signs := self.features.signs) is not None:
            coef[coef * signs[:, None] < 0] = 0
        return Start(coef, intercept, [loss])

    def revise(self, result: Result) -> bool:
        """Pose the problem anew if its solution shows that to be needed, and say whether it was."""
        return False

    def solved(self, solve: Callable[[Fitter], Result]) -> Result:
        """Solve, and once more on the iterations that are left if that leads to a revision."""
        first = solve(self.fitter)
        if not self.revise(first):
            return first
        stopping = self.fitter.stopping
        rest = stopping._replace(max_iter=stopping.max_iter - first.n_iter)
        second = solve(replace(self.fitter, stopping=rest))
        return replace(second, history=first.history[:-1] + second.history)

    def attributes(self, result: Result, alpha: float) -> Attributes:
        """Return all fitted attributes, but for those that describe the input."""
        history = zip(Record._fields, zip(*result.history, strict=True), strict=True)
        return {
            **self.model(result.point),
            **self._model_attributes(result),
            "alpha_": float(alpha),
            "standardize_": bool(self.params["standardize"]),
            "step_size_": float(self.fitter.solver.step_size),
            "batch_size_": int(self.fitter.solver.batch_size),
            "objective_": result.point.objective,
            "optimality_": float(result.certificate.optimality),
            "status_": STATUS[result.ending],
            "history_": {name: np.array(v) for name, v in history if v[0] is not None},
        }

    @property
    def n_samples(self) -> float:
        """The rows' worth of data: the sum of whole weights, or else Kish's effective number."""
        return self.weighting.n_copies or self.data.n_effective

    def warning(self, result: Result) -> str | None:
        """Say why a run did not converge, if so, in words that follow the estimator's name."""
        if not result.has_optimum:
            return self._no_optimum(result)
        message = shortfall(result, self.fitter.stopping)
        return message and message + CRAMPED * self.fitter.solver.is_cramped

    def _no_optimum(self, result: Result) -> str:
        """Say why there is no optimum; only a loss with an asymptote or a nuisance can lack one."""
        raise NotImplementedError

    def _separation(self, result: Result, message: str, penalize: str) -> str:
        """Fill in the `features` that run off, and how to `penalize` them."""
        if not result.point.problem.penalty.unpenalized.all():
            penalize = "Give them penalty_weights above zero"
        names = (column_name(j, self.feature_names) for j in result.separating[:_MOST_NAMED])
        return message.format(features=", ".join(names), penalize=penalize)

    def statuses(self, segment: Segment) -> list[str]:
        """Return how each fit of a part of a path ended."""
        ending = segment.result.ending if segment.result else Ending.CONVERGED
        return [STATUS[ending]] * len(segment.alphas)

    def warnings(self, segment: Segment) -> list[str | None]:
        """Return the `warning` of each fit of a part of a path."""
        return [self.warning(segment.result) if segment.result else None] * len(segment.alphas)

    def caveat(self, point: Point, asked: float | str | None) -> Verdict | None:
        """Say why an optimum may be a poor model, if so.

        `asked` is the user's `alpha`, or None if the strength came from C or from a search's grid.
        """
        if asked != "auto":
            return None
        return doubt_of_weights(self, point, self.alpha * self.ratio_of_readings, _READ_AS_COUNTS)

    def verdict(self, result: Result, asked: float | str | None) -> Verdict | None:
        """Return the one warning that a final fit deserves, if any; see `caveat`."""
        if message := self.warning(result):
            return Verdict(message, ConvergenceWarning)
        is_optimum = result.ending is Ending.CONVERGED
        return self.caveat(result.point, asked) if is_optimum else None


def _starting_values(values: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Return a copy of an attribute that may have been set by hand; a zero stands for all."""
    array = np.array(values, float)
    if array.ndim == 0 and array == 0:
        return np.zeros(shape)
    if np.squeeze(array).shape != np.empty(shape, bool).squeeze().shape:
        raise ValueError(f"warm_start needs a {name} of shape {shape}, but it has {array.shape}.")
    name_non_finite(array.ravel(), name)
    return array.reshape(shape)


def _columns(
    data: Dataset, moments: Moments, intercept: bool, centered: bool, standardize: bool
) -> Columns:
    if standardize:
        moments = moments.without_rounding(data.n_rows, data.dtype)
    columns = Columns.of(moments, intercept=intercept, centered=centered)
    if not columns.scale.max() <= LARGEST:
        data.map(_check_finite)
        raise too_large(int(np.argmin(columns.scale <= LARGEST)))
    if standardize and len(columns.tiny):
        raise _too_small(columns, "or to standardise")
    return columns.standardized(moments) if standardize else columns


def _check_finite(partition: Partition) -> None:
    name_non_finite(partition.X.values, "X")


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
