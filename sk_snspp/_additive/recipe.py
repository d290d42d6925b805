"""The stages of a fit.

A lasso chooses the columns, and is the better model where effects are sparse or have thresholds. A
ridge on those columns and their pairs is the better one where effects are smooth. The model is the
blend of the two that has the least held-out loss (Breiman, 1996).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._engine.kernels.numbers import Array
from .._fit.single import Fit
from .._selection.search import typical_of_folds
from .axes import Axis
from .bands import variances
from .fitting import Fits, Sum, TermFit
from .layout import Layout
from .pairs import PairScreen
from .priors import curve_components, surface_components
from .smoothing import Composite, Smooth, Smoother
from .terms import Axes, Key, Term, evaluate, key_of

# The pairs that "auto" may add, and the most columns among which they are looked for.
_MOST_PAIRS, _PAIRED_COLUMNS = 16, 40
# Pairs are ranked this often, since the strongest hide others. A round ends at this many failures.
_N_ROUNDS, _MOST_FAILURES = 2, 10
# A term must raise the log marginal likelihood by this much, if there are this many rows per term.
# With fewer, many weak effects together predict better than none.
_LEAST_GAIN, _AMPLE = 2, 100
# The blend goes half way from the mean to the best share if the models differ by this chi-squared.
_VAGUE = 40
_NORMAL_QUANTILE = 1.96


class Outcome(NamedTuple):
    """Centred terms and their intercept, and the lasso's fit with the attributes of the blend."""

    intercept: Array
    terms: list[Term]
    linear: Fit


@dataclass
class Recipe:
    """Runs the stages that the parameters and the time allow; it smooths on the sample `rows`."""

    fits: Fits
    layout: Layout
    rows: Array
    interactions: Any

    def fit(self) -> Outcome:
        named = self.layout.given_pairs(self.interactions)
        lasso = self.fits.lasso(self.layout.bases)
        if not lasso.has_converged or self.fits.clock.expired:
            return self._outcome(lasso.sum, lasso.linear, {}, _calibration(lasso))
        smoother = self._smoothed(lasso, named)
        if self.fits.is_search and smoother.start.n_rows >= _AMPLE * len(lasso.sum.terms):
            lasso = self._pruned(lasso, smoother)
        model, centers = lasso.sum, Sum.of(0, ((t.axes, t.table) for t in smoother.terms))
        calibration = _calibration(lasso)
        if ridge := self._ridge(lasso, smoother):
            share = self._share(lasso, ridge, smoother) if self.fits.is_search else 1.0
            model = model.blend(ridge.sum, share)
            calibration += share * (_calibration(ridge, smoother) - calibration)
            centers.terms.update(item for item in ridge.sum.terms.items() if self._is_free(item[0]))
            for name in {"scale_", "df_"} & lasso.fitted.keys():
                lasso.fitted[name] += share * (ridge.fitted[name] - lasso.fitted[name])
            if "dual_gap_" in ridge.fitted:
                lasso.fitted["dual_gap_"] = max(
                    lasso.fitted["dual_gap_"], ridge.fitted["dual_gap_"]
                )
        is_late = lasso.linear.is_late or self.fits.clock.expired
        reaches = {} if is_late else self._reaches(model, centers, lasso, smoother)
        return self._outcome(model, lasso.linear._replace(is_late=is_late), reaches, calibration)

    @property
    def _inflation(self) -> float:
        """All observations over those of the sample."""
        return self.layout.n_observations / float(self.layout.counts[self.rows].sum())

    def _smoothed(self, lasso: TermFit, named: list[Axes]) -> Smoother:
        """Choose the variances of the lasso's terms, of the next columns, and of their pairs."""
        smoother = Smoother(self.fits.residuals(lasso.linear.family, lasso.sum, self.rows))
        values, used = smoother.start.values, lasso.sum.terms
        sizes = {key: np.abs(evaluate(*term, values)).mean() for key, term in used.items()}
        axes = {basis.axes[0].key: basis.axes[0] for basis in self.layout.bases}
        ranked = sorted(axes.values(), key=lambda axis: -sizes.get((axis.key,), 0))
        for axis in ranked[: max(len(used), _PAIRED_COLUMNS)]:
            smoother.terms += self._mains(axis, smoother, used.get((axis.key,), (None, None))[1])
        smoother.sweep()
        for pair in named:
            self._try(pair, smoother, -np.inf)
        if isinstance(self.interactions, str | Integral) and self.interactions:
            self._add_pairs(self.layout.pair_axes(ranked[:_PAIRED_COLUMNS]), smoother)
        smoother.sweep()
        smoother.sweep()
        return smoother

    def _mains(self, axis: Axis, smoother: Smoother, table: Array | None) -> Iterator[Smooth]:
        if axis.knots is None:
            yield Smooth((axis,), smoother, table)
            table = None
        components = partial(curve_components, axis, self.layout.columns[axis.column].ranks)
        if not (curve := Composite((axis,), smoother, components, table)).is_empty:
            yield curve

    def _add_pairs(self, axes: list[Axis], smoother: Smoother) -> None:
        if len(axes) < 2:
            return
        screen, is_automatic = PairScreen(axes, smoother.start), isinstance(self.interactions, str)
        # The price of a choice among m pairs is log(m) / 2, as in Chen and Chen's extended BIC.
        least = (
            np.log(len(axes) * (len(axes) - 1) / 2) / 2 + 2 * smoother.slight
            if is_automatic
            else -np.inf
        )
        most, taken = _MOST_PAIRS if is_automatic else self.interactions, set[Key]()
        for count in range(1, _N_ROUNDS + 1):
            n_failures, n_before = 0, len(taken)
            for pair in screen.ranked(smoother.slopes):
                is_full = len(taken) >= most * count / _N_ROUNDS
                if is_full or n_failures == _MOST_FAILURES or self.fits.clock.expired:
                    break
                if key_of(pair) not in taken:
                    is_kept = self._try(self.layout.fitting(pair), smoother, least)
                    n_failures += not is_kept
                    taken |= {key_of(pair)} if is_kept else set()
            if len(taken) == n_before:
                return
            smoother.sweep()

    def _try(self, pair: Axes, smoother: Smoother, least_gain: float) -> bool:
        if (term := Composite(pair, smoother, partial(surface_components, pair))).is_empty:
            return False
        smoother.terms.append(term)
        smoother.refit(term)
        smoother.remove([term] if term.gain < least_gain else [])
        return bool(term.gain >= least_gain)

    def _pruned(self, lasso: TermFit, smoother: Smoother) -> TermFit:
        """Drop from both models the terms whose size is within their noise."""
        kept = {key_of(term.axes) for term in smoother.terms if term.gain >= _LEAST_GAIN}
        # The lasso itself drops a straight line.
        kept |= {key for key, (axes, _) in lasso.sum.terms.items() if axes[0].is_straight}
        bases = [basis for basis in self.layout.bases if key_of(basis.axes) in kept]
        if bases and lasso.sum.terms.keys() - kept:
            refit = self.fits.lasso(bases, lasso)
            lasso = refit if refit.has_converged else lasso
        kept |= lasso.sum.terms.keys()
        smoother.remove(
            t for t in smoother.terms if len(t.axes) == 1 and key_of(t.axes) not in kept
        )
        return lasso

    def _is_free(self, key: Key) -> bool:
        """Whether the ridge fits a term; else it keeps the lasso's, with its signs or its alpha."""
        return len(key) > 1 or (self.fits.is_search and key[0][0] not in self.layout.signs)

    def _ridge(self, lasso: TermFit, smoother: Smoother) -> TermFit | None:
        free = [term for term in smoother.terms if self._is_free(key_of(term.axes))]
        is_plain = not self.layout.bending and all(len(term.axes) == 1 for term in free)
        bases = [] if is_plain else [term.basis(smoother.phi / self._inflation)[0] for term in free]
        if (
            not (bases := [basis for basis in bases if basis.n_functions])
            or self.fits.clock.expired
        ):
            return None
        held = Sum.of(
            0 * lasso.sum.intercept, (t for k, t in lasso.sum.terms.items() if not self._is_free(k))
        )
        ridge = self.fits.ridge(bases, self._ridge_alpha(lasso, smoother), held)
        return ridge if ridge.has_converged and not ridge.linear.is_late else None

    def _ridge_alpha(self, lasso: TermFit, smoother: Smoother) -> float:
        """Return the strength under which the bases' coefficients have the prior N(0, 1)."""
        weight = smoother.start.weights.sum() * self._inflation
        return float(smoother.phi / weight / lasso.linear.family.plain_loss().quadratic_factor)

    def _share(self, lasso: TermFit, ridge: TermFit, smoother: Smoother) -> float:
        """Return the ridge's share w in the blend.

        If D is the divergence between the models, the blend's loss is their mean loss less
        w (1 - w) D. That is least at w = 1/2 + (the ridge's advantage) / 2D.
        """
        values, weights = smoother.start.values, smoother.start.weights
        change = ridge.sum.at(values, len(weights)) - lasso.sum.at(values, len(weights))
        change -= change.mean(axis=1, keepdims=True) * (change.shape[1] > 1)
        advantage = np.nanmean(ridge.linear.likelihoods - lasso.linear.likelihoods)
        phi = smoother.phi
        if not self.fits.family.has_classes:
            # A regressor's likelihood is -log(loss) / 2; the ridge's held-out loss is the unit.
            phi = max(phi, smoother.first_phi * np.exp(-2 * advantage))
            advantage = np.expm1(2 * advantage) / 2
        chi_squared = float(np.vdot(smoother.start.curvatures, change**2)) / phi
        advantage *= smoother.start.n_rows
        # The ridge's variances were chosen with the held-out rows in view; this is Akaike's price.
        # Rows that depend in sets of c raise it c-fold, and call for about c^2 times the penalty.
        dependence = np.sqrt(ridge.fitted["alpha_"] / self._ridge_alpha(lasso, smoother))
        advantage -= dependence * sum(term.n_tuned for term in smoother.terms)
        return float(np.clip(0.5 + advantage / (chi_squared + _VAGUE), 0, 1))

    def _reaches(
        self, model: Sum, centers: Sum, lasso: TermFit, smoother: Smoother
    ) -> dict[Key, Array]:
        """Return half the width of each band, which allows for a term's distance from the ridge."""
        terms, phi = (
            [t for t in smoother.terms if key_of(t.axes) in model.terms],
            smoother.phi / self._inflation,
        )
        if not terms:
            return {}
        # A component that seems absent may be as large as the rows could fail to show.
        bases, left_out = zip(
            *(t.basis(phi, smoother.noise / self._inflation) for t in terms), strict=True
        )
        found = variances(bases, self.fits.residuals(lasso.linear.family, model, self.rows), phi)
        parts = zip(terms, found, left_out, strict=True)
        total = Sum.of(0, ((term.axes, each + rest[:, None]) for term, each, rest in parts))
        reaches = {}
        for key, (axes, variance) in total.terms.items():
            distance = self._centered(
                axes, model.terms[key][1] - centers.terms.get(key, (axes, 0))[1]
            ).table
            reaches[key] = _NORMAL_QUANTILE * np.sqrt(variance + distance**2)
        return reaches

    def _centered(self, axes: Axes, table: Array) -> Term:
        """Centre a term on the rows, and over the classes, whose common part is idle."""
        mass = self.layout.mass(axes)
        table = table - table.mean(axis=1, keepdims=True) * (table.shape[1] > 1)
        return Term(axes, table - mass @ table, mass)

    def _outcome(
        self, model: Sum, linear: Fit, reaches: dict[Key, Array], calibration: Array
    ) -> Outcome:
        intercept, terms = model.intercept.astype(float), []
        for key in sorted(model.terms, key=lambda key: (len(key), key)):
            axes, table = model.terms[key]
            term = self._centered(axes, table)
            intercept = intercept + term.mass @ table
            if len(axes) > 1 and not any(axis.is_straight for axis in axes):
                # Where no row lies, a surface stays within the values that it has elsewhere.
                seen = term.table[term.mass > 0]
                term = term._replace(table=term.table.clip(seen.min(axis=0), seen.max(axis=0)))
            terms.append(term._replace(reach=reaches.get(key)))
        if not self.fits.family.has_classes:
            linear.family.fitted["_noise"] = self.fits.noise(
                linear.family, model, self.rows, *calibration
            )
        return Outcome(intercept, terms, linear)


def _calibration(fit: TermFit, smoother: Smoother | None = None) -> Array:
    """Return the lasso's or the ridge's degrees of freedom, and any held-out log-likelihood."""
    held_out = np.array(typical_of_folds(fit.linear.likelihoods), float)
    if smoother is None:
        return np.array([1 + np.count_nonzero(fit.fitted["coef_"]), held_out])
    n_tuned, freedom = np.sum([(term.n_tuned, term.freedom) for term in smoother.terms], axis=0)
    # The terms' degrees of freedom overlap, so on few rows their sum can exceed the rows.
    freedom = min(1 + freedom + n_tuned, smoother.start.n_rows / 2)
    return np.array([freedom, held_out - n_tuned / smoother.start.n_rows])
