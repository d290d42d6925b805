"""The work of a search on one fold, which may run in another process."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from sklearn.base import clone

from .._engine.paths.segment import Segment
from .._engine.runtime.clock import Clock
from .._engine.runtime.numbers import Array
from .._estimators.family import Attributes, Family, fit_scope
from .._estimators.preparation import make_family
from .._estimators.single import SingleFit
from .._inputs.loading import memory_budget
from .._inputs.table import Table
from .candidates import Candidates
from .grid import DEFAULT_EPS, scout
from .held_out import HeldOut, Scoring
from .knots import Knots
from .second_stage import SHARES, adaptive_weights

# The tolerance of a scout's fits and of knots, whose scores need only be rough.
_ROUGH_TOL = 1e-3
# The arrays of a prediction's size that scoring holds at once, times the bytes of an entry.
_BYTES_PER_PREDICTION = 4 * 8


class PathScores(NamedTuple):
    """The scores and log-likelihoods, by share of the penalty and strength; and the warnings."""

    scores: Array
    likelihoods: Array
    warnings: list[str | None]


@dataclass(frozen=True)
class Fold:
    """A `Split` of the data. The deadline is wall time, which processes agree on.

    Attributes
    ----------
    shared
        Fitted attributes, such as the labels, that all folds take from the whole of y.
    reference_weight
        If given as W, training rows of total weight V are fitted at alpha W / V, which keeps C.
    """

    table: Table
    train: Array
    test: Array
    scoring: Scoring
    shared: Attributes
    reference_weight: float | None
    deadline: float
    feature_names: Array | None
    penalty_weights: Array | None = None
    counts: Array | None = None

    def _targets(self, rows: Array) -> Array:
        _, y, weights, _ = self.table
        return np.asarray(y[rows if weights is None else rows[weights[rows] > 0]])

    @cached_property
    def is_usable(self) -> bool:
        """Whether there is anything to train on, and anything to score."""
        seen, asked = self._targets(self.train), self._targets(self.test)
        return len(seen) > 0 and len(asked) > 0 and self.scoring.can_fit(seen)

    @cached_property
    def is_sound(self) -> bool:
        """Whether the training y varies and, for a classifier, has every held-out class."""
        seen, asked = self._targets(self.train), self._targets(self.test)
        return bool((seen[1:] != seen[:1]).any()) and self.scoring.can_learn(seen, asked)

    def with_time(self, share: float) -> Self:
        """Return the fold with only a share of the time that is left."""
        now = time.time()
        return replace(self, deadline=now + share * (self.deadline - now))

    def among(self, is_kept: Array) -> Self:
        """Return the fold restricted to the rows that `is_kept` marks."""
        train, test = (rows[is_kept[rows]] for rows in (self.train, self.test))
        return replace(self, train=train, test=test)

    @property
    def _training(self) -> Table:
        """All rows, with the weights that they have in the fit."""
        table = self.table
        return table if self.counts is None else table._replace(weights=table.weights - self.counts)

    def _prepare(self, estimator: SingleFit) -> tuple[Family, HeldOut]:
        clock, data = Clock(self.deadline - time.time()), self._training.take(self.train).dataset()
        if self.penalty_weights is not None:
            estimator.set_params(penalty_weights=self.penalty_weights)
        known = {"shared": self.shared, "feature_names": self.feature_names}
        family = make_family(estimator, data, clock, is_path=True, **known)
        return family, HeldOut(self.scoring, self.table, self.test, self.counts)

    def scout(self, estimator: SingleFit, top: float, is_coarse: bool) -> tuple[float, Knots]:
        """Return a value of `eps` that brackets this fold's best strength; if coarse, its fits."""
        knots = Knots([], [])
        if time.time() >= self.deadline:
            return DEFAULT_EPS, knots
        with fit_scope():
            family, held_out = self._prepare(_rough(estimator))

            def likelihood(segment: Segment) -> float:
                models = family.models(segment)
                if is_coarse:
                    knots.add(segment.alphas[0], models)
                return float(held_out.score(models)[1][0])

            return scout(family.fitter, top, likelihood, is_coarse), knots

    def _rescaled(self, family: Family, alphas: Array) -> Array:
        return (
            alphas
            if self.reference_weight is None
            else alphas * self.reference_weight / family.total_weight
        )

    def adapted(self, estimator: SingleFit, alphas: Array) -> Array | None:
        """Return adaptive weights from a fit to the training rows at the last strength."""
        if not self.is_usable:
            return None
        with fit_scope():
            family, _ = self._prepare(clone(estimator))
            result = family.fitter.solve_along(self._rescaled(family, alphas))
            return adaptive_weights(family, result.point.coef)

    def score(
        self, estimator: SingleFit, alphas: Array, n_relaxed: int = 0, knots: Knots | None = None
    ) -> PathScores:
        """Fit a path on the training rows, and score it on the others.

        With `n_relaxed` it takes only that many strengths, but each at all `SHARES`. With `knots`,
        which may be empty, it fits only at halvings, unless it has those fits already.
        """
        shape = len(SHARES) if n_relaxed else 1, len(alphas)
        found = PathScores(np.full(shape, np.nan), np.full(shape, np.nan), [])
        if not self.is_usable:
            return found
        if time.time() >= self.deadline and not (knots and knots.alphas):
            return found._replace(warnings=["did not start within max_time. Raise max_time."])
        with fit_scope():
            estimator = clone(estimator) if knots is None else _rough(estimator)
            family, held_out = self._prepare(estimator)
            alphas = self._rescaled(family, alphas[: n_relaxed or None])
            stride = _stride(family, len(held_out.rows))
            walk = Candidates(
                family, bool(n_relaxed), not self.scoring.needs_only_models, found.warnings
            )
            parts = (
                walk.exact(alphas, stride) if knots is None else walk.coarse(alphas, stride, knots)
            )
            for where, models, each in parts:
                scores, likelihoods = held_out.score(models)
                if scores is None:
                    scores = np.array([held_out.call_scorer(estimator, model) for model in each])
                found.scores[where].flat, found.likelihoods[where].flat = scores, likelihoods
        return found


def _rough(estimator: SingleFit) -> SingleFit:
    rough: SingleFit = clone(estimator).set_params(tol=max(estimator.tol, _ROUGH_TOL))
    return rough


def _stride(family: Family, n_rows: int) -> int:
    """Return how many models fit in memory at once, with their predictions of some rows."""
    per_output = _BYTES_PER_PREDICTION * max(n_rows, family.data.n_columns)
    return max(int(memory_budget() / per_output / family.fitter.problem.loss.n_outputs), 1)
