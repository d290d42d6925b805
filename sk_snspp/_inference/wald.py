"""Wald's intervals and tests for linear functions L b of a fit's coefficients.

With R'R for the information, the covariance of b is R^-1 M R^-T. Under the model's own variance M
is the dispersion, which is Pearson's statistic over the residual degrees of freedom where the model
has one (McCullagh and Nelder, 1989); else M is the sandwich's. One function gets Student's law, and
q of them together Hotelling's: (v - q + 1) / (v q) times the statistic is F(q, v - q + 1).
"""

from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special, stats

from .._engine.kernels.numbers import TINY, Array
from .design import inverse_of
from .fit import NoEstimate, Refit
from .sandwich import Sandwich, TwoWay

# Where a loss is flat or concave, a row counts in the leverages with this share of its expected
# curvature. Any small share gives the same result.
_LEAST_CURVATURE = 1e-3
# A contrast rests on a cluster that is fitted exactly if more than this share of its variance does.
_BLIND = 1e-6


class Estimates(NamedTuple):
    """Estimates, with NaN where nothing can be said, and Student's law for their errors."""

    estimate: Array
    std_error: Array
    df: Array

    @property
    def p_value(self) -> Array:
        # An exact fit has no error.
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(2 * special.stdtr(self.df, -np.abs(self.estimate) / self.std_error))

    def ends(self, miss: Any) -> tuple[Array, Array]:
        """Return the ends of the intervals that miss this often."""
        reach = self.std_error * stats.t.isf(miss / 2, self.df)
        return self.estimate - reach, self.estimate + reach


class Wald:
    """The uncertainty of a fit, by the sandwich if `robust` and else by the model's variance."""

    def __init__(self, fit: Refit, robust: bool, is_jackknife: bool = False) -> None:
        self.fit, design, sample, rows = fit, fit.design, fit.sample, fit.rows
        self.n_free = sample.size - len(design.places)
        needs_residuals = robust or fit.model.has_dispersion or not fit.model.is_glm
        if self.n_free < needs_residuals or not fit.coef.size:
            raise NoEstimate(
                f"{len(design.places)} coefficients cannot be estimated from {sample.size:g} rows"
            )
        roots, residuals = fit.roots(rows.expected)
        self.pearson = float((residuals**2).mean(axis=1).sum() / max(self.n_free, 1))
        # Without the model's variance, only a GLM's expected curvature can be trusted.
        is_observed = robust and not fit.model.is_glm
        if is_observed:
            roots, residuals = fit.roots(
                np.maximum(rows.observed, _LEAST_CURVATURE * rows.expected)
            )
        self._bread = inverse_of(
            fit.triangle if rows.observed is rows.expected else design.triangle(roots)
        )
        self._sandwich: Sandwich | TwoWay | None = None
        if robust:
            way = partial(Sandwich, design, roots, self._bread, residuals, sample.copies)
            power = 2 if is_jackknife or sample.needs_hc3(fit.model) else 1
            self._sandwich = way(sample.clusters, power)
            if sample.crossed is not None:
                self._sandwich = TwoWay(self._sandwich, way(sample.crossed, power))
            self._meat, self._blind = self._sandwich.meat(self.pearson)
        if is_observed:
            hessian = design.gram(sample.table.weights[:, None, None] * rows.observed)
            self._bread = self._bread @ np.linalg.inv(self._bread.T @ hessian @ self._bread)

    @property
    def dispersion(self) -> float:
        """The factor on the inverse of the expected information."""
        if not self.fit.model.is_glm:
            return self.fit.sample.size / self.n_free
        return self.pearson if self.fit.model.has_dispersion else 1.0

    @property
    def overdispersion(self) -> float:
        """Pearson's statistic over what the model's own errors assume."""
        return self.pearson / self.dispersion if self.fit.model.is_glm and self.dispersion else 1.0

    @cached_property
    def _given(self) -> Array:
        """The coefficients of the given columns, as contrasts of R b."""
        return self.fit.design.to_given(self._bread)

    @cached_property
    def values(self) -> Array:
        coef = self.fit.design.to_given(self.fit.coef.ravel())
        return np.where(self.fit.is_infinite, np.nan, coef)

    @cached_property
    def coefs(self) -> Estimates:
        """The coefficients of the given columns, contrast after contrast."""
        return self._estimates(self.values, self._given)

    def of(self, members: Array) -> Estimates:
        """Return some of `coefs`, without the cost of the others."""
        return self._estimates(self.values[members], self._given[members])

    def combination(self, members: Array, weights: Array) -> Estimates:
        """Return a weighted sum of some of `coefs`."""
        return self._estimates(
            weights[None] @ self.values[members], weights[None] @ self._given[members]
        )

    @property
    def std_errors(self) -> Array:
        """Those of `coefs`, without the cost of their degrees of freedom."""
        return self._std_errors(self.values, self._given)

    def predictions(self, Z: Array) -> Estimates:
        """Return the linear predictions for rows of the design, without offsets."""
        return self._estimates(Z @ self.fit.coef[0], np.nan_to_num(Z) @ self._bread)

    def covariance(self, members: Array) -> Array:
        given, is_known = self._given[members], np.isfinite(self.coefs.std_error[members])
        return np.where(is_known & is_known[:, None], self._times_meat(given) @ given.T, np.nan)

    def joint_test(self, members: Array) -> tuple[float, float, float]:
        """Return Wald's statistic for some of `coefs` being zero, its p-value and F's last df."""
        q, found = len(members), Estimates(*(values[members] for values in self.coefs))
        if not (q and (found.std_error > 0).all()):
            return np.nan, np.nan, np.nan
        ratios = found.estimate / found.std_error
        if q == 1:
            return ratios.item() ** 2, found.p_value.item(), found.df.item()
        df = residual_df = found.df[0]
        if self._sandwich:
            df = self._sandwich.freedom(self._given[None, members], self.n_free).item()
            residual_df = df - q + 1
        correlation = self.covariance(members) / np.outer(found.std_error, found.std_error)
        if residual_df <= 0 or np.linalg.matrix_rank(correlation, hermitian=True) < q:
            return np.nan, np.nan, np.nan
        statistic = float(ratios @ np.linalg.solve(correlation, ratios))
        if df == np.inf:
            return statistic, float(stats.chi2.sf(statistic, q)), df
        return (
            statistic,
            float(stats.f.sf(statistic * residual_df / df / q, q, residual_df)),
            residual_df,
        )

    def _times_meat(self, contrasts: Array) -> Array:
        return contrasts @ self._meat if self._sandwich else contrasts * self.dispersion

    def _std_errors(self, values: Array, contrasts: Array) -> Array:
        is_unknown = np.isnan(values)
        if self._sandwich and len(self._blind):
            unseen = ((contrasts @ self._blind.T) ** 2).sum(axis=1)
            is_unknown |= unseen > _BLIND * (contrasts**2).sum(axis=1)
        variances = np.einsum("jp,jp->j", self._times_meat(contrasts), contrasts)
        return np.where(is_unknown, np.nan, np.sqrt(np.abs(variances)))

    def _estimates(self, values: Array, contrasts: Array) -> Estimates:
        errors = self._std_errors(values, contrasts)
        df: Any = self.n_free
        if self._sandwich:
            lengths = np.maximum(np.linalg.norm(contrasts, axis=1), TINY)
            df = self._sandwich.freedom((contrasts / lengths[:, None])[:, None], self.n_free)
        elif self.fit.model.is_glm and not self.fit.model.has_dispersion:
            df = np.inf
        return Estimates(values, errors, np.where(np.isnan(errors), np.nan, df))


class Findings(NamedTuple):
    """Arrays by contrast and column, the intercept first; NaN where nothing can be said.

    For several levels, the intervals' ends go by level first.
    """

    estimate: Array
    std_error: Array
    lower: Array
    upper: Array
    p_value: Array
    df: Array

    @classmethod
    def of(cls, fit: Refit, found: Estimates, miss: float | Array) -> Self:
        """Give a fit's estimates their places among all columns."""
        ends = found.ends(np.asarray(miss)[..., None])
        parts = found.estimate, found.std_error, *ends, found.p_value, found.df
        return cls(*(placed(fit, part) for part in parts))


def placed(fit: Refit, values: Array) -> Array:
    """Spread the last axis, which goes by coefficient, over contrasts and all columns."""
    leading, width = values.shape[:-1], fit.sample.table.X.shape[1] + 1
    spread = np.full((*leading, len(fit.coef), width), np.nan)
    spread[..., fit.design.places] = values.reshape(*leading, *fit.coef.shape)
    return spread
