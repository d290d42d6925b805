"""The one class that a model defines, beside its compiled loss."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.metrics import r2_score

from .._engine.driver import Result
from .._engine.kernels.numbers import TINY, Array
from .._engine.matrices.dataset import Dataset
from .._engine.objective.loss import Loss
from .._engine.objective.targets import Targets
from .._engine.problem import Point, Problem
from .._engine.solvers.reduced import Reduction, RowSpace
from .._engine.starts import Start, Starts
from .._inputs.arrays import name_non_finite
from .._inputs.parameters import AtOneStrength, Rule, Shared
from .._inputs.table import Table
from . import noise
from .diagnostics import Diagnostic

Attributes = dict[str, Any]
RangeCheck = Callable[[Any, Array, Array | None], None]

_DEFAULTS = {**vars(Shared()), **vars(AtOneStrength()), "method": "SNSPP"}


class Information(NamedTuple):
    """The weighted deviance; and by row the slope of half of it, and that curvature.

    The slopes have a column per contrast, and the curvatures, as seen and as expected, two.
    """

    deviance: float
    slopes: Array
    observed: Array
    expected: Array


class Family(ABC):
    """A model, with the parameters of a fit and whatever has been learnt of it so far.

    A model of a mean need only `encode` its y and name its `loss_type`. Its held-out deviance and
    its information then follow from the compiled loss.

    Parameters
    ----------
    params
        Checked parameters, by the estimators' names, and the solver's as `method`. Those that are
        left out have their defaults.
    fitted
        Fitted attributes. A fit keeps to any that are there when it begins, such as the classes of
        the whole table in a fold.
    names
        The columns' labels, by which parameters may refer to them.

    Attributes
    ----------
    total_weight
        The sum of the weights. This and the next two are set when a fit begins.
    n_copies
        That sum if the weights are frequencies, and else None.
    n_samples
        `n_copies`, or else Kish's effective number of rows.
    has_ratios
        Whether exp of a coefficient is a ratio, of odds or of means.
    has_dispersion
        Whether the deviance is minus twice the log-likelihood only up to a factor.
    is_glm
        Whether the loss is a generalised linear model's, and so has no parameter of its own.
    has_noise_law
        Whether prediction intervals follow from the fitted parameters, without the residuals.
    has_inference
        Whether its `information` gives intervals that hold.
    least_strength
        The automatic strength is at least this over `n_samples`.
    parameter_names
        The attributes that hold the loss's parameters.
    unknown_in_streams
        The attributes that need all rows, with the values that a stream gives them.
    path_fields
        A path's own arrays, and their names among a segment's fields and its models' attributes.
    """

    loss_type: ClassVar[Callable[..., Loss]]
    defaults: ClassVar[dict[str, Any]] = {}
    rules: ClassVar[dict[str, Rule]] = {}
    starts: ClassVar[Starts] = Starts()
    reductions: ClassVar[tuple[type[Reduction], ...]] = (RowSpace,)
    path_fields: ClassVar[dict[str, str]] = {"dual_gaps": "gaps"}
    score_name: ClassVar[str] = "negative mean deviance"
    has_classes, has_ratios, is_glm, is_positive = False, False, True, False
    has_noise_law, has_inference = False, True
    parameter_names: ClassVar[tuple[str, ...]] = ()
    unknown_in_streams: ClassVar[Attributes] = {"dual_gap_": np.nan, "_noise": "stream"}
    least_strength = 0.0
    total_weight: float
    n_copies: float | None = None
    n_samples: float

    def __init__(
        self, params: Mapping[str, Any], fitted: Attributes | None = None, names: Any = None
    ) -> None:
        self.params = {**_DEFAULTS, **self.defaults, **params}
        self.fitted, self.names = fitted or {}, names

    def resolved(self, has_given_strength: bool) -> Self:
        """Decide the defaults that depend on whether the strength is given as numbers."""
        if self.params["standardize"] == "auto":
            self.params["standardize"] = not has_given_strength
        return self

    def but(self, **changes: Any) -> Self:
        """Return a copy with other parameters."""
        return type(self)(self.params | changes, dict(self.fitted), self.names)

    # Posing the problem.

    def screened(self, table: Table) -> tuple[Self, Table]:
        """Return the model and the rows to fit, if some are set aside before any fit or fold."""
        return self, table

    def weights_in_fit(self, y: Array, weights: Array) -> Array:
        """Return what the fit made of its training rows' weights."""
        return weights

    @abstractmethod
    def encode(self, data: Dataset) -> Loss:
        """Check y, bring it and the weights into the engine's form, and give the loss.

        It sets `total_weight`, and in `fitted` what y alone decides.
        """

    def codes(self, y: Array) -> Array:
        """Return checked targets as the loss wants them."""
        return y

    def level(self, data: Dataset, loss: Loss) -> Array | float:
        """Return the constant that does about as much as the offsets."""
        return 0.0 if data.offset_mean is None else data.offset_mean

    def given_alpha(self, total_weight: float) -> float:
        """Return the strength, if that is not automatic."""
        return float(self.params["alpha"])

    @property
    def slope_deviation(self) -> float | None:
        """The noise level of the automatic strength, if it needs no estimate."""
        return None

    def is_too_weak(self, point: Point) -> bool:
        """Whether a fit shows its penalty to be one that the package must not choose."""
        return False

    def start(self, earlier: Attributes, problem: Problem) -> Start | None:
        """Return the start from an earlier fit's attributes, unless it is of no use."""
        coef, intercept = starting_values(earlier, problem.loss.n_outputs, problem.data.n_columns)
        return Start(coef.T, intercept, [problem.loss])

    def revised_loss(self, result: Result) -> Loss | None:
        """Return the loss to solve with once more, if a solution shows that to be needed."""
        return None

    # Reporting a fit.

    def predictors(self, problem: Problem, coefs: Array, parameters: Array) -> Attributes:
        """Return what predictions need, stacked for some coefficients and the loss's parameters."""
        coefs, intercepts = problem.to_caller(coefs)
        named = dict(zip(self.parameter_names, parameters.T, strict=True))
        return {"coef_": coefs[..., 0], "intercept_": intercepts[:, 0], **named}

    def attributes(self, result: Result) -> Attributes:
        """Return the other fitted attributes whose form differs between the models."""
        return {"n_iter_": result.n_iter, "dual_gap_": float(result.certificate.gap)}

    def no_optimum(self, result: Result) -> Diagnostic:
        """Say why there is no optimum; only a loss with an asymptote or a nuisance can lack one."""
        raise NotImplementedError

    def diagnose(self, point: Point, asked: float | str | None) -> Diagnostic | None:
        """Say why an optimum may be a poor model, if so.

        `asked` is the user's `alpha`, or None if the strength was not given as that.
        """
        return None

    def yardstick(self, loss: float, null_loss: float) -> float:
        """Return what a difference from a mean loss is a share of."""
        return max(loss, TINY)

    # Predicting.

    @staticmethod
    def inverse_link(scores: Array) -> Array:
        return np.asarray(scores)

    @staticmethod
    def range_check(fitted: Attributes, subject: str, names: Any) -> RangeCheck | None:
        """Return what looks at new rows, their linear predictions without offsets, and those."""
        return None

    def noise_of(self, rows: noise.Scatter) -> Attributes:
        """Summarise how y scatters about the predictions."""
        means, y = self.inverse_link(rows.scores), self.inverse_link(rows.codes)
        return noise.summarize(means, y, rows, self.has_ratios)

    def interval(self, coverage: float, scores: Array) -> Array:
        """Return the ends of prediction intervals."""
        means = self.inverse_link(scores).astype(float)
        return noise.interval(self.fitted["_noise"], means, coverage, self.has_ratios)

    def explained(self, y: Array, predictions: Array, weights: Array | None) -> float:
        """Return a regressor's `score`; `r2_score`'s checks take half as long as a small fit."""
        weights = np.ones(len(y)) if weights is None else weights
        total = weights.any() and (weights * (y - np.average(y, weights=weights)) ** 2).sum()
        if not total > 0:
            return float(r2_score(y, predictions, sample_weight=weights))
        return float(1 - (weights * (y - predictions) ** 2).sum() / total)

    # Scoring held-out rows.

    @abstractmethod
    def plain_loss(self) -> Loss:
        """Return the loss of the fitted model, for its values and derivatives alone."""

    @property
    def metrics(self) -> Collection[str]:
        """The scorers' names that `rate` knows."""
        return ()

    def rate(self, scores: Array, rows: Table, models: Attributes, metric: str | None) -> Any:
        """Return per model the weighted sums of a metric and of `fits`, and the fits' weight.

        `fits` are the rows' log-likelihoods, or deviances whose mean `likelihood` converts. The
        linear predictions have the shape (rows, models, outputs), and y holds `codes`.
        """
        loss, targets = self.plain_loss(), Targets(rows.y, rows.weights)
        by_model = np.ascontiguousarray(scores.swapaxes(0, 1))
        totals = np.array([2 * loss.evaluate(z, targets).totals[0] for z in by_model])
        return -totals, totals, rows.weights.sum()

    def likelihood(self, fits: Array) -> Array:
        """Return -log(D) / 2 for a mean deviance D, which profiles out the dispersion.

        Differences between models are then free of the units of y.
        """
        return -np.log(np.maximum(fits, TINY)) / 2

    def can_fit(self, seen: Array) -> bool:
        """Whether a model can be fitted to the training targets `seen`."""
        return True

    def can_learn(self, seen: Array, asked: Array) -> bool:
        """Whether a model trained on the targets `seen` can predict the held-out ones, `asked`."""
        return True

    # Inference.

    @property
    def has_dispersion(self) -> bool:
        return False

    def information(self, scores: Array, y: Array, weights: Array) -> Information:
        """Return the rows' share in the estimates' errors; several classes compare with the first.

        The weights must be positive. Under a canonical link the two curvatures are the same.
        """
        z = scores.reshape(len(y), -1)
        totals, slopes, curvature = self.plain_loss().evaluate(z, Targets(self.codes(y), weights))
        kept = slice(z.shape[1] > 1, None)
        products = [curvature.apply(np.broadcast_to(e, z.shape)) for e in np.eye(z.shape[1])[kept]]
        hessians = np.stack(products, axis=1)[..., kept] / weights[:, None, None]
        return Information(2 * totals[0], slopes[:, kept] / weights[:, None], hessians, hessians)

    def n_events(self, y: Array, weights: Array, copies: Array) -> float:
        """Return the total count if y holds Poisson counts or rates, and else zero."""
        return 0.0

    def needs_hc3(self, y: Array, weights: Array, copies: Array) -> bool:
        """Whether HC2's 95% intervals cover under 93% in simulations of such rows."""
        return False

    def aic(self, scores: Array, y: Array, weights: Array, copies: Array) -> float:
        """Return R's AIC less twice the coefficients; a row's weight is that of all its copies."""
        return self.information(scores, y, weights).deviance

    # Streams.

    @property
    def n_outputs(self) -> int:
        return 1

    def for_stream(self, chunk: Table) -> tuple[Self, Table]:
        """Check a chunk, and return the model and the rows in the form that a stream keeps."""
        return self, chunk

    def lacking(self, y: Array) -> Array:
        """Return the targets that must be added to these, for a fit to be possible."""
        return y[:0]

    def loss_of(self, fields: Mapping[str, Any]) -> Loss:
        """Return the loss whose fields were stored."""
        return type(self).loss_type(**fields)


def starting_values(earlier: Attributes, n_outputs: int, n_columns: int) -> tuple[Array, Array]:
    """Return copies of `coef_`, with a row per output, and of `intercept_`."""
    coef = _shaped(earlier["coef_"], "coef_", (n_outputs, n_columns))
    return coef, _shaped(earlier.get("intercept_", 0.0), "intercept_", (n_outputs,))


def _shaped(values: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Return a copy of an attribute that may have been set by hand; a zero stands for all."""
    array = np.array(values, float)
    if array.ndim == 0 and array == 0:
        return np.zeros(shape)
    if np.squeeze(array).shape != np.empty(shape, bool).squeeze().shape:
        raise ValueError(f"warm_start needs a {name} of shape {shape}, but it has {array.shape}.")
    name_non_finite(array.ravel(), name)
    return array.reshape(shape)
