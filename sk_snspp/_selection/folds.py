"""The work of a search on one fold, which may run in another process."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import Array
from .._engine.matrices import view_of
from .._engine.path import Segment
from .._fit.diagnostics import Diagnostic, unconverged
from .._fit.family import Attributes, Family
from .._fit.training import Training, fit_scope
from .._inputs.loading import memory_budget
from .._inputs.table import Table
from .candidates import Candidates, Knots
from .path import DEFAULT_EPS, scout
from .second_stage import SHARES, adaptive_weights

# The arrays of a prediction's size that scoring holds at once, times the bytes of an entry.
_BYTES_PER_PREDICTION = 4 * 8
_NOT_STARTED = unconverged("did not start within max_time", otherwise="Raise max_time")


class Scoring(NamedTuple):
    """How a search scores a model; by default, as its family does.

    Attributes
    ----------
    call
        Returns the value of the user's scorer for a family and its attributes.
    name
        The scorer's name, if it has one.
    metadata
        Its arguments, some with a value per row of the whole table; `sample_weight` among them.
    """

    call: Callable[[Family, Attributes, "HeldOut"], float] | None = None
    name: str | None = None
    metadata: Mapping[str, Any] = {}

    def is_built_in(self, family: Family) -> bool:
        """Whether `Family.rate` gives the scores, so that a whole path needs no scorer."""
        return self.call is None or self.name in family.metrics

    @property
    def needs_only_models(self) -> bool:
        """Whether predictions suffice; a user's scorer may ask for any attribute of a run."""
        return self.call is None or bool(self.name)


class HeldOut:
    """A fold's held-out `rows` of a `table`, less those that the scores give no weight.

    `part` is their table. If frequencies were dealt, its weights are the copies that are held out.
    """

    def __init__(self, fold: "Fold") -> None:
        self._family, self._scoring = fold.family, fold.scoring
        self.has_counts, self.metadata = fold.counts is not None, dict(fold.scoring.metadata)
        if self.has_counts:
            self.metadata["sample_weight"] = fold.counts
        weights = np.asarray(self.metadata.get("sample_weight", 1), float)
        self.table = fold.table._replace(weights=np.broadcast_to(weights, len(fold.table.y)))
        self.rows = fold.test[self.table.weights[fold.test] > 0]
        self.part = self.table.take(self.rows)
        self._encoded = self.part._replace(y=fold.family.codes(self.part.y))

    def score(self, models: Attributes) -> tuple[Array | None, Array]:
        """Return stacked models' scores, or None if those need the scorer, and log-likelihoods."""
        family, scoring = self._family, self._scoring
        scores, fits, weight = self._encoded.total(partial(_rate, family, scoring.name, models))
        likelihoods = family.likelihood(fits / np.where(weight > 0, weight, 1))
        scores /= self.part.weights.sum()
        return scores if scoring.is_built_in(family) else None, likelihoods


def _rate(family: Family, metric: str | None, models: Attributes, rows: Table) -> Array:
    coefs, intercepts = models["coef_"], models["intercept_"]
    predictions = view_of(rows.X).predict(coefs.reshape(-1, coefs.shape[-1])) + intercepts.ravel()
    predictions = predictions.astype(float, copy=False).reshape(len(rows.y), len(coefs), -1)
    if rows.offset is not None:
        predictions += rows.offset[:, None]
    return np.array(np.broadcast_arrays(*family.rate(predictions, rows, models, metric)))


class PathScores(NamedTuple):
    """The scores and log-likelihoods, by share of the penalty and strength; and the failures."""

    scores: Array
    likelihoods: Array
    failures: list[Diagnostic | None]


@dataclass(frozen=True)
class Fold:
    """A `Split` of the data. The deadline is wall time, which processes agree on.

    Attributes
    ----------
    family
        The model, with what all folds take from the whole of y, such as the labels.
    reference_weight
        If given as W, training rows of total weight V are fitted at alpha W / V, which keeps C.
    """

    table: Table
    train: Array
    test: Array
    scoring: Scoring
    family: Family
    reference_weight: float | None
    deadline: float
    penalty_weights: Array | None = None
    counts: Array | None = None

    # The tolerance of a scout's fits and of knots, whose scores need only be rough.
    _rough_tol = 1e-3

    def _targets(self, rows: Array) -> Array:
        _, y, weights, _ = self.table
        return np.asarray(y[rows if weights is None else rows[weights[rows] > 0]])

    @cached_property
    def is_usable(self) -> bool:
        """Whether there is anything to train on, and anything to score."""
        seen, asked = self._targets(self.train), self._targets(self.test)
        return len(seen) > 0 and len(asked) > 0 and self.family.can_fit(seen)

    @cached_property
    def is_sound(self) -> bool:
        """Whether the training y varies and, for a classifier, has every held-out class."""
        seen, asked = self._targets(self.train), self._targets(self.test)
        return bool((seen[1:] != seen[:1]).any()) and self.family.can_learn(seen, asked)

    def with_time(self, share: float) -> Self:
        """Return the fold with only a share of the time that is left."""
        now = time.time()
        return replace(self, deadline=now + share * (self.deadline - now))

    def among(self, is_kept: Array) -> Self:
        """Return the fold restricted to the rows that `is_kept` marks."""
        train, test = (rows[is_kept[rows]] for rows in (self.train, self.test))
        return replace(self, train=train, test=test)

    @property
    def _weighted(self) -> Table:
        """All rows, with the weights that they have in the fit."""
        table = self.table
        return table if self.counts is None else table._replace(weights=table.weights - self.counts)

    def _prepare(self, l1_ratio: float, is_rough: bool = False) -> Training:
        tol = max(self.family.params["tol"], self._rough_tol * is_rough)
        family = self.family.but(l1_ratio=l1_ratio, tol=tol, verbose=0)
        if self.penalty_weights is not None:
            family.params["penalty_weights"] = self.penalty_weights
        clock = Clock(self.deadline - time.time())
        return Training(family, self._weighted.take(self.train), clock, is_path=True)

    def scout(self, l1_ratio: float, top: float, is_coarse: bool) -> tuple[float, Knots]:
        """Return a value of `eps` that brackets this fold's best strength; if coarse, its fits."""
        knots = Knots([], [])
        if time.time() >= self.deadline:
            return DEFAULT_EPS, knots
        with fit_scope():
            training, held_out = self._prepare(l1_ratio, is_rough=True), HeldOut(self)

            def likelihood(segment: Segment) -> float:
                models = training.models(segment)
                if is_coarse:
                    knots.add(segment.alphas[0], models)
                return float(held_out.score(models)[1][0])

            return scout(training.fitter, top, likelihood, is_coarse), knots

    def _rescaled(self, training: Training, alphas: Array) -> Array:
        return (
            alphas
            if self.reference_weight is None
            else alphas * self.reference_weight / training.family.total_weight
        )

    def adapted(self, l1_ratio: float, alphas: Array) -> Array | None:
        """Return adaptive weights from a fit to the training rows at the last strength."""
        if not self.is_usable:
            return None
        with fit_scope():
            training = self._prepare(l1_ratio)
            result = training.fitter.solve_along(self._rescaled(training, alphas))
            return adaptive_weights(training, result.point.coef)

    def score(
        self, l1_ratio: float, alphas: Array, n_relaxed: int = 0, knots: Knots | None = None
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
            return found._replace(failures=[_NOT_STARTED.found()])
        with fit_scope():
            training, held_out = self._prepare(l1_ratio, knots is not None), HeldOut(self)
            alphas = self._rescaled(training, alphas[: n_relaxed or None])
            stride = _stride(training, len(held_out.rows))
            walk = Candidates(
                training, bool(n_relaxed), not self.scoring.needs_only_models, found.failures
            )
            parts = (
                walk.exact(alphas, stride) if knots is None else walk.coarse(alphas, stride, knots)
            )
            for where, models, each in parts:
                scores, likelihoods = held_out.score(models)
                if scores is None:
                    call = self.scoring.call
                    assert call is not None
                    scores = np.array([call(training.family, model, held_out) for model in each])
                found.scores[where].flat, found.likelihoods[where].flat = scores, likelihoods
        return found


def _stride(training: Training, n_rows: int) -> int:
    """Return how many models fit in memory at once, with their predictions of some rows."""
    per_output = _BYTES_PER_PREDICTION * max(n_rows, training.data.n_columns)
    return max(int(memory_budget() / per_output / training.fitter.problem.loss.n_outputs), 1)
