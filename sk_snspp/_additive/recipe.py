"""Which terms a model gets: lines or curves, then pairs, less those that do not help.

Finding the pairs of columns that interact, from the slopes s of an additive fit.

For centred functions a and b of two columns, Rao's score statistic of their product is

    z = sum_i w_i s_i a_i b_i / sqrt(sum_i v_i s_i^2 a_i^2 b_i^2),

where w are the rows' weights, and v is w for counts and else w^2. A pair is ranked by its largest
z^2, summed over the outputs, much as by the FAST of Lou, Caruana, Gehrke and Hooker (2013).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import special

from .._engine.kernels.numbers import TINY, Array
from .axes import Axis
from .fitting import Fits, Residuals, TermFit
from .layout import Layout
from .terms import Term, evaluate, factors_of

# The pairs that "auto" may add, and the most columns among which they are looked for.
_MOST_PAIRS, _PAIRED_COLUMNS = 12, 40
# With this many observations per column, curves cost a straight truth too little to try lines.
_AMPLE = 200
# A term is kept if its Wald statistic exceeds this, which is Akaike's price of one parameter.
_LEAST_WALD = 2.0
# The chance that a table without interactions gets a pair, which the search may still leave out.
_FALSE_ALARM = 0.05
# A pair explains about the share z^2 / n of the residuals. One with this share is worth a trial,
# even if there are too few rows for the test to vouch for it.
_PROMISING = 0.01


@dataclass
class Recipe:
    """The stages of a fit. Pairs and terms are judged on the sample `rows`."""

    fits: Fits
    layout: Layout
    rows: Array
    interactions: Any

    def fit(self) -> TermFit:
        """Run the stages that the parameters and the time allow."""
        fit = self._fit(self.layout)
        if self._may_try_lines(fit):
            straight = replace(self.layout, bending=set())
            lines = self._fit(straight)
            if not _is_better(fit, lines):
                fit, self.layout = lines, straight
        residuals = None
        if isinstance(self.interactions, str | Integral) and self.interactions:
            residuals = self._residuals(fit)
            if residuals and (paired := self._with_pairs(fit, residuals)):
                fit, residuals = paired, None
        if self.fits.is_search and (residuals := residuals or self._residuals(fit)):
            return self._pruned(fit, residuals)
        return fit

    def _say(self, terms: Sequence[Term]) -> Sequence[Term]:
        if self.fits.family.params["verbose"]:
            n_pairs = sum(len(term.axes) > 1 for term in terms)
            size = sum(term.n_functions for term in terms)
            print(f"{len(terms) - n_pairs} columns and {n_pairs} pairs, in {size} basis functions")
        return terms

    def _fit(self, layout: Layout) -> TermFit:
        terms = [*layout.mains, *layout.given_pairs(self.interactions)]
        return self.fits.fit(self._say(terms))

    def _may_try_lines(self, fit: TermFit) -> bool:
        is_scarce = self.layout.n_observations < _AMPLE * len(fit.terms)
        bends = any(term.axes[0].bends for term in fit.terms)
        return self.fits.is_search and is_scarce and bends and not self.fits.clock.expired

    def _residuals(self, fit: TermFit) -> Residuals | None:
        """Return the residuals, unless the fit has not converged or the time is up."""
        if fit.fitted["status_"] != "converged" or self.fits.clock.expired:
            return None
        # A search holds out whole rows unless their weights are declared to be counts.
        is_declared = (
            not self.fits.is_search or self.fits.family.params["weight_type"] == "frequency"
        )
        return self.fits.residuals(fit, self.rows, self.layout.are_counts and is_declared)

    def _with_pairs(self, fit: TermFit, residuals: Residuals) -> TermFit | None:
        """Return the fit with the strongest pairs, unless it is no better.

        Each fold of a search screens its own training rows. Pairs that were chosen with the
        held-out rows in view would seem to predict those, and the penalty would come out too weak.
        """
        fits, importances = self.fits, fit.importances(residuals.values, residuals.weights)
        strongest = np.argsort(-importances, kind="stable")[:_PAIRED_COLUMNS]
        axes = self.layout.pair_axes([fit.terms[at].axes[0] for at in np.sort(strongest)])
        if len(axes) < 2:
            return None
        is_automatic, screen = isinstance(self.interactions, str), PairScreen(axes, residuals)
        n_pairs = _MOST_PAIRS if is_automatic else self.interactions
        if not (final := screen.strongest(n_pairs, np.ones(len(self.rows)), is_automatic)):
            return None
        splits = fits.splits if fits.is_search else []
        shares = (split.training_share(fits.weights)[self.rows] for split in splits)
        chosen = [final, *(screen.strongest(n_pairs, share, is_automatic) for share in shares)]
        terms, allowed = list(fit.terms), [[True] * len(chosen)] * len(fit.terms)
        for pair in sorted(set.union(*chosen)):
            for term in self.layout.terms([(axes[pair[0]], axes[pair[1]])]):
                terms.append(term)
                allowed.append([pair in pairs for pairs in chosen])
        paired = fits.fit(self._say(terms), np.transpose(allowed))
        is_tried = is_automatic and fits.is_search
        if paired.fitted["status_"] != "converged" or (is_tried and not _is_better(paired, fit)):
            return None
        return paired

    def _pruned(self, fit: TermFit, residuals: Residuals) -> TermFit:
        """Refit at the same strength, without the terms f whose size is within their noise.

        Wald's statistic for a factor on f is (sum w c f^2)^2 / sum v (s f)^2, with slopes s,
        curvatures c, and the `Residuals`' weights w and v. The lasso itself drops a straight line.
        """
        values, slopes, curvatures, weights, variances = residuals
        used = [(t, table) for t, table in zip(fit.terms, fit.tables, strict=True) if table.any()]
        kept, inflation = [], len(self.fits.table.y) / len(weights)
        for term, table in used:
            f = evaluate(term.axes, table - term.mass @ table, values)
            information = weights @ (curvatures * f * f).sum(axis=1)
            noise = variances @ (slopes * f).sum(axis=1) ** 2
            is_line = len(term.axes) == 1 and term.axes[0].is_straight
            if is_line or inflation * information**2 >= _LEAST_WALD * noise:
                kept.append(term)
        if not 0 < len(kept) < len(used):
            return fit
        refit = self.fits.refit(self._say(kept), fit)
        return refit if refit.fitted["status_"] == "converged" else fit


def _is_better(richer: TermFit, simpler: TermFit) -> bool:
    """Whether a search beats a simpler one, on the folds that both have scored."""
    return bool(np.nansum(richer.scores - simpler.scores) > 0)


class PairScreen:
    """The centred functions of some axes, on the rows of some residuals."""

    def __init__(self, axes: Sequence[Axis], residuals: Residuals) -> None:
        sides = [evaluate([axis], factors_of(axis), residuals.values) for axis in axes]
        self._residuals, self._widths = residuals, np.array([side.shape[1] for side in sides])
        self._functions = np.hstack(sides)
        self._functions -= np.average(self._functions, axis=0, weights=residuals.weights)

    def strongest(self, n_pairs: int, shares: Array, are_tested: bool) -> set[tuple[int, int]]:
        """Return the places of the strongest pairs' axes, judged on these shares of the rows.

        If they `are_tested`, they must be promising, or pass Bonferroni's bound.
        """
        _, slopes, _, weights, variances = self._residuals
        weights, variances, B = shares * weights, shares * variances, self._functions
        squares, statistic = B * B, np.zeros((B.shape[1],) * 2)
        for slope in slopes.T:
            score = B.T @ (B * (weights * slope)[:, None])
            variance = squares.T @ (squares * (variances * slope**2)[:, None])
            statistic += score**2 / np.maximum(variance, TINY)
        widths, starts = self._widths, self._widths.cumsum() - self._widths
        first, second = np.triu_indices(len(widths), 1)
        largest = np.maximum.reduceat(np.maximum.reduceat(statistic, starts), starts, axis=1)
        largest = largest[first, second]
        order = np.argsort(-largest, kind="stable")
        if are_tested:
            chance = special.chdtrc(max(slopes.shape[1] - 1, 1), largest)
            passes = chance * widths[first] * widths[second] * len(first) < _FALSE_ALARM
            is_promising = largest * variances.sum() > _PROMISING * weights.sum() ** 2
            order = order[(passes | is_promising)[order]]
        return {(int(first[at]), int(second[at])) for at in order[:n_pairs]}
