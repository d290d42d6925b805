"""What the models of a numeric y share: the automatic strength, and predictions."""

import math
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score

from .._engine.diagnostics.automatic_alpha import (
    MOST_SUPPORT,
    automatic_alpha,
    independence,
    informative_rows,
    scaled_strength,
)
from .._engine.diagnostics.leave_one_out import held_out_loss
from .._engine.problem import Point
from .._engine.runtime.numbers import Array
from .._inputs.parameters import AUTO, NON_NEGATIVE
from .._inputs.table import Table
from .base import LinearModel
from .family import Family
from .reporting import Asked, Verdict
from .second_opinions import DECISIVE, PILOT, doubt_of_weights

# An automatic strength is one of a ladder with this ratio, so that rounding cannot sway it.
_RUNG = 2 ** -(1 / 8)
# Each round brings the noise level much closer; one that falls further finds no noise at all.
_MAX_ROUNDS, _LEAST_NOISE = 30, 1e-6
# With fewer coefficients per row than this, even heavy tails leave little to overfit.
_SAFE_SUPPORT = 1e-3
# A stronger penalty must save this share of the held-out loss, and more than chance would.
_LEAST_GAIN = 0.005
# With fewer rows, one or two of them can sway that loss by more than overfitting does.
_LEAST_ROWS = 300
# Each fit takes more signal out of the slopes, which then tell the weights' meaning better.
_RECOUNTS = 2
# By then a lasso is far beyond the universal threshold.
_MOST_DOUBLINGS = 6
_READ_AS_COUNTS = (
    "read sample_weight as counts of rows, since it holds whole numbers, and so took a far weaker "
    "penalty than exposure or sampling weights would get. Say which they are: "
    "weight_type='relative' or weight_type='frequency'."
)


class RegressionFamily(Family):
    """A family whose `alpha` may be "auto"."""

    default_alpha: ClassVar[float | str] = "auto"

    @cached_property
    def alpha(self) -> float:
        if self.params["alpha"] != "auto":
            return float(self.params["alpha"])
        independent = automatic_alpha(self.data.n_columns, self.n_samples)
        return self._automatic_alpha(independent * self._independence)

    @cached_property
    def _independence(self) -> float:
        return independence(self.fitter.problem, self.n_samples)

    def _automatic_alpha(self, per_noise: float) -> float:
        """Return the strength for a given one per unit of noise."""
        alpha = self._scaled_alpha(per_noise)
        if self.weighting.is_uneven and self.weighting.n_copies is None:
            for _ in range(_RECOUNTS):
                rows = informative_rows(self._pilot_fit(alpha))
                independent = automatic_alpha(self.data.n_columns, rows)
                alpha = self._scaled_alpha(independent * self._independence)
        # The estimate of the leave-one-out loss is too rough for few rows or collinear columns.
        is_judged = self._independence == 1 and self.n_samples >= _LEAST_ROWS
        return alpha * self._factor_against_overfitting(alpha) if is_judged else alpha

    def _pilot_fit(self, alpha: float) -> Point:
        return self.fitter.automatic(PILOT).solve(alpha).point

    def _factor_against_overfitting(self, alpha: float) -> float:
        """Raise the strength where the leave-one-out loss clearly calls for that.

        The formula assumes normal noise and some signal. It keeps too much where most of many rare
        levels hold none, and all the more under heavy tails.
        """
        pilot, n_copies = self.fitter.automatic(PILOT), self.weighting.n_copies
        path = pilot.walk(alpha)
        point = path.fit(alpha, PILOT).point
        if point.n_nonzero < _SAFE_SUPPORT * self.n_samples:
            return 1.0
        margin = max(DECISIVE / self.n_samples, _LEAST_GAIN)
        best, bar = 1.0, (1 - margin) * held_out_loss(point, n_copies)
        # A ridge's strength has the square of the lasso's unit.
        for factor in (2.0 ** (2 - pilot.l1_ratio)) ** np.arange(1, _MOST_DOUBLINGS + 1):
            # The training loss only rises from here, and the held-out loss lies above it.
            if point.sums.value >= bar or not point.n_nonzero or pilot.solver.clock.expired:
                break
            point = path.fit(factor * alpha, PILOT).point
            if point.sums.value < bar and (loss := held_out_loss(point, n_copies)) < bar:
                best, bar = float(factor), loss
        return best

    def _scaled_alpha(self, per_noise: float) -> float:
        """Multiply by the noise level, the spread of the slopes, as in the scaled lasso.

        That level is the one which the fit at the resulting strength leaves.
        """
        problem, ratio = self.fitter.problem, self.fitter.l1_ratio
        top = math.sqrt(problem.null.sums.squared_slope)
        if not problem.null.sums.value > problem.kernel.resolution:
            return per_noise

        def strength(noise: float) -> float:
            return scaled_strength(per_noise, noise, ratio, problem.loss)

        if ratio == 0:
            return strength(top)
        pilot = self.fitter.automatic(PILOT)
        path, rung = pilot.walk(strength(top)), 0
        for _ in range(_MAX_ROUNDS):
            point = path.fit(strength(top * _RUNG**rung), PILOT).point
            if len(point.support) > MOST_SUPPORT * self.n_samples:
                break
            share = max(math.sqrt(point.sums.squared_slope) / top, _LEAST_NOISE)
            before, rung = rung, max(round(math.log(share, _RUNG)), rung)
            if rung <= before + 1:
                break
        return strength(top * _RUNG**rung)

    def caveat(self, point: Point, asked: Asked) -> Verdict | None:
        if self.params["alpha"] != "auto" or asked.is_searched or not self.weighting.is_ambiguous:
            return None
        return doubt_of_weights(self, point, self.alpha * self.ratio_of_readings, _READ_AS_COUNTS)

    @property
    def asked(self) -> Asked:
        alpha = self.params["alpha"]
        return Asked(None if alpha == "auto" else alpha, alpha in (self.default_alpha, "auto"))


class Regressor(RegressorMixin, LinearModel):
    """Predictions of a numeric y."""

    _rules: ClassVar = {"alpha": NON_NEGATIVE | AUTO}

    @staticmethod
    def _inverse_link(predictions: Array) -> Array:
        return np.asarray(predictions)

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """Return the centre of the distribution of y: its mean, unless the model is robust.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
            The rows to predict. For Dask input all predictions are lazy Dask arrays.
        offset : array-like of shape (n_samples,), default=None
            Added to the linear predictor. It must be given if it was in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        return self._predict(X, offset, self._inverse_link)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Return the weighted R^2 of the predictions, or for a log link the D^2 of the deviance.

        The baseline is the mean of `y`, without the offset. So what an offset explains counts too,
        and a model with no features can score far above zero; compare with its score.
        """
        table = Table(X, y, sample_weight, offset)
        predictions, y, weights = self._predict_beside(table, self._inverse_link)
        return self._explained(y, predictions, weights)

    def _explained(self, y: Array, predictions: Array, weights: Array | None) -> float:
        return float(r2_score(y, predictions, sample_weight=weights))

    def to_sklearn(self) -> LinearRegression:
        """Return a fitted ``LinearRegression`` with the same predictions.

        It is for exporters and explainers that know only scikit-learn's classes. Fitting it again
        gives least squares.
        """
        return self._fill(LinearRegression(fit_intercept=bool(self.fit_intercept)))
