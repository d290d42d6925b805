"""The fit without a penalty, to the last digit, or its limit where rows are separated.

It minimises the deviance, sum_i w_i d(y_i, z_i'b + o_i), for rows z_i of the design, weights w and
offsets o. With slopes s and curvatures C of d / 2, Newton's step solves Z'WCZ step = -Z'Ws by the
design's triangle, as R's glm does. A step that raises no row's deviance, however far it is
followed, proves that there is no minimum (Albert and Anderson, 1984).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._engine.kernels.numbers import TINY, Array
from .._engine.matrices import view_of
from .._fit.family import Family, Information
from .._fit.single import fit_model
from .._inputs.table import Table
from .design import ModelMatrix, deviations, inverse_of, solve
from .sample import Observations
from .subject import unpenalized

# Far enough for the fourth digit of any standard error; the second serves if rounding ends a fit.
_TOL, _ROUNDED_TOL = 1e-9, 1e-6
# Under a log link a step lowers a mean by a factor of e at most, so this spans any range of y.
_MAX_STEPS, _MAX_HALVINGS = 200, 60
# A row stands still if it moves by less than this share of the fastest, and leaves above the other.
_STILL, _LEAVING = 1e-6, 1e-3
# Newton's model of the deviance holds over a move this short on the scale of a logarithm.
_SHORT = 0.1
# A step along a separating direction multiplies a variance by e, and leaves the others as they are.
_GROWING = 1.5
_SEPARABLE = "The unpenalised fit has no finite optimum: the rows are perfectly separable"


class NoEstimate(ValueError):
    """The columns and rows leave no estimate at all."""


@dataclass(frozen=True)
class Refit:
    """Coefficients of a design, by contrast and column, and the model that gives the likelihood.

    `lost` lists the features that separate rows. Those rows are left out of `sample`, and with them
    `n_dropped` coefficients. Where they only lack some of several classes they stay, and
    `is_infinite` marks the coefficients. If the fit `is_rebased`, those rows had no feature of
    their own, and the lost ones are only aliased without them.
    """

    model: Family
    sample: Observations
    design: ModelMatrix
    coef: Array
    lost: tuple[int, ...] = ()
    n_dropped: int = 0
    is_infinite: Array | bool = False
    is_rebased: bool = False

    @cached_property
    def scores(self) -> Array:
        """The linear predictions, in the model's own form."""
        scores, offset = _by_class(self.design.times(self.coef.T)), self.sample.table.offset
        return scores if offset is None else scores + offset.reshape(scores.shape)

    @cached_property
    def rows(self) -> Information:
        # A trial step may overflow, and is then rejected.
        with np.errstate(all="ignore"):
            return self.model.information(self.scores, *self.sample.table[1:3])

    @property
    def deviance(self) -> float:
        return float(self.rows.deviance)

    @property
    def events_per_coef(self) -> float:
        """A classifier's distance from separation; a row's variance is its share of an event."""
        return float(self.sample.table.weights @ self.rows.expected.trace(0, 1, 2) / self.coef.size)

    def roots(self, curvatures: Array) -> tuple[Array, Array]:
        """Return square roots of the weighted curvatures, and the slopes in their units."""
        weights, slopes = self.sample.table.weights[:, None], self.rows.slopes
        if len(self.coef) == 1:
            roots = np.sqrt(np.maximum(weights * curvatures[:, 0], TINY))
            return roots[:, None], weights * slopes / roots
        values, vectors = np.linalg.eigh(curvatures)
        roots = np.sqrt(weights * np.maximum(values, np.finfo(float).eps ** 2))
        turned = np.einsum("iab,ia->ib", vectors, weights * slopes)
        return roots[..., None] * vectors.swapaxes(1, 2), turned / roots

    @cached_property
    def triangle(self) -> Array:
        """That of the observed curvature, for a convex deviance."""
        if (self.rows.observed == 1).all():
            return self.design.factor
        return self.design.triangle(self.roots(self.rows.observed)[0])

    def gradient(self, slopes: Array) -> Array:
        return self.design.transposed_times(self.sample.table.weights[:, None] * slopes).T.ravel()

    def step(self, slopes: Array, triangle: Array) -> Array:
        whitened = solve(triangle, self.gradient(slopes), transposed=True)
        return -solve(triangle, whitened).reshape(self.coef.shape)

    def moved(self, step: Array) -> "Refit":
        return replace(self, coef=self.coef + step)


def start(model: Family, sample: Observations, columns: Array) -> Refit:
    """Return the design at a constant mean."""
    X, y, weights, offset = sample.table
    design = ModelMatrix(X, columns, weights, model.params["fit_intercept"])
    n_contrasts = len(model.fitted["classes_"]) - 1 if model.has_classes else 1
    fit = Refit(model, sample, design, np.zeros((n_contrasts, len(design.places))))
    if model.has_ratios and not model.has_classes and y.any():
        level = np.log(np.average(y, weights=weights)) - (0 if offset is None else offset.ravel())
        return _nearest(fit, level + np.zeros(len(y)))
    return fit


def fit_columns(model: Family, sample: Observations, columns: Array) -> Refit:
    """Refit these columns without a penalty."""
    first = start(model, sample, columns)
    if not first.coef.size:
        return first
    if not model.is_glm:
        return _by_estimator(first)
    fit, is_apart = _by_newton(first, model.has_ratios)
    if is_apart is None:
        return fit
    if is_apart.all():
        raise NoEstimate(_SEPARABLE)
    # In the limit these rows say nothing, and without them a lost reference level is replaced.
    limit = fit_columns(model, sample.take(np.flatnonzero(~is_apart)), columns)
    if limit.coef.size == fit.coef.size:
        # The others pin every coefficient down, so these rows were only very remote.
        return _by_newton(fit, may_separate=False)[0]
    before, after = (deviations(*part.sample.table[::2])[columns] > 0 for part in (fit, limit))
    lost = columns[before & ~after]
    if is_rebased := not len(lost):
        lost = np.setdiff1d(fit.design.places, limit.design.places) - 1
    lost, n_dropped = np.union1d(lost, limit.lost).astype(int), fit.coef.size - limit.coef.size
    return replace(limit, lost=tuple(lost.tolist()), n_dropped=n_dropped, is_rebased=is_rebased)


def _by_class(scores: Array) -> Array:
    """Return a single contrast as a vector, and several after the zeros of the first class."""
    return scores[:, 0] if scores.shape[1] == 1 else np.pad(scores, ((0, 0), (1, 0)))


def _nearest(fit: Refit, scores: Array) -> Refit:
    """Move a fit at zero to the least-squares fit of these scores."""
    return fit.moved(fit.step(-scores[:, None], fit.design.factor))


def _by_estimator(fit: Refit) -> Refit:
    """Leave a likelihood with several maxima, and its scale, to the model's own solver."""
    X, (_, y, weights, offset) = fit.design.features(), fit.sample.table
    # The solver counts the observations that the fit can pass through.
    is_counted = (weights == fit.sample.copies).all()
    model = unpenalized(fit.model, tol=_TOL, weight_type="frequency" if is_counted else "relative")
    model, diagnostic, *_ = fit_model(model, Table(X, y, weights, offset).checked(numeric=True))
    is_close = model.fitted["status_"] == "stalled" and model.fitted["optimality_"] < _ROUNDED_TOL
    if diagnostic and model.fitted["status_"] != "converged" and not is_close:
        raise NoEstimate(f"The unpenalised fit {diagnostic.cause()}")
    scores = view_of(X).predict(model.fitted["coef_"]) + model.fitted["intercept_"]
    return _nearest(replace(fit, model=model), scores)


def _by_newton(fit: Refit, may_separate: bool) -> tuple[Refit, Array | None]:
    """Return the minimum, or the last point and a mask of the rows that are separated."""
    is_quadratic, before = not fit.model.has_ratios, np.inf
    for _ in range(_MAX_STEPS):
        try:
            step = fit.step(fit.rows.slopes, fit.triangle)
        except np.linalg.LinAlgError:
            break
        moves = fit.design.times(step.T)
        size = np.abs(moves).max()
        # Steps shrink fast until they are all rounding error.
        if (is_quadratic or size < _STILL) and (size >= before / 2 or size == 0):
            return fit, None
        if not is_quadratic and size < _TOL:
            return fit.moved(step), None
        before, trial = size, fit.moved(step)
        if may_separate and size > _SHORT:
            least, most = _margins(fit, moves / size)
            if least.min() > -_STILL and (least > _LEAVING).any():
                return fit, least > _LEAVING
            is_level = fit.deviance - trial.deviance < _TOL * fit.deviance
            if least.min() > -_STILL and most.max() > _LEAVING and is_level:
                return _with_infinities(fit, trial), None
        for _ in range(0 if is_quadratic else _MAX_HALVINGS):
            if size < _SHORT or trial.deviance <= fit.deviance:
                break
            trial, size = fit.moved(step := step / 2), size / 2
        fit = trial
    raise NoEstimate("The unpenalised fit did not converge: its columns are nearly collinear")


def _margins(fit: Refit, moves: Array) -> tuple[Array, Array]:
    """Return the least and the most that each row's outcome gains on any other, in the long run."""
    y = fit.sample.table.y
    if not fit.model.has_classes:
        margins = np.where(y == 0, -moves[:, 0], -np.abs(moves[:, 0]))
        return margins, margins
    moves, is_seen = np.pad(moves, ((0, 0), (1, 0))), y[:, None] == fit.model.fitted["classes_"]
    gains = moves[is_seen][:, None] - moves[~is_seen].reshape(len(y), -1)
    return gains.min(axis=1), gains.max(axis=1)


def _with_infinities(fit: Refit, further: Refit) -> Refit:
    """Mark the coefficients whose variance still grows, though the deviance has settled."""
    now, then = (
        (fit.design.to_given(inverse_of(at.triangle)) ** 2).sum(axis=1) for at in (fit, further)
    )
    is_infinite = then > _GROWING * now
    places = fit.design.places[is_infinite.reshape(fit.coef.shape).any(axis=0)]
    return replace(fit, lost=tuple((places[places > 0] - 1).tolist()), is_infinite=is_infinite)
