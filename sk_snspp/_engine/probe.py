"""Second opinions on a point whose first-order residual is small, from an undamped Newton step.

With g the shortest subgradient and H the Hessian, the step d = -H^-1 g promises a gain of
g' H^-1 g / 2, half the squared Newton decrement (Boyd and Vandenberghe, 2004, section 9.5).

Nearly collinear features make valleys so flat that the gradient along them passes any tolerance,
and so long that much remains to be gained. Separated rows make valleys without an end, along which
d does not shrink. A duality gap sees both; a residual does not.
"""

from typing import NamedTuple

import numpy as np

from .kernels.clock import Clock
from .kernels.numbers import TINY, Array
from .matrices.partition import Batch
from .newton import primal_newton
from .newton.methods import PrimalNewton, Tuning
from .objective.certificate import BOUND_SLACK
from .objective.loss import Curvature
from .problem import Point
from .working_set import BATCH_ROWS_PER_COEF, Ranking, WorkingSet

# The most violators that a step takes on.
_MOST_NEWCOMERS = 300
# Fewer rows would save no time worth having.
_LEAST_ROWS = 1000
# Along a flat valley the whole step can overshoot, so a short one is tried too.
_LENGTHS = (1, 0.1)
# A double and an index.
_ENTRY_BYTES = 12
# On a separated row a Newton step adds 1 to the margin, however large that is already.
_LONG_STEP = 0.5
# Steps towards a finite optimum shrink quadratically in the end. There is none if several are long
# and the last gains under this share of the null model's loss, which is next to its rounding.
_LEAST_LONG_STEPS, _MOST_LONG_STEPS, _VANISHED = 4, 40, 1e-11
# Steps in a row that a look for hidden gain may take while each makes other zeros ask to move.
_MOST_FACES = 10
# A sample that lacks the rows behind a direction leaves it this many times softer than the rest.
_SOFT = 100
# A step this soft lies where the factor's damping counts, and is refined a few times. Below this
# share of the mean curvature, a direction is one in which the columns agree to rounding.
_DAMPED, _MOST_REFINEMENTS, _SINGULAR = 1e10, 8, 1e-27
# The factor on a coefficient that shows whether it may run on, and the most that are tried so.
_FURTHER, _MOST_LOST = 1e3, 5
# A feature is named if it has this share of the largest part in the step.
_NAMED_SHARE = 0.3


class _NewtonStep(NamedTuple):
    """A Newton step on a working set, the batch behind it, and its predicted gain.

    `unit` is squared slope over curvature, the scale on which a gain counts.
    """

    working_set: WorkingSet
    batch: Batch
    change: Array
    gain: float
    unit: float
    curvature: float

    @property
    def is_long(self) -> bool:
        return bool(_margins(self.batch.X.matvec(self.change)).max() > _LONG_STEP)

    @property
    def softness(self) -> float:
        """Its squared length over what the same gain would take on independent columns."""
        return float((self.change**2).sum() * self.curvature / max(2 * self.gain, TINY))

    def end(self, point: Point, length: float = 1) -> Point:
        """Move the working set's coefficients, and leave the others as they are."""
        return point.problem.evaluate(point.coef + self.working_set.expand(length * self.change))


def _newton_step(
    point: Point,
    features: Array,
    clock: Clock,
    least_rows: int = _LEAST_ROWS,
    refines: bool = False,
) -> _NewtonStep | None:
    problem, loss = point.problem, point.problem.loss.positively_curved
    working_set = WorkingSet.standardized(problem, features, float)
    coef, steepest = working_set.coef(point), working_set.subgradient(point)
    if not steepest.any():
        return None
    fitting = problem.data.budget / (_ENTRY_BYTES * problem.data.density * len(coef))
    size = int(min(max(BATCH_ROWS_PER_COEF * len(coef), least_rows), max(fitting, 1)))
    batch = problem.data.sample(
        size, loss, point.coef, working_set.selection, np.random.default_rng(0)
    )
    newton = primal_newton(batch, loss.n_outputs, Tuning(problem.data.budget), clock)
    newton.start(loss, working_set.penalty, coef)
    if not (curvature := newton.mean_curvature) > 0:
        return None
    change = newton.exact_step(steepest)
    gain = -float(np.vdot(steepest, change)) / 2
    step = _NewtonStep(
        working_set, batch, change, gain, point.sums.squared_slope / curvature, curvature
    )
    if refines and step.softness > _DAMPED and working_set.penalty.unpenalized.all():
        rows = loss.evaluate(batch.X.matvec(coef), batch.targets).curvature
        change = _refined(step, steepest, rows, newton)
        step = step._replace(change=change, gain=-float(np.vdot(steepest, change)) / 2)
    return step


def _refined(step: _NewtonStep, steepest: Array, rows: Curvature, newton: PrimalNewton) -> Array:
    """Solve the Newton system by conjugate gradients, with its factor as the preconditioner.

    A Gram matrix squares the condition number, and so loses directions below 1e-8. Products with X
    itself keep them, as in LSQR.
    """
    X, solution, residual = step.batch.X, np.zeros(steepest.shape), -steepest
    direction, alignment = step.change, 2 * step.gain
    for _ in range(_MOST_REFINEMENTS):
        moves = X.matvec(direction)
        pushes = rows.apply(moves)
        curvature = float(np.vdot(moves, pushes))
        if not curvature > _SINGULAR * step.curvature * np.vdot(direction, direction):
            break
        solution += alignment / curvature * direction
        residual = residual - alignment / curvature * X.rmatvec(pushes)
        preconditioned = newton.exact_step(-residual)
        before, alignment = alignment, float(np.vdot(residual, preconditioned))
        direction = preconditioned + alignment / before * direction
    return solution if solution.any() else step.change


def hidden_gain(point: Point, tol: float, clock: Clock) -> tuple[float, Point]:
    """Return what Newton's steps really gain, if that may be over `tol`, and where they end.

    A slight violation along a steep direction can hold zeros in place that would otherwise move.
    So the steps go on while they set such zeros free.
    """
    best, gain = point, 0.0
    for count in range(_MOST_FACES):
        ranking = Ranking(best)
        features, _ = ranking.working_set(min(ranking.n_violators, _MOST_NEWCOMERS))
        if _is_bounded(best, features, tol, zeros_only=count > 0):
            break
        step = _newton_step(best, features, clock, refines=True)
        if step is None:
            break
        # A stream's rows may be fitted exactly, while its remainder still has a gain to offer.
        step = step._replace(unit=max(step.unit, point.noise, TINY))
        promises = step.gain > tol * step.unit + point.noise
        if not (promises or point.problem.penalty.has_kinks):
            break
        trials = [step.end(best, length) for length in _LENGTHS[: 1 + promises]]
        best = min(trials, key=lambda trial: trial.objective)
        gain = (point.objective - point.noise - best.objective) / step.unit
        if not -point.noise / step.unit * 2 <= gain <= tol:
            break
    return (gain, best) if gain > tol else (0.0, point)


def _is_bounded(point: Point, features: Array, tol: float, zeros_only: bool) -> bool:
    """Whether the penalty is so far above the violations that no valley can be long."""
    working_set = WorkingSet.standardized(point.problem, features)
    steepest = working_set.subgradient(point)
    steepest[len(features) :] = 0
    if zeros_only:
        steepest[working_set.coef(point) != 0] = 0
    return working_set.penalty.largest_gain(steepest, point.sums.value) <= BOUND_SLACK * tol


def separating_features(point: Point, clock: Clock) -> Array:
    """List the unpenalised features along which the loss falls for ever, if any."""
    problem, none = point.problem, np.zeros(0, np.intp)
    is_loose = np.broadcast_to(problem.penalty.take(point.support).unpenalized, len(point.support))
    if not (problem.loss.has_asymptote and is_loose.any()):
        return none
    features, n_rows = point.support, _LEAST_ROWS
    if point.objective < _VANISHED * problem.null.sums.value:
        # No finite model fits a row on an asymptote exactly, and no step can see it any more.
        return features[is_loose]
    if lost := _lost_features(point, features[is_loose]):
        return np.array(lost)
    for count in range(1, _MOST_LONG_STEPS + 1):
        step = _newton_step(point, features, clock, n_rows)
        # A step far longer than its gain accounts for may move rows that the sample missed.
        is_blind = step and not step.is_long and step.softness > _SOFT
        if is_blind and n_rows < problem.data.n_rows:
            n_rows = problem.data.n_rows
            step = _newton_step(point, features, clock, n_rows)
        if step is None or not step.is_long:
            return none
        if count >= _LEAST_LONG_STEPS and step.gain < _VANISHED * problem.null.sums.value:
            sizes = is_loose * _margins(step.change[: len(features)])
            return features[sizes > _NAMED_SHARE * sizes.max()]
        point = step.end(point)
    return none


def _lost_features(point: Point, features: Array) -> list[int]:
    """List those that one long step has carried so far that no Newton step sees their rows.

    Such a feature is constant where there is curvature. It lowers the loss, and would not raise it
    if it went much further.
    """
    problem = point.problem
    mean, variance = problem.data.curved_moments(problem.loss, point.coef)
    is_flat = variance[features] < _VANISHED * problem.data.columns.scale[features] ** 2

    def raises_loss(feature: int, factor: float) -> bool:
        coef = point.coef.copy()
        coef[feature] *= factor
        coef[-1] -= problem.intercept * mean[feature] * (coef[feature] - point.coef[feature])
        return not problem.evaluate(coef).sums.value <= point.sums.value + _FURTHER * point.noise

    flat = features[is_flat][:_MOST_LOST].tolist()
    return [j for j in flat if not raises_loss(j, _FURTHER) and raises_loss(j, 0)]


def _margins(scores: Array) -> Array:
    """Return the largest difference between two outputs in each row, or else the size of one."""
    return np.abs(scores[:, 0]) if scores.shape[1] == 1 else np.ptp(scores, axis=1)
