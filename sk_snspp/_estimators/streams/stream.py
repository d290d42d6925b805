"""A stream's step with the automatic step size.

It minimises the chunk's loss, plus the `Ledger`'s quadratic model of all earlier rows, plus the
penalty times the weight so far. Without a ledger, that is a fit to the rows.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._engine.diagnostics.automatic_alpha import MOST_SUPPORT, independence_of
from ..._engine.losses import Loss, Response
from ..._engine.matrices import as_matrix
from ..._engine.matrices.base import as_dense
from ..._engine.newton import Metric
from ..._engine.runtime.clock import Clock
from ..._engine.runtime.numbers import Array
from ..._engine.streams.chunk import Frame
from ..._engine.streams.ledger import Ledger
from ..._inputs.features import Features
from ..._inputs.loading import memory_budget
from .family import StreamFamily, Tally
from .order import warn_if_sorted
from .screen import Screen
from .seed import Seed, plain, sums_so_far
from .state import Held, Outcome, State
from .step import Model, Step, Touched, running_moments

# The rows from which an expansion, or an estimate of the loss's parameters, is worth keeping.
LEAST_ROWS = 1000
# The informative rows per coefficient that make an expansion sound.
_ROWS_PER_COEF = 10
# Steps alternate with estimates of the strength and the loss's parameters, until those change by
# less than this share. The objective then errs by about its square.
_SETTLED, _MAX_ROUNDS = 0.01, 30
# Shares of the damping: one that hardly moves the model of held rows, and one that keeps the first
# expansion finite. The latter is about the weak prior of Gelman, Jakulin, Pittau and Su (2008). A
# diagonal ledger holds too few rows for that, and takes the whole damping.
_FIT_DAMPING, _FIRST_DAMPING = 1e-4, 0.15
# The share of `tol` that a gradient may keep, since `tol` is one of the objective.
_FINER = 0.01
# A step ends once an iteration gains under min(first * loss of all rows so far, second * loss of
# its own rows). The next iteration would gain about a third of that.
_NEGLIGIBLE, _MOST_NEGLIGIBLE = 0.005, 0.1
# The share by which the penalty may change before idle coefficients catch up with it.
_MOST_DRIFT = 0.03


class Landing(NamedTuple):
    """Where a step ended: `landed` is by the ledger's centre, and `coef` in the step's frame."""

    outcome: Outcome
    landed: Model
    coef: Array
    response: Response
    tally: Tally
    sketch: Array | None


class Stream:
    """The step on some rows. Only `absorb` changes the arrays of `state`.

    With `is_cold` it starts from the null model, and not from the state's.
    """

    def __init__(
        self,
        family: StreamFamily,
        given: Features,
        state: State,
        rows: Held,
        decay: float,
        clock: Clock,
        is_cold: bool = False,
    ) -> None:
        self._family, self._state, self._decay = family, state, decay
        self._params: Mapping[str, Any] = family.params
        self._before = Tally(*state.tally).decayed(decay)
        self._is_first, self._is_cold = state.ledger is None, is_cold
        self._seed = Seed(**state.seed) if state.seed and self._is_first else None
        if state.ledger and state.ledger["center"] is not None:
            # A centre would apply to a sparse chunk's stored entries alone.
            rows = rows._replace(X=as_dense(rows.X))
        self._rows, X, weights = rows, as_matrix(rows.X), rows.targets.weights
        self._own = Tally.of(weights)
        self._counted = self._before.plus(self._own)
        self._total = total = self._counted.weight

        model = self._seed.model if self._seed else Model(state.support, state.coef)
        if state.ledger:
            self._ledger = Ledger.stored(state.ledger).decayed(decay)
        else:
            is_centered = self._params["fit_intercept"] and not X.is_sparse
            center = X.column_moments(weights).mean if is_centered else None
            self._ledger = Ledger.empty(X.shape[1], family.n_outputs, center, memory_budget())
            model = model.about(center)
        self._idle = model if self._may_idle(given) else None
        wanted = self._seed.features if self._seed else model.support[: 0 if self._idle else None]
        touched = Touched(X, self._ledger, wanted, self._params, given, weights)
        sums = sums_so_far(touched, self._seed, self._before.weight, self._own.weight)
        self._sums, self._screen = (touched.features, sums), None
        is_few = touched.is_mostly_zero(model.support)
        if is_few and X.is_sparse and self._is_routine(given) and not self._ledger.is_whole:
            self._screen, kept = self._screened(touched, model, sums)
            touched, sums = touched.narrowed(kept), sums[kept]
        mostly_moves = not (is_few or self._ledger.is_whole)
        self._step = Step(
            touched, rows.targets, sums, total, total, family.n_outputs, clock, mostly_moves
        )
        self._clock, self._origin = clock, self._step.in_frame(model)

    def take(self) -> Outcome:
        """Take the step, and add the rows to the ledger."""
        return self.absorb(self.land())

    def land(self) -> Landing:
        """Take the step, and leave the ledger as it is."""
        family, step, state = self._family, self._step, self._state
        n_columns = step.touched.n_columns
        loss, coef = self._start()
        if self._is_first and family.is_automatic:
            n_samples = self._counted.n_samples(self._params["weight_type"])
            state = replace(state, independence=independence_of(step.chunk.copy, n_samples))
        tally = self._counted
        needs_shuffling = not (self._is_first or self._ledger.is_whole) and self._decay == 1
        if family.is_automatic or needs_shuffling:
            response = step.chunk.response(loss, coef)
            tally = self._before.plus(own := self._own_tally(response))
            if needs_shuffling:
                shift = self._mean_slope(response) - state.mean_slope
                warn_if_sorted(self._before, own, shift, step.typical_slope(loss))
        alpha = family.alpha(tally, loss, n_columns, state.independence)
        damping = _FIT_DAMPING if self._is_first else 1
        for round in range(1, _MAX_ROUNDS + 1):
            coef = self._solve(loss, alpha, coef, damping, self._origin)
            response = step.chunk.response(loss, coef)
            tally, sketch = self._before.plus(self._own_tally(response)), self._sketch(coef)
            # A model that nearly interpolates leaves no trace of the noise.
            if np.count_nonzero(coef) > MOST_SUPPORT * tally.n_samples(self._params["weight_type"]):
                refitted = loss
                break
            refitted = self._refit(loss, sketch, alpha, coef)
            stronger = family.alpha(tally, refitted, n_columns, state.independence)
            is_settled = _are_close(
                (alpha, *loss.kernel.parameters), (stronger, *refitted.kernel.parameters)
            )
            is_over = round == _MAX_ROUNDS or self._clock.expired
            if is_over or (is_settled and not step.chunk.newton.is_unfinished):
                break
            loss, alpha = refitted, stronger
        step.check(coef, response)

        landed = step.model(coef, self._idle)
        model = landed.about(self._ledger.center, -1)
        state = replace(state, n_steps=state.n_steps + 1, loss=plain(refitted))
        state.support, state.coef = model
        self._note_strength(state, loss, alpha)
        return Landing(Outcome(state, model, loss, alpha), landed, coef, response, tally, sketch)

    def absorb(self, landing: Landing) -> Outcome:
        """Add the rows to the ledger, in place."""
        outcome, landed, coef, response, tally, sketch = landing
        ledger, step, loss = self._ledger, self._step, outcome.loss
        if self._is_first and self._family.damping:
            # A model that separates its rows would record no curvature, and so forget them.
            anchor = self._origin.copy()
            anchor[: len(step.features)] *= self._seed is not None
            damping = _FIRST_DAMPING if ledger.is_whole else 1
            coef = self._solve(loss, outcome.alpha, coef, damping, anchor)
            response, landed = step.chunk.response(loss, coef), step.model(coef)
        frame = self._frame(loss)
        gradient = step.chunk.design.sum_rows(response.slope) + ledger.gradient_in(frame)
        gradient += ledger.metric(frame, np.zeros(coef.shape)).apply(coef - self._origin)
        ledger.add(frame, step.chunk, loss, response.slope)
        if self._screen:
            self._screen.absorb(response.slope, step.chunk.newton.row_curvature, frame.weight)
        ledger.set_gradient(frame, gradient)
        ledger.set_sums(*self._sums)
        state = replace(outcome.state, ledger=vars(ledger), tally=tuple(tally), sketch=sketch)
        state.support, state.coef = landed
        share = 1 if self._is_first else self._own.weight / self._total
        state.mean_slope = (1 - share) * state.mean_slope + share * self._mean_slope(response)
        return outcome._replace(state=state)

    def is_ample(self, landing: Landing) -> bool:
        """Whether the rows fix the model so well that their expansion about it will stay sound."""
        weights, curvature = self._rows.targets.weights, landing.response.curvature
        # Rows tell the less, the flatter their loss is.
        mean = curvature.diagonal.sum() * self._total / self._own.weight
        n_informative = len(weights) * min(
            mean / self._reference_curvature(landing.outcome.loss), 1
        )
        needed = _ROWS_PER_COEF * np.count_nonzero(landing.coef) if self._ledger.is_whole else 0
        return bool(n_informative >= needed)

    @property
    def _asked(self) -> tuple[Any, ...]:
        return tuple(self._params.get(name) for name in ("alpha", "C", "l1_ratio", "standardize"))

    def _is_routine(self, given: Features) -> bool:
        """Whether the penalty treats all features alike, and is asked for as at the last step."""
        is_plain = all(part is None for part in given)
        return is_plain and not self._is_first and self._state.strength[1:] == self._asked

    def _may_idle(self, given: Features) -> bool:
        """Whether to leave a large support as it is, but for the features that the rows touch.

        Under a diagonal ledger, the others move only as the penalty does.
        """
        is_large = len(self._state.support) > len(self._rows.targets.y)
        return is_large and self._state.drift < _MOST_DRIFT and self._is_routine(given)

    def _screened(self, touched: Touched, model: Model, sums: Array) -> tuple[Screen, Array]:
        """Screen by the last step's threshold, which on the summed loss hardly ever falls."""
        assert self._state.loss is not None
        loss, targets = self._family.loss_of(self._state.loss), self._rows.targets
        weight = self._total * self._family.unit(loss)
        threshold = self._params["l1_ratio"] * self._state.strength[0] * self._ledger.unit / weight
        if self._params["standardize"]:
            threshold *= np.sqrt(running_moments(sums, self._total).squares / self._total)
        screen = Screen(touched, self._ledger, model, weight)
        slope = loss.evaluate(screen.predictions(), targets).slope / self._total
        return screen, screen.select(slope, threshold)

    def _note_strength(self, state: State, loss: Loss, alpha: float) -> None:
        size = alpha * loss.kernel.linear_factor * self._frame(loss).weight / self._ledger.unit
        moved = abs(np.log(np.divide(size, state.strength[0]))) if size and state.strength else 0
        # The next step will move it about as far again.
        state.drift = float(moved + (state.drift if self._idle else 0))
        state.strength = size, *self._asked

    def _start(self) -> tuple[Loss, Array]:
        """Return the first loss and point, and enter any earlier fit in the ledger."""
        step, targets = self._step, self._step.chunk.targets
        if self._is_cold:
            loss, coef = self._family.first_loss(targets), np.zeros(self._origin.shape)
            level = 0 if targets.offset is None else targets.weights @ targets.offset
            coef[len(step.features) :] = loss.null_intercept - level
            self._origin = coef
            return loss, coef
        assert self._state.loss is not None
        loss = self._family.loss_of(self._state.loss)
        if self._seed:
            share = self._before.weight / self._total
            self._seed.enter(self._ledger, step, self._frame(loss), loss, self._origin, share)
        return loss, step.start(loss, self._origin)

    def _frame(self, loss: Loss) -> Frame:
        return self._step.frame._replace(weight=self._total * self._family.unit(loss))

    def _solve(self, loss: Loss, alpha: float, coef: Array, rows: float, anchor: Array) -> Array:
        """Step from `coef`, damped towards `anchor` by so many rows' share of the weight."""
        chunk, frame = self._step.chunk, self._frame(loss)
        per_row = (
            rows
            * self._family.damping
            * self._reference_curvature(loss)
            / self._counted.n_effective
        )
        damping = np.outer(self._reach, np.full(coef.shape[1], per_row))
        metric = self._ledger.metric(frame, damping) if self._before.weight else Metric(damping)
        gradient = self._ledger.gradient_in(frame) + damping * (self._origin - anchor)
        if coef is not self._origin:
            gradient += metric.apply(coef - self._origin)
        chunk.go_to(loss, self._step.penalty(alpha, loss), coef, gradient)
        goal = _FINER * self._params["tol"] * self._step.typical_slope(loss)
        return chunk.step(metric, goal, self._negligible)

    @property
    def _negligible(self) -> float:
        """The share of the rows' loss that a Newton iteration must gain for another to follow.

        What a step leaves undone stays in the ledger's gradient, for the next.
        """
        weights, is_whole = self._rows.targets.weights, self._ledger.is_whole
        if is_whole and not self._family.damping:
            return 0
        # Under a diagonal, a second iteration on a large support is dear, and adds little.
        if not (is_whole or self._is_first) and len(self._state.support) > len(weights):
            return math.inf
        return min(_NEGLIGIBLE * self._total / self._own.weight, _MOST_NEGLIGIBLE)

    @cached_property
    def _reach(self) -> Array:
        """The columns' `reach`; but a wild value counts only as much as all before it."""
        step, reach = self._step, self._step.reach(self._rows.targets.weights)
        before = step.touched.earlier[:, 1] * step.frame.factor[: len(step.features)] ** 2
        before *= self._counted.n_effective / self._total
        np.minimum(reach[: len(before)], before, out=reach[: len(before)], where=before > 0)
        return reach

    def _reference_curvature(self, loss: Loss) -> float:
        return self._family.reference_curvature(loss, self._state.sketch, self._rows.targets)

    def _own_tally(self, response: Response) -> Tally:
        return self._own.with_slopes(self._rows.targets.weights, response.slope * self._total)

    def _mean_slope(self, response: Response) -> Array:
        return np.asarray(response.slope.sum(axis=0) * (self._total / self._own.weight))

    def _sketch(self, coef: Array) -> Array | None:
        targets, chunk = self._rows.targets, self._step.chunk
        if self._seed:
            # The stream's rows stand in for the fit's.
            targets = targets._replace(
                weights=targets.weights / targets.weights.sum() * self._total
            )
        return self._family.sketch(
            self._state.sketch, self._decay, chunk.predictions(coef), targets
        )

    def _refit(self, loss: Loss, sketch: Array | None, alpha: float, coef: Array) -> Loss:
        if sketch is None or (self._seed and len(self._rows.targets.y) < LEAST_ROWS):
            return loss
        return self._family.refit(loss, sketch, self._step.penalty(alpha).split_value(coef))


def _are_close(these: tuple[float, ...], those: tuple[float, ...]) -> bool:
    return all(math.isclose(a, b, rel_tol=_SETTLED) for a, b in zip(these, those, strict=True))
