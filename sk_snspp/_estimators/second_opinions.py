"""Whether a fit would be materially better, or other, had its input been read another way.

Each question is answered by a rough fit under that reading, and not by a rule of thumb.
"""

from typing import Any

import numpy as np

from .._engine.diagnostics.conditions import correlations
from .._engine.diagnostics.leave_one_out import held_out_loss
from .._engine.diagnostics.signal import may_gain
from .._engine.driver import solve
from .._engine.fitter import Fitter
from .._engine.paths.starts import ROUGH
from .._engine.problem import Point
from .._engine.runtime.numbers import TINY, Array
from .reporting import Verdict, column_name

Settings = list[dict[str, Any]]

# A fit this close to its optimum tells its loss to a small part of what is material.
PILOT = ROUGH._replace(tol=1e-3)
# A user would care about this share of the held-out loss, and would call two models different whose
# training losses differ by this one.
_MATERIAL, _DIFFERENT = 0.1, 0.05
# The scaled deviance that chance does not explain: the difference in AIC that Burnham and Anderson
# (2002) call decisive.
DECISIVE = 10
# With more copies per row than this, the two readings are tables of quite different sizes, and a
# difference counts if it is decisive in the larger.
_MANY_COPIES = 5
# Spreads within this factor of each other, or of one, are as good as standardised.
_ALIKE = 2
# Standardising can gain little if no column correlates with the slopes by this much, and the fit
# has under this many coefficients per row.
_SLIGHT_CORRELATION, _SLIGHT_SUPPORT = 0.03, 0.02
# In place of a search, the strength is halved at most this often, and this often without a gain.
_MOST_HALVINGS, _PATIENCE = 30, 2
# With more coefficients per row than this, leave-one-out misses much of the overfitting.
_SATURATED = 1 / 3
_N_FOLDS = 5
# Leave-one-out errs towards a weak penalty, so a stronger one is tried as well.
_CAUTION = (1, 4)
# Below this density, wide data is like text: its columns share a unit, and differ by being rare.
_TEXT_DENSITY = 0.1
# Among more dummies than this most are rare, and standardising frees them of the penalty. That fit
# is many times slower, and no remedy.
_MANY_DUMMIES = 1000
_UNITS = (
    "would predict better on standardised columns. Its penalty weighs coefficients in the columns' "
    "own units, and the columns' values are {kind}: their standard deviations run from {0:.2g} "
    "({2}) to {1:.2g} ({3}). Set standardize=True."
)


def doubt_of_weights(family: Any, point: Point, alpha: float, message: str) -> Verdict | None:
    """Warn if the strength that another reading of the weights implies gives another model."""
    pilot = family.fitter.automatic(PILOT)
    other = solve(point.under(pilot.penalty(alpha, pilot.l1_ratio)), pilot.solver, PILOT).point
    difference = abs(_training_loss(other) - _training_loss(point))
    share = difference / family.yardstick(max(_size(point), _size(other)))
    n_rows = family.data.n_effective
    if family.n_samples > _MANY_COPIES * n_rows:
        n_rows = family.n_samples
    return Verdict(message) if _is_material(share, n_rows, _DIFFERENT) else None


def doubt_of_units(family: Any, point: Point, alpha: float | None) -> Verdict | None:
    """Warn if standardised columns would predict better: at `alpha`, or for None at their best.

    Leave-one-out estimates that from a rough fit or path. It flatters a fit with many coefficients
    per row, so cross-validation confirms it, and decides where it cannot.
    """
    data, scale = family.data, family.data.columns.scale
    if data.density < _TEXT_DENSITY and data.n_columns > data.n_rows:
        return None
    is_used = family.penalty_weights > 0
    is_used[data.columns.blank] = False
    used, measured = np.flatnonzero(is_used), scale[is_used & ~_are_dummies(point)]
    if len(data.columns.tiny) or not len(measured) or len(used) - len(measured) > _MANY_DUMMIES:
        return None
    if not _may_matter(point, measured, alpha):
        return None
    # Dividing a column by s and multiplying its penalty by s, or s^2 for a ridge, are one problem.
    even = family.reweighted(family.penalty_weights * scale ** (2 - family.fitter.l1_ratio))
    if alpha is None:
        (given, first), (other, second) = (
            _best(family, fitter) for fitter in (family.fitter, even)
        )
        settings = [[{"alpha": k * strength} for k in _CAUTION] for strength in (first, second)]
    else:
        result = even.automatic(PILOT).solve(alpha)
        given, other = (
            held_out_loss(at, family.weighting.n_copies) for at in (point, result.point)
        )
        settings = [[{}], [{}]]
    saving = (given - other) / family.yardstick(given - _training_loss(point) + _size(point))
    is_saturated = point.n_nonzero > _SATURATED * data.n_effective
    if (_is_material(saving, family.n_informative) or is_saturated) and family.can_hold_out:
        saving = _cross_validated_saving(family, *settings)
    if not _is_material(saving, family.n_informative):
        return None
    ends = used[[scale[used].argmin(), scale[used].argmax()]]
    least, most = scale[ends]
    kind = "small" if most < 1 else "large" if least > 1 else "unlike in size"
    names = (column_name(column, family.feature_names) for column in ends)
    return Verdict(_UNITS.format(least, most, *names, kind=kind))


def _best(family: Any, fitter: Fitter) -> tuple[float, float]:
    """Return the least leave-one-out loss along a coarse path, and its strength."""
    pilot, found = fitter.automatic(PILOT), list[tuple[float, float]]()
    strength = pilot.alpha_max(pilot.l1_ratio)
    path = pilot.walk(strength)
    for _ in range(_MOST_HALVINGS):
        strength /= 2 ** (2 - pilot.l1_ratio)
        point = path.fit(strength, PILOT).point
        if found and pilot.l1_ratio and point.n_nonzero > _SATURATED * family.data.n_effective:
            break
        found.append((held_out_loss(point, family.weighting.n_copies), strength))
        # On raw columns the loss can rest while a feature of small units has yet to enter.
        has_peaked = min(found) not in found[-_PATIENCE:] and not may_gain(point)
        if has_peaked or pilot.solver.clock.expired:
            break
    return min(found)


def _cross_validated_saving(family: Any, given: Settings, standardized: Settings) -> float:
    """Return the share of the held-out loss that standardising saves, each side at its best."""
    settings = [*given, *(changes | {"standardize": True} for changes in standardized)]
    targets = family.data.partition.targets
    folds = np.random.default_rng(0).permutation(len(targets.y)) % _N_FOLDS
    losses, constants = np.zeros((2, len(settings)))
    for number in range(_N_FOLDS):
        weights = targets.weights * (folds == number)
        for side, changes in enumerate(settings):
            if not (part := family.on_part(folds != number, changes)):
                return 0.0
            point = part.fitter.solve(part.alpha).point
            loss, kernel = point.problem.loss, point.problem.kernel
            predictions = part.data.partition.predictions(loss, point.coef)
            value = loss.evaluate(predictions, targets._replace(weights=weights)).totals[0]
            share = weights.sum()
            losses[side] += share * loss.merit(value / max(share, TINY) + kernel.constant)
            constants[side] += share * loss.merit(kernel.constant)
    best = losses[: len(given)].argmin()
    saved = losses[best] - losses[len(given) :].min()
    return float(saved / family.yardstick(losses[best] - constants[best]))


def _are_dummies(point: Point) -> Array:
    """Mark the columns of zeros and ones, which have no unit: their mean square is their mean."""
    columns = point.problem.data.columns
    mean = columns.mean if columns.center is None else columns.mean + columns.center
    squares = columns.scale**2 + point.problem.intercept * mean**2
    return np.isclose(squares, np.abs(mean), rtol=1e-9, atol=0)


def _may_matter(point: Point, scales: Any, alpha: float | None) -> bool:
    """Rule out, without a fit, columns that are alike and a penalty that does next to nothing."""
    data, typical = point.problem.data, np.sqrt(scales.min() * scales.max()) if alpha is None else 1
    if np.abs(np.log(scales / typical)).max() <= np.log(_ALIKE):
        return False
    is_crowded = point.n_nonzero > _SLIGHT_SUPPORT * data.n_effective
    return bool(is_crowded or correlations(point).max() > _SLIGHT_CORRELATION)


def _is_material(share: float, n_rows: float, least: float = _MATERIAL) -> bool:
    """Whether a share of the loss is large, and more than chance in so many rows."""
    return share > least and min(share, 1) * n_rows > DECISIVE


def _training_loss(point: Point) -> float:
    return point.problem.loss.merit(point.sums.value + point.problem.kernel.constant)


def _size(point: Point) -> float:
    """Return the training loss without the constant, which depends on the unit of y."""
    return _training_loss(point) - point.problem.loss.merit(point.problem.kernel.constant)
