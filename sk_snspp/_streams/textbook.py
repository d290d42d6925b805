"""A stream's step with a given step size a.

It is the plain stochastic proximal point step,

    w+ = argmin_w  mean loss of the chunk + alpha P(w) + |w - w_k|^2 / (2 a),

from zero, and with the intercept among the w. Only the penalty and the loss's parameters depend on
the earlier rows. Standardised columns are centred at their means in the first chunk.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import EPS, Array, indices
from .._engine.matrices import as_matrix
from .._engine.matrices.base import Selection
from .._engine.matrices.columns import Columns, Moments
from .._engine.matrices.partition import Batch
from .._engine.newton import Accuracy, primal_newton
from .._engine.newton.methods import Metric, Tuning
from .._engine.objective.loss import Loss
from .._engine.objective.penalty import Penalty
from .._engine.objective.targets import Sums, Targets
from .._fit.family import Attributes, Family
from .._fit.strength import Character, automatic_alpha, scaled_strength
from .._fit.training import Training, fit_scope, penalty_of
from .._inputs.alerts import warn
from .._inputs.features import Features
from .._inputs.loading import memory_budget
from .._inputs.parameters import settings
from .prior import Prior
from .sample import Sample
from .state import State, Tally, plain

# Without a `newton_tol`, the gradient falls to this share of its typical size.
_GOAL = 1e-9
# The calls of Newton's method that a step may take.
_MAX_ROUNDS = 10
_UNFINISHED = (
    "partial_fit ran out of Newton iterations, and its step on this chunk is inexact. Lower "
    "step_size, or raise newton_tol."
)
# A mean loss of this many times its natural size shows a wild row.
_WILD = 1e6
# The last rows, from which the loss's parameters are estimated, and the tolerance of that.
_RECENT_ROWS, _TOLERANCE = 1000, 1e-4


def textbook_step(
    family: Family, state: State, rows: Sample, decay: float, clock: Clock
) -> tuple[State, Attributes]:
    """Take the step; return the state, and the attributes that change."""
    params, n_columns, fitted = family.params, rows.X.shape[1], Attributes()
    moments = as_matrix(rows.X).column_moments(rows.weights)
    if state.moments:
        moments = moments.merge(Moments(*state.moments).times(decay))
    else:
        state, fitted = _begun(family, state, rows, moments, clock)
        moments = Prior(*state.prior).decayed(decay).moments(moments) if state.prior else moments
    assert state.loss is not None
    chunk, loss = _Chunk(family, state, rows, moments), family.loss_of(state.loss)
    # The noise is judged before the step, which a large size would make fit a small chunk exactly.
    targets, z = rows.targets(family), chunk.batch.X.matvec(chunk.origin)
    tally = Tally.of(rows.weights, loss.evaluate(z, targets).slope)
    tally = tally.plus(Tally(*state.tally).decayed(decay))
    alpha = _strength(family, tally, loss, n_columns, state.independence)
    if loss.nuisance():
        recent = targets._replace(offset=z if targets.offset is None else z + targets.offset)
        if state.recent:
            recent = Targets.stack([Targets(*state.recent).take(slice(None), decay), recent])
        state = replace(state, recent=tuple(recent := recent.take(slice(-_RECENT_ROWS, None))))
        if len(recent.y) >= min(_RECENT_ROWS, tally.n_rows):
            loss = _refitted(loss, recent, chunk.penalty(alpha).split_value(chunk.origin))
    size = settings(params, len(z)).step_size
    size = size(state.n_steps) if callable(size) else size
    assert size is not None
    with fit_scope():
        coef = chunk.step(loss, alpha, size, clock)
    shaped = fitted or family.fitted
    fitted |= dict(zip(family.parameter_names, loss.parameters, strict=True)) | {
        "coef_": coef[:-1].T.reshape(shaped["coef_"].shape),
        "intercept_": coef[-1] if family.has_classes else coef.item(-1),
        "alpha_": alpha,
        "step_size_": size,
    }
    state = replace(state, loss=plain(loss), tally=tuple(tally), moments=tuple(moments), prior=None)
    return state, fitted


def _begun(
    family: Family, state: State, rows: Sample, moments: Moments, clock: Clock
) -> tuple[State, Attributes]:
    """Learn from the first chunk what stays, and a model's attributes if no fit came before."""
    params, center = family.params, None
    if params["standardize"] and params["fit_intercept"]:
        # A sparse column whose mean is above its deviation is stored in most rows anyway.
        is_far = moments.full | (moments.mean**2 > moments.squares / moments.weight)
        center = np.where(is_far, moments.mean, 0)
    idle = family.but(step_size="auto", max_iter=0, weight_type="relative")
    training = Training(idle, rows.completed(family).table, clock)
    problem = training.fitter.problem
    independence = Character.of(problem, len(rows.y)).independence
    state = replace(state, center=center, independence=independence)
    if state.prior:
        return replace(state, tally=Prior(*state.prior).tally), {}
    return replace(state, loss=plain(problem.loss)), training.attributes(
        training.fitter.solve(1), 1
    )


def _strength(
    family: Family, tally: Tally, loss: Loss, n_columns: int, independence: float
) -> float:
    if family.params["alpha"] != "auto":
        return family.given_alpha(tally.weight)
    n_samples = tally.n_samples(family.params["weight_type"])
    per_noise = independence * automatic_alpha(n_columns, n_samples)
    if family.slope_deviation is not None:
        return per_noise * family.slope_deviation
    noise = (tally.squared_slope / tally.weight) ** 0.5
    alpha = scaled_strength(per_noise, noise, family.params["l1_ratio"], loss) if noise else 0.0
    return max(alpha, family.least_strength / n_samples)


def _refitted(loss: Loss, recent: Targets, penalty: tuple[float, float]) -> Loss:
    """Estimate the loss's parameters from rows whose offsets are their predictions."""
    targets = recent._replace(weights=recent.weights / recent.weights.sum())

    def sums(under: Loss) -> Sums:
        return Sums.of(under.evaluate(np.zeros((len(targets.y), 1)), targets).totals)

    nuisance = loss.nuisance()
    assert nuisance is not None
    return nuisance.refit(loss, sums(loss), sums, penalty, _TOLERANCE, False)


class _Chunk:
    """Rows in the columns that a step may change, brought to unit spread for Newton's method.

    `origin` has the coefficients so far in those columns, with any intercept last.
    """

    def __init__(self, family: Family, state: State, rows: Sample, moments: Moments) -> None:
        self._params, X, n_columns = family.params, rows.X, rows.X.shape[1]
        self._intercept = intercept = bool(self._params["fit_intercept"])
        given = Features.of(self._params, n_columns, family.names)
        self._given, features = given.finite(), indices(n_columns)
        self._center = center = np.zeros(n_columns) if state.center is None else state.center
        unit = penalty_of(self._given, self._params["group_ratio"], 1, self._params["l1_ratio"])
        if sparse.issparse(X):
            if center.any():
                X = X - sparse.csr_array(center[None])[np.zeros(len(rows.y), int)]
            features = unit.whole_groups(np.union1d(X.indices, np.append(state.support, 0)))
            center = np.zeros(n_columns)
        columns = Columns.of(moments, intercept=intercept, centered=False)
        columns = columns.standardized(moments) if self._params["standardize"] else columns
        self._features, self._scale = (
            features,
            1 / unit.take(features).common(columns.spread[features]),
        )
        factor = np.ones(n_columns) if columns.factor is None else columns.factor
        factor = (
            self._scale * (factor if given.factors is None else factor * given.factors)[features]
        )
        selection = Selection(features, center[features], factor, intercept, float)
        targets = rows.targets(family)._replace(weights=rows.weights / rows.weights.sum())
        self.batch = Batch(as_matrix(X).take(indices(len(rows.y)), selection), targets, intercept)
        coef = state.all_coef(n_columns)
        coef[-1] += self._center @ coef[:-1]
        self._rows = np.append(features, np.full(int(intercept), -1))
        self._factor = np.append(factor, np.ones(int(intercept)))[:, None]
        self.origin = coef[self._rows] / np.where(self._factor == 0, np.inf, self._factor)

    def penalty(self, alpha: float) -> Penalty:
        ratios = self._params["group_ratio"], alpha, float(self._params["l1_ratio"])
        return penalty_of(self._given, *ratios).restricted(
            self._features, self._intercept, self._scale
        )

    def step(self, loss: Loss, alpha: float, size: float, clock: Clock) -> Array:
        """Return the new coefficients of all columns as given, with the intercept last."""
        penalty = self.penalty(alpha).times(loss.linear_factor, loss.quadratic_factor)
        diagonal, tol = np.ones(self.origin.shape) / size, self._params["newton_tol"]
        diagonal[: len(self._scale)] *= self._scale[:, None] ** 2
        goal = _GOAL * math.sqrt(loss.size) / loss.unit if isinstance(tol, str) else tol
        newton = primal_newton(self.batch, loss.n_outputs, Tuning(memory_budget()), clock)
        newton.use_metric(Metric(diagonal))
        coef = self.penalty(0).prox(self.origin, 1)
        # Newton's method comes down an exponential by one unit per iteration.
        while (
            loss.smoothness == math.inf
            and coef.any()
            and not self._value(loss, coef) < _WILD * loss.size
        ):
            coef = coef / 2 * (np.abs(coef) > EPS)
        for _ in range(_MAX_ROUNDS):
            newton.start(loss.positively_curved, penalty, coef, diagonal * (coef - self.origin))
            newton.solve(math.inf, Accuracy(goal))
            coef = newton.coefficients
            if not newton.is_unfinished:
                break
        else:
            warn(_UNFINISHED, ConvergenceWarning)
        if not math.isfinite(self._value(loss, coef)):
            raise ValueError("The step on this chunk overflowed; look for extreme values in it.")
        whole = np.zeros((len(self._center) + 1, loss.n_outputs))
        whole[self._rows] = coef * self._factor
        whole[-1] -= self._center @ whole[:-1]
        return whole

    def _value(self, loss: Loss, coef: Array) -> float:
        return float(loss.evaluate(self.batch.X.matvec(coef), self.batch.targets).totals[0])
