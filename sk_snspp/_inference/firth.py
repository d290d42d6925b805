"""Estimates, tests and intervals that survive separation, for logit and log links.

Firth (1993) minimises D(b) - log det I(b), for the deviance D and the information I, which always
has a finite minimum. Fixing one coefficient at c and minimising over the others raises it by
r(c)^2, and the signed root r is nearly normal (Heinze and Schemper, 2002; R's logistf). Wald's
statistic, in contrast, falls back to zero as an effect grows.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, optimize, stats
from scipy.interpolate import PchipInterpolator

from .._engine.kernels.numbers import Array
from .design import blocks, inverse_of
from .fit import NoEstimate, Refit

# A step that promises less than this leaves a root right to about four digits.
_TOL = 1e-5
_MAX_ROUNDS = 10
# The profile is traced in steps that raise the root by about this much, and grow by that at most.
_STRIDE, _MOST_GROWTH = 0.5, 2
_MAX_KNOTS = 60


class Firth(NamedTuple):
    """A point, with the penalised deviance there and the triangle of its information."""

    fit: Refit
    value: float
    triangle: Array

    @classmethod
    def at(cls, fit: Refit) -> Self:
        try:
            triangle = fit.design.triangle(fit.roots(fit.rows.expected)[0])
        except np.linalg.LinAlgError:
            return cls(fit, np.inf, np.eye(fit.coef.size))
        with np.errstate(divide="ignore", invalid="ignore"):
            return cls(fit, fit.deviance - 2 * np.log(np.abs(triangle.diagonal())).sum(), triangle)

    @property
    def covariance(self) -> Array:
        inverse = inverse_of(self.triangle)
        return inverse @ inverse.T

    def minimum(self, fixed: int | None = None) -> "Firth":
        """Descend with one coefficient `fixed`, or none.

        Under separation the penalty has most of the curvature, so Fisher's scoring would crawl.
        It only gives the units, in which BFGS learns the rest.
        """
        point = self
        for _ in range(_MAX_ROUNDS):
            basis = inverse_of(point.triangle)
            if fixed is not None:
                basis = basis @ linalg.null_space(basis[[fixed]])
            if ((point._gradient() @ basis) ** 2).sum() < _TOL:
                return point
            found = optimize.minimize(
                point._objective,
                np.zeros(basis.shape[1]),
                (basis,),
                "BFGS",
                jac=True,
                options={"gtol": _TOL**0.5 / 2, "norm": 2},
            )
            point = point._moved(basis @ found.x)
        raise NoEstimate("Firth's fit did not converge")

    def _objective(self, step: Array, basis: Array) -> tuple[float, Array]:
        """Return half the penalised deviance after a step, and its gradient."""
        point = self._moved(basis @ step)
        if not np.isfinite(point.value):
            return np.inf, np.zeros(len(step))
        return point.value / 2, point._gradient() @ basis

    def profile(self, at: int, misses: Array) -> tuple[float, Array, Array]:
        """Return a coefficient's p-value, and the ends of the intervals that miss so often."""
        estimate, needed = self.fit.coef.flat[at], stats.norm.isf(misses / 2)
        ends, root_of_zero = [], 0.0
        for sign in -1, 1:
            point, roots, distances = self, [0.0], [0.0]
            stride = _STRIDE * np.sqrt(self.covariance[at, at])
            # On the side of zero the trace goes on until it has been there.
            to_zero = max(-sign * estimate, 0)
            while roots[-1] < needed.max() or distances[-1] < to_zero:
                distance = distances[-1] + stride
                if distances[-1] < to_zero:
                    distance = min(distance, to_zero)
                length = distance - distances[-1]
                point = point._moved(sign * length * point._ridge(at)).minimum(at)
                root = np.sqrt(max(point.value - self.value, 0))
                if distance == to_zero:
                    root_of_zero = root
                if len(roots) > _MAX_KNOTS + root_of_zero + roots[-1]:
                    raise NoEstimate("Firth's profile has no end")
                # Beyond the intervals only the value at zero is wanted, so steps may be longer.
                aim = _STRIDE if root < needed.max() else root
                stride = length * aim / max(root - roots[-1], aim / _MOST_GROWTH)
                stride = max(stride, _STRIDE * np.sqrt(point.covariance[at, at]) / _MOST_GROWTH)
                roots.append(max(root, roots[-1] + _TOL))
                distances.append(distance)
            ends.append(estimate + sign * PchipInterpolator(roots, distances)(needed))
        return float(2 * stats.norm.sf(root_of_zero)), ends[0], ends[1]

    def _moved(self, step: Array) -> "Firth":
        return self.at(self.fit.moved(step.reshape(self.fit.coef.shape)))

    def _ridge(self, at: int) -> Array:
        """Return how all coefficients follow one, to first order."""
        column = self.covariance[at]
        return np.asarray(column / column[at])

    def _gradient(self) -> Array:
        """Return that of half the penalised deviance, from its slope in each row's prediction."""
        fit, inverse = self.fit, inverse_of(self.triangle)
        curvatures, slopes = fit.rows.expected, fit.rows.slopes.copy()
        ones = np.broadcast_to(np.eye(len(fit.coef)), curvatures.shape)
        for rows in blocks(len(slopes), len(fit.coef) * len(inverse)):
            whitened = fit.design.whitened(ones, inverse, rows)
            variances = whitened @ whitened.swapaxes(1, 2)
            change = variances.diagonal(0, 1, 2)
            if fit.model.has_classes:
                is_seen = fit.sample.table.y[rows, None] == fit.model.fitted["classes_"][1:]
                change = change - 2 * np.einsum("iab,ib->ia", variances, slopes[rows] + is_seen)
            else:
                change = change * (2 - fit.model.params.get("power", 1))
            slopes[rows] -= np.einsum("iab,ib->ia", curvatures[rows], change) / 2
        return fit.gradient(slopes)
