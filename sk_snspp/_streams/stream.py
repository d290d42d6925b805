"""A stream's step with the automatic step size.

It minimises the chunk's loss, plus the `Ledger`'s quadratic model of all earlier rows, plus the
penalty times the weight so far. Without a ledger, that is a fit to the rows.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import Array
from .._engine.matrices import as_matrix
from .._engine.matrices.base import Matrix
from .._engine.objective.loss import Loss, Response
from .._fit.family import Family
from .._fit.strength import MOST_SUPPORT
from .._inputs.features import Features
from .._inputs.loading import memory_budget
from .framed import LedgerStep
from .ledger import DiagonalLedger, Ledger
from .order import warn_if_sorted
from .seed import PriorFit, plain, sums_so_far
from .state import Held, Outcome, State
from .step import Model, StepData, StepProblem, check_step, typical_slope
from .swept import SweptStep
from .tally import Tally, stream_alpha
from .touched import Touched

# The rows from which an expansion, or an estimate of the loss's parameters, is worth keeping.
LEAST_ROWS = 1000
# The informative rows per coefficient that make an expansion sound.
_SOUND_ROWS_PER_COEF = 10
# Steps alternate with estimates of the strength and the loss's parameters, until those change by
# less than this share. The objective then errs by about its square.
_SETTLED, _MAX_ROUNDS = 0.01, 30
# A step is damped as by this many rows of the family's `reference_curvature`, each with a typical
# value in one column. For a dummy's log odds or log rate that is a normal prior of variance one.
_DAMPING = 4.0
# Fewer such rows hardly move the model of held rows; and these keep the first expansion finite,
# as does the weak prior of Gelman, Jakulin, Pittau and Su (2008).
_FIT_DAMPING, _FIRST_DAMPING = 4e-4, 0.6
# The primal method ends once an iteration gains under min(first * objective of all rows so far,
# second * the step's own rows' part of it).
_NEGLIGIBLE, _MOST_NEGLIGIBLE = 0.005, 0.1


class StepResult(NamedTuple):
    """Where a step ended, and what follows from that; `state` lacks the model and the ledger."""

    posed: StepProblem
    coef: Array
    response: Response
    tally: Tally
    sketch: Array | None
    state: State


class Stream:
    """The step on some rows. Only `absorb` changes the arrays of `state`.

    With `is_cold` it starts from the null model, and not from the state's. With `may_end`, the
    rows are enough for a first ledger if that is a diagonal.
    """

    def __init__(
        self,
        family: Family,
        given: Features,
        state: State,
        rows: Held,
        decay: float,
        clock: Clock,
        *,
        is_cold: bool = False,
        may_end: bool = True,
    ) -> None:
        self._family, self._state, self._decay, self._clock = family, state, decay, clock
        self._params: Mapping[str, Any] = family.params
        self._before = before = Tally(*state.tally).decayed(decay)
        self._is_first, self._is_cold = state.ledger is None, is_cold
        self._seed = seed = PriorFit(**state.seed) if state.seed and self._is_first else None
        self._targets = targets = rows.targets
        X, self._own = as_matrix(rows.X), Tally.of(targets.weights)
        self._counted = before.plus(self._own)
        self._total = total = self._counted.weight

        model = seed.model if seed else Model(state.support, state.coef)
        if state.ledger:
            ledger = Ledger.stored(state.ledger).decayed(decay)
        else:
            intercept = self._params["fit_intercept"]
            ledger = Ledger.empty(X, targets.weights, family.n_outputs, intercept, memory_budget())
            model = model.about(ledger)
        is_quadratic = family.is_convex and family.plain_loss().is_quadratic
        self._ledger, self._is_exact = ledger, ledger.is_whole and is_quadratic

        sweeps = may_end and not seed and _can_sweep(X, given, ledger)
        wanted = seed.features if seed else model.support[: 0 if sweeps else None]
        self._touched = touched = Touched(X, ledger, wanted, self._params, given, targets.weights)
        sizes = touched.sizes(total / self._counted.n_effective)
        setting = StepData(touched, targets, model, total, clock)
        self._step: LedgerStep | SweptStep
        if sweeps:
            assert isinstance(ledger, DiagonalLedger)
            self._step = SweptStep(setting, ledger, sizes)
        else:
            sums = sums_so_far(touched, seed, before.weight, self._own.weight)
            self._step = LedgerStep(setting, sums, ledger, sizes, before.weight > 0)
        # Whether the rows are first fitted almost undamped, for the model that is reported.
        self._is_fit = self._is_first and not sweeps

    def take(self) -> Outcome:
        """Take the step, and add the rows to the ledger."""
        return self.absorb(self.land())

    def land(self) -> StepResult:
        """Take the step, and leave the ledger as it is."""
        family, step, state = self._family, self._step, self._state
        n_columns, weight_type = self._touched.n_columns, self._params["weight_type"]
        loss, coef = self._start()
        if self._is_first and family.params["alpha"] == "auto":
            independence = self._touched.independence(self._counted.n_samples(weight_type))
            state = replace(state, independence=independence)
        tally = self._counted
        needs_shuffling = not (self._is_first or state.held or self._is_exact) and self._decay == 1
        if family.params["alpha"] == "auto" or needs_shuffling:
            response = step.chunk.response(loss, coef)
            tally = self._before.plus(own := self._own_tally(response))
            if needs_shuffling:
                shift = self._mean_slope(response) - state.mean_slope
                warn_if_sorted(self._before, own, shift, typical_slope(loss), self._ledger.is_whole)
        alpha = stream_alpha(family, tally, loss, n_columns, state.independence)
        for _ in range(_MAX_ROUNDS):
            if self._is_fit:
                posed = self._pose(loss, alpha, step.origin, _FIT_DAMPING)
            else:
                posed = self._pose(loss, alpha, self._anchor, _DAMPING)
            coef = step.solve(posed, coef)
            response = step.chunk.response(loss, coef)
            tally, sketch = self._before.plus(self._own_tally(response)), self._sketch(coef)
            is_estimated = family.params["alpha"] == "auto" or not family.is_convex
            # A model that nearly interpolates leaves no trace of the noise.
            if is_estimated and step.n_nonzero(coef) <= MOST_SUPPORT * tally.n_samples(weight_type):
                loss = self._refit(loss, sketch, alpha, coef)
                alpha = stream_alpha(family, tally, loss, n_columns, state.independence)
            is_settled = _are_close(
                (alpha, *loss.parameters), (posed.alpha, *posed.loss.parameters)
            )
            if self._clock.expired or (is_settled and not step.chunk.is_unfinished):
                break
        check_step(coef, response)
        state = replace(state, n_steps=state.n_steps + 1, loss=plain(loss))
        return StepResult(posed, coef, response, tally, sketch, state)

    def report(self, result: StepResult) -> Outcome:
        """Return the outcome of a fit, whose rows stay out of the ledger."""
        assert isinstance(self._step, LedgerStep)
        model = self._step.model(result.coef).about(self._ledger, -1)
        state = replace(result.state, support=model.support, coef=model.coef)
        return Outcome(state, model, result.posed.loss, result.posed.alpha)

    def absorb(self, result: StepResult) -> Outcome:
        """Add the rows to the ledger, in place."""
        posed, coef, response, tally, sketch, state = result
        ledger, step = self._ledger, self._step
        if self._is_fit and not self._is_exact:
            # A model that separates its rows would record no curvature, and so forget them.
            damping = _FIRST_DAMPING if ledger.is_whole else _DAMPING
            posed = self._pose(posed.loss, posed.alpha, self._anchor, damping)
            coef = step.solve(posed, coef)
            response = step.chunk.response(posed.loss, coef)
        landed = step.absorb(posed, coef)
        state = replace(state, ledger=vars(ledger), tally=tuple(tally), sketch=sketch)
        state.support, state.coef = landed
        share = 1 if self._is_first else self._own.weight / self._total
        state.mean_slope = (1 - share) * state.mean_slope + share * self._mean_slope(response)
        model = self.report(result).model if self._is_fit else landed.about(ledger, -1)
        return Outcome(state, model, posed.loss, posed.alpha)

    def is_ample(self, result: StepResult) -> bool:
        """Whether the rows fix the model so well that their expansion about it will stay sound."""
        # Rows tell the less, the flatter their loss is.
        mean = result.response.curvature.diagonal.sum() * self._total / self._own.weight
        share = min(mean / self._reference_curvature(result.posed.loss), 1)
        needed = (
            _SOUND_ROWS_PER_COEF * np.count_nonzero(result.coef) if self._ledger.is_whole else 0
        )
        return bool(share * len(self._targets.y) >= needed)

    def _start(self) -> tuple[Loss, Array]:
        """Return the first loss and point, and enter any earlier fit in the ledger."""
        step, targets = self._step, self._step.chunk.targets
        if self._is_cold:
            loss, step.origin = self._family.first_loss(targets), np.zeros(step.origin.shape)
            if self._params["fit_intercept"]:
                level = 0 if targets.offset is None else targets.weights @ targets.offset
                step.origin[-1] = loss.null_intercept - level
            return loss, step.origin
        assert self._state.loss is not None
        loss = self._family.loss_of(self._state.loss)
        if self._seed:
            assert isinstance(step, LedgerStep)
            frame = step.frame._replace(weight=self._total * self._family.unit(loss))
            self._seed.enter(self._ledger, step, frame, loss, self._before.weight / self._total)
        return loss, step.start(loss, step.origin)

    @property
    def _anchor(self) -> Array:
        """What a step is damped towards: the model so far, or for the first rows its intercept."""
        origin, n = self._step.origin, len(self._step.features)
        if self._seed or not self._is_first:
            return origin
        return np.concatenate([np.zeros(origin[:n].shape), origin[n:]])

    def _pose(self, loss: Loss, alpha: float, anchor: Array, n_rows: float) -> StepProblem:
        """Return the step that is damped towards `anchor` by so many rows."""
        weight = self._total * self._family.unit(loss)
        if self._is_exact:
            return StepProblem(loss, alpha, weight, anchor, 0, 0)
        damping = n_rows * self._reference_curvature(loss) / self._counted.n_effective
        # What a step leaves undone stays in the ledger's gradient, for the next.
        negligible = min(_NEGLIGIBLE * self._total / self._own.weight, _MOST_NEGLIGIBLE)
        return StepProblem(loss, alpha, weight, anchor, damping, negligible)

    def _reference_curvature(self, loss: Loss) -> float:
        return self._family.reference_curvature(loss, self._state.sketch, self._targets)

    def _own_tally(self, response: Response) -> Tally:
        return self._own.with_slopes(self._targets.weights, response.slope * self._total)

    def _mean_slope(self, response: Response) -> Array:
        return np.asarray(response.slope.sum(axis=0) * (self._total / self._own.weight))

    def _sketch(self, coef: Array) -> Array | None:
        targets = self._targets
        if self._seed:
            # The stream's rows stand in for the fit's.
            targets = targets._replace(weights=targets.weights / self._own.weight * self._total)
        z = self._step.chunk.predictions(coef)
        return self._family.sketch(self._state.sketch, self._decay, z, targets)

    def _refit(self, loss: Loss, sketch: Array | None, alpha: float, coef: Array) -> Loss:
        if self._family.is_convex or (self._seed and len(self._targets.y) < LEAST_ROWS):
            return loss
        return self._family.refit(loss, sketch, self._step.parts(alpha, coef))


def _can_sweep(X: Matrix, given: Features, ledger: Ledger) -> bool:
    """Whether the rows are sparse, and all else is a sum over the coefficients."""
    return X.is_sparse and given.labels is None and not ledger.is_whole


def _are_close(these: tuple[float, ...], those: tuple[float, ...]) -> bool:
    return all(math.isclose(a, b, rel_tol=_SETTLED) for a, b in zip(these, those, strict=True))
