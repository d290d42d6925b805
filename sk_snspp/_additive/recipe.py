"""Which terms a model gets: lines or curves, then pairs, less those that do not help."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._engine.runtime.numbers import Array
from .fitting import Fit, Fits, Residuals
from .layout import Layout
from .pairs import ranked_pairs
from .terms import Term, evaluate

# The pairs that "auto" may add, and the most columns among which they are looked for.
_MOST_PAIRS, _PAIRED_COLUMNS = 12, 40
# With this many observations per column, curves cost a straight truth too little to try lines.
_AMPLE = 200
# A term is kept if its Wald statistic exceeds this, which is Akaike's price of one parameter.
_LEAST_WALD = 2.0


@dataclass
class Recipe:
    """The stages of a fit. Pairs and terms are judged on the sample `rows`."""

    fits: Fits
    layout: Layout
    rows: Array
    interactions: Any

    def fit(self) -> Fit:
        """Run the stages that the parameters and the time allow."""
        fit = self._fit(self.layout)
        if self._may_try_lines(fit):
            straight = self.layout._replace(bending=set())
            lines = self._fit(straight)
            if not _is_better(fit, lines):
                fit, self.layout = lines, straight
        if isinstance(self.interactions, str | Integral) and self.interactions:
            fit = self._with_pairs(fit)
        return self._pruned(fit) if self.fits.alpha is None else fit

    def _say(self, terms: Sequence[Term]) -> Sequence[Term]:
        if self.fits.search.verbose:
            n_pairs = sum(len(term.axes) > 1 for term in terms)
            size = sum(term.n_functions for term in terms)
            print(f"{len(terms) - n_pairs} columns and {n_pairs} pairs, in {size} basis functions")
        return terms

    def _fit(self, layout: Layout) -> Fit:
        terms = [*layout.main_terms(), *layout.given_pairs(self.interactions)]
        return self.fits.fit(self._say(terms))

    def _may_try_lines(self, fit: Fit) -> bool:
        is_scarce = self.layout.n_observations < _AMPLE * len(fit.terms)
        bends = any(term.axes[0].bends for term in fit.terms)
        return self.fits.alpha is None and is_scarce and bends and self.fits.time_left > 0

    def _residuals(self, fit: Fit) -> Residuals | None:
        """Return the residuals, unless the fit has not converged or the time is up."""
        if fit.model.status_ != "converged" or self.fits.time_left <= 0:
            return None
        # A search holds out whole rows unless their weights are declared to be counts.
        is_declared = self.fits.alpha is not None or self.fits.search.weight_type == "frequency"
        return self.fits.residuals(fit, self.rows, self.layout.are_counts and is_declared)

    def _with_pairs(self, fit: Fit) -> Fit:
        if len(fit.terms) < 2 or not (residuals := self._residuals(fit)):
            return fit
        values, slopes, _, weights, variances = residuals
        strongest = np.argsort(-fit.importances(values, weights), kind="stable")[:_PAIRED_COLUMNS]
        axes = self.layout.pair_axes([fit.terms[at].axes[0] for at in np.sort(strongest)])
        ranked = ranked_pairs(axes, values, slopes, weights, variances) if len(axes) > 1 else []
        is_automatic = isinstance(self.interactions, str)
        pairs = [(a, b) for a, b, passes in ranked if passes or not is_automatic]
        terms = self.layout.terms(pairs[: _MOST_PAIRS if is_automatic else self.interactions])
        if not terms:
            return fit
        paired = self.fits.fit(self._say([*fit.terms, *terms]))
        if paired.model.status_ != "converged":
            return fit
        if is_automatic and self.fits.alpha is None and not _is_better(paired, fit):
            return fit
        return paired

    def _pruned(self, fit: Fit) -> Fit:
        """Refit at the same strength, without the terms f whose size is within their noise.

        Wald's statistic for a factor on f is (sum w c f^2)^2 / sum v (s f)^2, with slopes s,
        curvatures c, and the `Residuals`' weights w and v. The lasso itself drops a straight line.
        """
        if not (residuals := self._residuals(fit)):
            return fit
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
        refit = self.fits.fit(self._say(kept), fit)
        if refit.model.status_ != "converged":
            return fit
        if hasattr(fit.model, "inlier_mask_"):
            refit.model.inlier_mask_ = fit.model.inlier_mask_
        return refit._replace(verdict=fit.verdict)


def _is_better(richer: Fit, simpler: Fit) -> bool:
    """Whether a search beats a simpler one, on the folds that both have scored."""
    return bool(np.nansum(richer.scores - simpler.scores) > 0)
