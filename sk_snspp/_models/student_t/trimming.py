"""Finding the rows that are wrong in X or y.

This follows the reweighted sparse least trimmed squares of Alfons, Croux and Gelper (2013), with
the Student-t loss. Over subsets H that hold a share 1 - trim of the weight, it seeks

    min_H min_{w, b, scale} penalised negative log-likelihood of the rows in H,

which is a fit's `merit`. From several starts, concentration steps alternate between fitting H and
taking the rows with the smallest residuals as H. Then the rows whose studentised residuals are not
gross are taken back.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._engine.kernels.clock import Clock, OutOfTime
from ..._engine.kernels.numbers import Array, indices
from ..._engine.matrices import view_of
from ..._fit.family import Family
from ..._fit.robust import NORMAL_MAD, weighted_quantile
from ..._fit.training import Training
from ..._inputs.table import Table
from .rows import BASE_DF
from .subsets import rankings, remoteness, standardized

# The settings of the search's fits: automatic, rough, silent and reproducible.
_ROUGH_FIT = dict.fromkeys(["step_size", "batch_size", "inner_iter"], "auto") | {
    "method": "SNSPP",
    "variance_reduction": True,
    "tol": 1e-2,
    "max_iter": 20,
    "max_epochs": None,
    "random_state": 0,
    "verbose": 0,
}


class _Subset(NamedTuple):
    """A model of some of the table's rows, and how good it is for their number."""

    rows: Array
    coef: Array
    intercept: float
    merit: float


class Trimming:
    """The search on one table, with a model's parameters but for its strength and solver."""

    # The starts see a sample of this many rows, or of this many per column if that is more.
    _sample_rows, _sample_per_column = 1000, 5
    # With so few columns, and this many rows for each, any shrinkage would only hide outliers.
    _few_columns, _rows_per_column = 10, 2.5
    # The refits that every start gets, those of the best one, and the rounds of taking rows back.
    _first_refits, _later_refits, _most_returns = 1, 3, 3
    # A subset that a refit changes by less than this share has settled.
    _settled = 0.01
    # Among n rows, a residual is gross beyond the normal quantile 1 - _gross_chance / n.
    _gross_chance = 0.02
    # Up to this many columns, all count towards a row's leverage, and else the support's strongest.
    _leverage_columns = 300
    # A row's leverage excuses its residual only this far, or the worst rows would be excused the
    # most.
    _most_leverage = 1.0
    # A row is remote if its size in X is this many robust deviations above the usual.
    _remote = 4
    # Remoteness counts only with fewer rows per column than the first. A remote row is then kept
    # only if it is fitted well and its y lies the second number of deviations from the others'
    # median.
    _tall, _confirmed = 10, 2.5
    # In such tables, trimming must lower the merit by this much, as a scale a fifth smaller would.
    _margin = 0.1
    # Makes the leverage large but finite for a row outside the span of the fitted ones.
    _ridge = 1e-10

    def __init__(self, family: Family, table: Table) -> None:
        (X, y, weights, offset), params = table, family.params
        trim = params["trim"]
        self._X = view_of(X).for_picking_rows()
        self._y = y if offset is None else y - offset[:, 0]
        self._weights = np.ones(len(y)) if weights is None else weights
        self._trim, self._rows = trim, np.flatnonzero(self._weights)
        self._is_remote = np.zeros(len(y), bool)
        self._has_rows = (1 - trim) * len(self._rows) >= self._rows_per_column * (X.shape[1] + 1)
        is_narrow = self._has_rows and X.shape[1] <= self._few_columns
        model = {"l1_ratio": 1, "df": BASE_DF, "scale": "auto", "standardize": True}
        self._family = family.but(**_ROUGH_FIT, **model, alpha=0 if is_narrow else "auto")
        # The fit itself gets the other half of any time limit.
        self._clock = Clock(params["max_time"] and params["max_time"] / 2)

    def inliers(self, rng: np.random.Generator) -> Array:
        """Mark all rows but those, a share `trim` at most, that are far from the best fit."""
        size = max(self._sample_rows, self._sample_per_column * self._X.shape[1])
        sample = np.sort(rng.permutation(self._rows)[:size])
        Z = standardized(self._X.subset(sample))
        orders = [*rankings(Z, self._y[sample], self._trim, rng)]
        if is_crowded := self._X.shape[1] > max(self._few_columns, len(self._rows) / self._tall):
            # With columns to spare a fit can absorb remote rows, so only a prediction clears them.
            is_all = len(sample) == len(self._rows)
            whole = Z if is_all else standardized(self._X.subset(self._rows))
            self._is_remote[self._rows] = remoteness(whole) > self._remote
        plain = self._fit(sample[~self._is_remote[sample]])
        orders.append(self._distances(plain, sample))
        subsets = (self._best(sample, order) for order in orders)
        starts = {rows.tobytes(): rows for rows in subsets}
        fits = (
            self._refit(self._fit(rows), sample, self._first_refits) for rows in starts.values()
        )
        best = self._refit(min(fits, key=lambda fit: fit.merit), sample, self._later_refits)
        is_kept, fit = self._take_back(best)
        if is_crowded:
            # With columns to spare, some subset always fits better, so it must do so by far.
            all_kept, plain = self._take_back(plain)
            is_kept = all_kept if plain.merit < fit.merit + self._margin else is_kept
        return is_kept

    def _take_back(self, fit: _Subset) -> tuple[Array, _Subset]:
        for _ in range(self._most_returns):
            is_kept = self._plausible(fit)
            rows = self._rows[is_kept[self._rows]]
            if np.array_equal(rows, fit.rows) or self._clock.expired:
                break
            fit = self._fit(rows)
        return is_kept, fit

    def _fit(self, rows: Array) -> _Subset:
        table = Table(self._X.array, self._y, self._weights).take(rows)
        training = Training(self._family, table, self._clock)
        point = training.fitter.solve(training.alpha).point
        model = training.model(point)
        return _Subset(rows, model["coef_"], model["intercept_"], point.merit)

    def _distances(self, fit: _Subset, rows: Array | None = None) -> Array:
        X, y = (self._X, self._y) if rows is None else (self._X.subset(rows), self._y[rows])
        return np.asarray(np.abs(y - X.predict(fit.coef) - fit.intercept))

    def _best(self, rows: Array, suspicion: Array, is_last: Array | None = None) -> Array:
        """Return the least suspect rows, which have all but a share `trim` of the weight."""
        order = rows[
            np.lexsort([suspicion, (self._is_remote if is_last is None else is_last)[rows]])
        ]
        cumulative = self._weights[order].cumsum()
        return np.sort(order[: cumulative.searchsorted((1 - self._trim) * cumulative[-1]) + 1])

    def _refit(self, fit: _Subset, sample: Array, count: int) -> _Subset:
        for _ in range(count):
            rows = self._best(sample, self._distances(fit, sample))
            if len(np.setdiff1d(rows, fit.rows)) <= self._settled * len(rows):
                break
            fit = min(fit, self._fit(rows), key=lambda fit: fit.merit)
        return fit

    def _plausible(self, fit: _Subset) -> Array:
        """Mark the rows whose residuals are not gross, given how sure the fit is of each."""
        distances = self._distances(fit)
        try:
            leverage = self._leverage(fit)
        except OutOfTime:
            leverage = np.zeros(len(distances))
        # The fitted rows are judged as if each had been left out.
        left = np.maximum(1 - leverage[fit.rows], self._ridge)
        leverage[fit.rows] /= left
        distances[fit.rows] /= left
        # A row that the others do not span cannot be judged.
        scores = distances / np.sqrt(1 + np.minimum(leverage, self._most_leverage))
        scores[leverage > self._ridge**-0.5] = 0
        cutoff = -special.ndtri(self._gross_chance / len(self._rows))
        rows = self._rows
        for _ in range(2):
            reach = cutoff * weighted_quantile(scores[rows], self._weights[rows]) / NORMAL_MAD
            rows = self._rows[scores[self._rows] <= reach]
        # A remote row whose y lies among the others' would fit there whatever its X.
        usual = self._y[fit.rows[~self._is_remote[fit.rows]]]
        is_confirmed = np.abs(self._y - np.median(usual)) > self._confirmed * usual.std()
        is_kept = (scores <= reach) & (is_confirmed | ~self._is_remote)
        is_kept[self._best(self._rows, scores[self._rows], ~is_kept)] = True
        return np.asarray(is_kept)

    def _leverage(self, fit: _Subset) -> Array:
        """Return the variance of each row's least-squares prediction, over that of the noise."""
        columns = indices(self._X.shape[1])
        if not (self._has_rows and len(columns) <= self._leverage_columns):
            count = min(int(np.count_nonzero(fit.coef)), self._leverage_columns, len(fit.rows) // 2)
            columns = np.sort(np.argsort(-np.abs(fit.coef))[:count])
        X = self._X if len(columns) == self._X.shape[1] else self._X.subset(columns=columns)
        blocks = np.array_split(indices(X.shape[0]), math.ceil(X.shape[0] / self._sample_rows / 10))
        is_fitted = np.bincount(fit.rows, minlength=X.shape[0]) > 0
        center = X.column_sums(is_fitted / len(fit.rows))
        gram, squares = np.zeros((len(columns),) * 2), np.zeros(len(columns))
        for rows in self._clock.within_limit(blocks):
            block = X.subset(rows).to_dense() - center
            squares += (block**2).sum(axis=0)
            fitted = block[is_fitted[rows]]
            gram += fitted.T @ fitted
        sizes = np.where(gram.diagonal() > 0, gram.diagonal(), squares + (squares == 0))
        root = np.linalg.inv(np.linalg.cholesky(gram + np.diag(self._ridge * sizes)))
        centered = (X.subset(rows).to_dense() - center for rows in self._clock.within_limit(blocks))
        parts = (((block @ root.T) ** 2).sum(axis=1) for block in centered)
        return np.concatenate(list(parts)) + 1 / len(fit.rows)
