"""Choosing each term's ridge penalties by marginal likelihood.

About a fit, the loss is taken to be quadratic, with a curvature h per row and a dispersion phi. A
term is F c at its nodes, and the coefficients of its component g have the prior N(0, v_g). With
the other terms fixed, and F scaled by the roots of the v, the posterior of c has

    precision I + F' H' diag(h) H F / phi = S^-1,    mean c = S F' H' r / phi,

for the partial residuals r. With E = I - S, the marginal likelihood's slope in log v_g is half the
sum over g of c^2 - diag(E), and the sum of diag(E^2) bounds its information. Fisher's scoring takes
their ratio as its step; compare Wood and Fasiolo (2017). The terms take turns, as in backfitting.
Several classes share h and the variances.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._engine.kernels.numbers import TINY, Array
from .._engine.matrices.basis import Block
from .terms import Axes, Basis, Values, hats

# A variance changes by at most this factor in a step. The least is in units of phi / sum(h), which
# is the variance of a mean.
_MOST_CHANGE, _LEAST_VARIANCE = 10, 1e-3
# The steps that a term takes in its turn.
_N_STEPS = 3
# A basis leaves out its weakest directions, for as long as that costs less deviance than this.
_LEAST_SIGNAL = 0.05
# A gain in log-likelihood of this share of the deviance is not worth the time of a finer pair.
_SLIGHT = 5e-4
# The steps end at one that promises less deviance than this.
_SETTLED = 0.5
# A first variance is this many times that of a mean, which the rows can tell from zero.
_FIRST = 3
# A variance below this share of the largest is rounding.
_ROUNDING = 1e-13


class Residuals(NamedTuple):
    """Some rows at a fit.

    Attributes
    ----------
    slopes, curvatures
        By row and output, weighted.
    weights, copies
        The rows' weights, and the independent observations that each row holds.
    least_dispersion
        What phi is at least, however closely the rows are fitted.
    deviance
        Twice the sum of the losses.
    """

    values: Values
    slopes: Array
    curvatures: Array
    weights: Array
    copies: Array
    least_dispersion: float
    deviance: float

    @property
    def n_rows(self) -> float:
        """The observations of equal weight that the rows are worth."""
        return float(self.weights.sum() ** 2 / (self.weights**2 / self.copies).sum())

    @property
    def n_contrasts(self) -> int:
        return max(self.slopes.shape[1] - 1, 1)

    @property
    def curvature(self) -> Array:
        """Each row's mean over the contrasts."""
        return np.asarray(self.curvatures.sum(axis=1) / self.n_contrasts)


@dataclass
class Smoother:
    """The quadratic loss, and the smooth terms that share it."""

    start: Residuals
    terms: list["Smooth"] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.slopes, self.curvature = self.start.slopes.copy(), self.start.curvature
        self.phi = self.first_phi = self._dispersion()
        self.slight = _SLIGHT * min(self.start.deviance / self.phi, self.start.n_rows)

    def _dispersion(self) -> float:
        """Return the slopes' variance over their curvature, allowing for what was fitted."""
        n_rows, copies, least = self.start.n_rows, self.start.copies, self.start.least_dispersion
        n_free = max(n_rows - 1 - sum(term.freedom for term in self.terms), n_rows / 10)
        ratio = (self.slopes**2).sum(axis=1) @ (1 / copies) / self.start.curvatures.sum()
        return max(float(ratio * n_rows / n_free), least, TINY)

    @property
    def noise(self) -> float:
        """The variance of a mean."""
        return self.phi / float(self.curvature.sum())

    def move(self, term: "Smooth", table: Array) -> None:
        self.slopes += self.curvature[:, None] * (term.H @ (table - term.table))
        self.slopes -= np.outer(self.curvature, self.slopes.sum(axis=0) / self.curvature.sum())
        term.table = table

    def refit(self, term: "Smooth") -> None:
        target = term.gram @ term.table - term.H.T @ self.slopes
        self.move(term, term.fit(target, self))

    def sweep(self) -> None:
        for term in self.terms:
            self.refit(term)
        self.phi = self._dispersion()

    def remove(self, terms: Iterable["Smooth"]) -> None:
        for term in list(terms):
            self.move(term, 0 * term.table)
            self.terms.remove(term)


class Smooth:
    """A term with a value per level, all of one variance.

    Attributes
    ----------
    table
        Its values at the nodes, by output.
    freedom, n_tuned
        Its effective degrees of freedom, and the effective number of its variances.
    gain
        What it adds to the log marginal likelihood.
    """

    def __init__(self, axes: Axes, smoother: Smoother, table: Array | None = None) -> None:
        self.axes, self.H = axes, hats(axes, smoother.start.values)
        self.gram = self.H.T @ (self.H * smoother.curvature[:, None]).tocsr()
        self.mass = self.gram.sum(axis=1) / smoother.curvature.sum()
        shape = len(self.mass), smoother.slopes.shape[1]
        self.table = np.zeros(shape) if table is None else table - self.mass @ table
        self.freedom = self.n_tuned = self.gain = 0.0
        self._first = _FIRST * smoother.noise + float(self.mass @ (self.table**2).mean(axis=1))
        self._variances, self._groups = np.array([self._first]), np.zeros(shape[0] - 1, int)

    def _posterior(self, deviations: Array, target: Array, phi: float) -> tuple[Array, ...]:
        """Return c, the diagonals of E and E^2, and the log determinant of the precision."""
        precision = 1 + deviations**2 * self.gram.diagonal()[:-1] / phi
        E = 1 - 1 / precision
        return target / precision[:, None], E, E**2, np.log(precision).sum()

    def _project(self, target: Array) -> Array:
        return target[:-1]

    def _expand(self, coef: Array) -> Array:
        return np.pad(coef, ((0, 1), (0, 0)))

    def fit(self, target: Array, smoother: Smoother) -> Array:
        """Improve the variances, given H' r, and return the table of the posterior mean."""
        phi, k, groups = smoother.phi, smoother.start.n_contrasts, self._groups
        projected = self._project(target) / phi
        for step in range(_N_STEPS + 1):
            deviations = np.sqrt(self._variances)[groups]
            scaled = deviations[:, None] * projected
            coef, E, squares, log_determinant = self._posterior(deviations, scaled, phi)
            slope = np.bincount(groups, (coef**2).sum(axis=1) - k * E)
            change = 1 + slope / np.maximum(k * np.bincount(groups, squares), TINY)
            least = _LEAST_VARIANCE * smoother.noise
            better = (self._variances * change.clip(1 / _MOST_CHANGE, _MOST_CHANGE)).clip(least)
            if step == _N_STEPS or slope @ (better / self._variances - 1) < _SETTLED:
                break
            self._variances = better
        self.freedom, self.n_tuned = float(E.sum()), float(np.bincount(groups, E).clip(max=1).sum())
        self.gain = float(np.vdot(coef, scaled) - k * log_determinant) / 2
        return self._expand(deviations[:, None] * coef)

    def basis(self, phi: float, extra: float = 0) -> tuple[Basis, Array]:
        """Return functions with the prior N(0, I), and the prior variance that they leave out.

        `extra` is added to the variance of each component.
        """
        size, variance = len(self.mass), self._variances.item() + extra
        size_kept = (size - 1) * (variance * self.gram.diagonal().max() > _LEAST_SIGNAL * phi)
        dummies = sparse.eye_array(size, size_kept, format="csr") * variance**0.5
        left_out = variance * (np.arange(size) >= size_kept)
        return Basis(self.axes, Block(dummies, 1, np.ones(size_kept))), left_out


class Composite(Smooth):
    """A term with several components. A pair takes on finer ones while the last is of use."""

    # The functions beyond which a pair gets no further component; its time is cubic in them.
    _most_functions = 600

    def __init__(
        self,
        axes: Axes,
        smoother: Smoother,
        components: Callable[[Any], Iterator[Array]],
        table: Array | None = None,
    ) -> None:
        super().__init__(axes, smoother, table)
        self._functions, self._variances = np.zeros((len(self.mass), 0)), np.zeros(0)
        self._groups, self._may_grow, self._slight = np.zeros(0, int), True, smoother.slight
        self._components = components(self.gram)
        while self._grow(self._first / 2) and len(axes) == 1:
            pass

    @property
    def is_empty(self) -> bool:
        return not len(self._groups)

    def _grow(self, variance: float) -> bool:
        """Add the next component that varies, scaled to a total variance of one on the rows."""
        for functions in self._components:
            functions = functions - self.mass @ functions
            total = np.vdot(functions, self.gram @ functions) / self.gram.sum()
            if total > _ROUNDING * max(np.abs(functions).max(initial=0) ** 2, _ROUNDING):
                self._functions = np.hstack([self._functions, functions / np.sqrt(total)])
                self._groups = np.append(self._groups, [len(self._variances)] * functions.shape[1])
                self._variances = np.append(self._variances, variance)
                self._hessian = self._functions.T @ (self.gram @ self._functions)
                return True
        return False

    def _posterior(self, deviations: Array, target: Array, phi: float) -> tuple[Array, ...]:
        precision = deviations[:, None] * self._hessian * (deviations / phi)
        precision.flat[:: len(precision) + 1] += 1 + _ROUNDING * precision.diagonal().max()
        root = linalg.cholesky(precision.T, overwrite_a=True, check_finite=False)
        log_determinant = 2 * np.log(root.diagonal()).sum()
        upper = linalg.lapack.dpotri(root, overwrite_c=True)[0]
        S = upper + np.triu(upper, 1).T
        coef, E = S @ target, 1 - S.diagonal()
        S.flat[:: len(S) + 1] = E
        return coef, E, np.einsum("ij,ij->i", S, S), log_determinant

    def _project(self, target: Array) -> Array:
        return np.asarray(self._functions.T @ target)

    def _expand(self, coef: Array) -> Array:
        return np.asarray(self._functions @ coef)

    def fit(self, target: Array, smoother: Smoother) -> Array:
        table, gains = super().fit(target, smoother), [-np.inf] * 2
        while self._may_grow and len(self._groups) < self._most_functions:
            gains.append(self.gain)
            # One octave may be idle between two that are not.
            self._may_grow = gains[-1] - gains[-3] > 1 + smoother.slight
            if not (self._may_grow and self._grow(self._variances[-1] / 4 + smoother.noise)):
                break
            table = super().fit(target, smoother)
        return table

    def basis(self, phi: float, extra: float = 0) -> tuple[Basis, Array]:
        deviations = np.sqrt(self._variances + extra)[self._groups]
        hessian = deviations[:, None] * self._hessian * deviations
        signals, directions = np.linalg.eigh(hessian)
        # Leaving out a direction of signal s costs s^2 / (1 + s) in deviance.
        ratios = signals.clip(0) / phi
        is_kept = (ratios**2 / (1 + ratios)).cumsum() > _LEAST_SIGNAL + self._slight * (
            len(self.axes) > 1
        )
        functions = self._functions * deviations
        table = functions @ directions[:, is_kept]
        left_out = np.maximum((functions**2).sum(axis=1) - (table**2).sum(axis=1), 0)
        sharpness = signals[is_kept] / self.gram.sum() / (self.mass @ table**2)
        n_slots = self.H.nnz // self.H.shape[0]
        return Basis(self.axes, Block(table, n_slots, sharpness)), left_out
