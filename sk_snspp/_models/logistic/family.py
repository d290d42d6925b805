"""Logistic regression: binary for two classes, and multinomial for more."""

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from ..._engine.driver import Result
from ..._engine.kernels.numbers import TINY, Array
from ..._engine.matrices.dataset import Dataset
from ..._engine.objective.loss import Loss
from ..._engine.objective.penalty import Penalty
from ..._engine.problem import Point, Problem
from ..._engine.solvers.base import Solver
from ..._engine.starts import Start, Starts
from ..._fit.diagnostics import Diagnostic, Kind, separation
from ..._fit.family import Attributes, Family
from ..._inputs.parameters import ABOVE_ZERO, AUTO, COUNT, NON_NEGATIVE, NONE, Rule, list_of, word
from ..._inputs.table import Table
from .classes import class_factors, encode_classes, tally_classes
from .rows import Binary, Softmax

_ALPHA_ON_THE_MEAN = Kind(
    "kept no penalised feature at alpha={alpha:g}",
    {
        "penalty_weights": "Here alpha weighs the penalty against the mean loss, and in "
        "scikit-learn's LogisticRegression against the sum. For its model pass C=1 / alpha instead",
        "": "Lower alpha, or leave it out",
    },
)
_SEPARABLE = (
    "the classes are perfectly separable by unpenalised features. It returns a separating model"
)
_QUASI_SEPARABLE = (
    "the classes are quasi-separable, since some rows are told apart perfectly by {columns}, "
    "whose coefficients grow without bound"
)


class _TextbookFromZero(Starts):
    """The paper's classifiers start from zero, intercept included."""

    def cold(self, problem: Problem, solver: Solver) -> Point:
        if solver.settings.step_size and problem.intercept:
            return problem.evaluate(np.zeros(problem.null.coef.shape))
        return super().cold(problem, solver)


class Logistic(Family):
    """A model of classes. A fold or a stream's chunk may lack any of them."""

    loss_type, starts, score_name = Binary, _TextbookFromZero(), "negative log loss"
    has_noise_law = True
    unknown_in_streams: ClassVar = {"dual_gap_": np.nan}
    has_classes = has_ratios = True
    defaults: ClassVar = {"C": None, "class_weight": None}
    rules: ClassVar = {
        "alpha": NON_NEGATIVE | AUTO | NONE,
        "C": ABOVE_ZERO | NONE,
        "Cs": COUNT | list_of(ABOVE_ZERO) | NONE,
        "class_weight": Rule(lambda v: isinstance(v, Mapping), "a dict") | word("balanced") | NONE,
    }
    # As for C=2. On separable classes the noise falls with the strength, and would take it to zero.
    least_strength = 0.5

    # Keeps the strength finite for a C or a sum of weights that is next to zero.
    _max_alpha = 1e300
    # A score this far below the others has a probability that underflows to zero.
    _absent = 1e3
    # A class without weight stays that far below for rows up to this many times the typical size.
    _row_size = 10
    # scikit-learn's default, on the sum of the losses. On their mean it empties any standardised
    # lasso.
    _sklearn_alpha = 1
    # A Gaussian log-likelihood falls by e / 2 per row if the squared error rises by a fraction e.
    # So changes of the log loss, divided by this, compare with relative changes of a squared error.
    _half_a_nat = 0.5

    @property
    def classes(self) -> Array:
        return np.asarray(self.fitted["classes_"])

    @property
    def n_outputs(self) -> int:
        return 1 if len(self.classes) == 2 else len(self.classes)

    def resolved(self, has_given_strength: bool) -> Self:
        """Leave `alpha` a number, "auto", or None if C takes its place."""
        if not isinstance(self.params["alpha"], Real):
            self.params["alpha"] = "auto" if self.params["C"] is None else None
        return super().resolved(has_given_strength)

    def weights_in_fit(self, y: Array, weights: Array) -> Array:
        labels, totals = tally_classes(y, weights)
        if labels.tolist() != self.classes.tolist() or not totals.all():
            raise ValueError("y must have weight in all the classes of the fit, and no others.")
        factors = class_factors(self.params["class_weight"], labels, totals)
        return np.asarray(weights * factors[labels.searchsorted(y)])

    def encode(self, data: Dataset) -> Loss:
        given = self.params["class_weight"], self.fitted.get("classes_")
        self.fitted["classes_"], totals, self._factors = encode_classes(data, *given)
        self._check_signs()
        self.total_weight, self._present = float(totals.sum()), totals > 0
        loss = Binary if len(totals) == 2 and totals.all() else Softmax
        return loss(frequencies=totals[self._present] / self.total_weight)

    def _check_signs(self) -> None:
        if self.n_outputs > 1 and self.params["monotonic_cst"] is not None:
            raise ValueError(f"monotonic_cst needs two classes, but y has {self.n_outputs}.")

    def codes(self, y: Array) -> Array:
        return self.classes.searchsorted(y).astype(float)

    def loss_of(self, fields: Mapping[str, Any]) -> Loss:
        return (Binary if self.n_outputs == 1 else Softmax)(**fields)

    def plain_loss(self) -> Loss:
        return self.loss_of({"frequencies": np.full(len(self.classes), 1 / len(self.classes))})

    def given_alpha(self, total_weight: float) -> float:
        if self.params["alpha"] is not None:
            return super().given_alpha(total_weight)
        return min(1 / float(self.params["C"]) / total_weight, self._max_alpha)

    def start(self, earlier: Attributes, problem: Problem) -> Start | None:
        before = np.asarray(earlier.get("classes_", self.classes)).tolist()
        if self.classes.tolist() != before:
            raise ValueError(
                f"warm_start needs the classes of the earlier fit, {before}, but y has "
                f"{self.classes.tolist()}. Set warm_start=False to start afresh."
            )
        # A class without weight, now or then, leaves no start worth having.
        if not self._present.all() or (start := super().start(earlier, problem)) is None:
            return None
        was_absent = ~start.weights.any(axis=0) & (np.abs(start.intercept) >= self._absent)
        return None if was_absent.any() else start

    def predictors(self, problem: Problem, coefs: Array, parameters: Array) -> Attributes:
        coefs, intercepts = problem.to_caller(self._identified(coefs, problem.penalty))
        if intercepts.shape[1] > 1:
            intercepts = intercepts - intercepts.mean(axis=1, keepdims=True)
        if not self._present.all():
            coefs, intercepts = self._with_absent_classes(problem, coefs, intercepts)
        return {
            "coef_": np.ascontiguousarray(coefs.swapaxes(1, 2)),
            "intercept_": intercepts.astype(coefs.dtype),
        }

    def _with_absent_classes(
        self, problem: Problem, coefs: Array, intercepts: Array
    ) -> tuple[Array, Array]:
        """Give the classes without weight no coefficients, and scores far below the others'."""
        if len(self.classes) == 2:
            return 0 * coefs, np.full_like(
                intercepts, self._absent if self._present[1] else -self._absent
            )
        typical = problem.data.columns.given_size @ np.abs(coefs)
        lowest = (intercepts - self._row_size * typical).min(axis=1, keepdims=True) - self._absent
        all_coefs = np.zeros((*coefs.shape[:2], len(self.classes)), coefs.dtype)
        all_intercepts = lowest.repeat(len(self.classes), axis=1)
        all_coefs[..., self._present], all_intercepts[:, self._present] = coefs, intercepts
        return all_coefs, all_intercepts

    def _identified(self, coefs: Array, penalty: Penalty) -> Array:
        """Centre unpenalised coefficients over the classes; the softmax ignores a common shift."""
        if coefs.shape[2] == 1 or self.params["positive"] or penalty.has_dual:
            return coefs
        is_unpenalized = np.zeros((coefs.shape[1], 1), bool)
        is_unpenalized[:-1, 0] = penalty.unpenalized
        return coefs - is_unpenalized * coefs.mean(axis=2, keepdims=True)

    def attributes(self, result: Result) -> Attributes:
        return super().attributes(result) | {"n_iter_": np.array([result.n_iter], np.int32)}

    def no_optimum(self, result: Result) -> Diagnostic:
        if result.separating:
            return separation(_QUASI_SEPARABLE, ", or drop such features", result)
        return separation(_SEPARABLE, "", result)

    def diagnose(self, point: Point, asked: float | str | None) -> Diagnostic | None:
        is_on_sum = not isinstance(asked, str | None) and asked >= self._sklearn_alpha
        return _ALPHA_ON_THE_MEAN.found(alpha=asked) if is_on_sum and _is_empty(point) else None

    def yardstick(self, loss: float, null_loss: float) -> float:
        """Return a constant, since the log loss has no dispersion to scale it."""
        return max(min(self._half_a_nat, null_loss), TINY)

    @property
    def metrics(self) -> Collection[str]:
        return "accuracy", "neg_log_loss"

    def rate(self, scores: Array, rows: Table, models: Attributes, metric: str | None) -> Any:
        codes = rows.y.astype(np.intp)
        logs = _own_log_probabilities(scores, codes)
        # The classes count as they do in the fit, and not at all if it could not learn them.
        weights = rows.weights * self._factors[codes]
        fits = (weights * (np.exp(logs.max(axis=1)) > 0)) @ logs
        if metric == "accuracy":
            chosen = scores[:, :, 0] > 0 if scores.shape[2] == 1 else scores.argmax(axis=2)
            values = chosen == codes[:, None]
        else:
            # scikit-learn clips the probabilities at the precision of X.
            values = np.maximum(logs, np.log(np.finfo(rows.X.dtype).eps))
        return (rows.weights if metric else weights) @ values, fits, weights.sum()

    def likelihood(self, fits: Array) -> Array:
        return fits

    def can_learn(self, seen: Array, asked: Array) -> bool:
        return bool(np.isin(np.unique(asked), np.unique(seen)).all())

    def for_stream(self, chunk: Table) -> tuple[Self, Table]:
        """Replace the classes by their numbers, and multiply the weights by theirs."""
        self._check_signs()
        if isinstance(class_weight := self.params["class_weight"], str):
            raise ValueError(
                "partial_fit cannot have class_weight='balanced', which needs all of y. Pass a "
                "dict, as from sklearn.utils.class_weight.compute_class_weight on a sample."
            )
        labels, _ = tally_classes(chunk.y, chunk.weights)
        places = {label: code for code, label in enumerate(self.classes.tolist())}
        if unknown := [label for label in labels.tolist() if label not in places]:
            raise ValueError(f"y holds {unknown[:5]}, which are not in classes, {list(places)}.")
        y = np.array([places[label] for label in labels.tolist()])[labels.searchsorted(chunk.y)]
        weights = chunk.weights * class_factors(class_weight, self.classes, np.zeros(0))[y]
        family = self.but(class_weight=None)
        family.fitted["classes_"] = np.arange(len(places))
        return family, chunk._replace(y=y, weights=weights)

    def lacking(self, y: Array) -> Array:
        return np.setdiff1d(self.classes, y)


def _own_log_probabilities(predictions: Array, codes: Array) -> Array:
    """Return the log-probability of each row's own class, by row and model."""
    if predictions.shape[2] == 1:
        margins = (2.0 * codes - 1)[:, None] * predictions[:, :, 0]
        return np.minimum(margins, 0) - np.log1p(np.exp(-np.abs(margins)))
    shifted = predictions - predictions.max(axis=2, keepdims=True)
    return shifted[np.arange(len(codes)), :, codes] - np.log(np.exp(shifted).sum(axis=2))


def _is_empty(point: Point) -> bool:
    """Whether there are penalised features, and none is used."""
    penalty = point.problem.penalty
    is_unused = len(point.support) == 0 or penalty.take(point.support).unpenalized.all()
    return bool(is_unused and not penalty.unpenalized.all())
