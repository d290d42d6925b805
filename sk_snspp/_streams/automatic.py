"""A stream with the automatic step size: an ordinary fit to a bounded sample of the rows so far.

The sum of all rows' losses f_i is modelled as

    sum over the sample of u_i f_i(w) + Q(w).

When the sample is full it is thinned to half, and the rows that stay get larger weights u. That is
unbiased in any order of the rows. The remainder Q takes up the gradient and the curvature which
each thinning changed, at the model of that time. It is a control variate, as the snapshot's
gradient is in SNSPP, and removes most of the sample's noise.
"""

import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import EPS, indices
from .._engine.kernels.threads import chunks
from .._engine.matrices import as_matrix, view_of
from .._engine.matrices.columns import Columns, Moments
from .._engine.quadratic import Quadratic
from .._fit.family import Attributes, Family
from .._fit.training import Population, Training, fit_scope
from .._inputs.features import Features
from .._inputs.loading import memory_budget
from .._inputs.parameters import seed_of
from .expansion import Expansion
from .prior import Prior
from .sample import Sample
from .state import State, Tally, model_of, plain

# A sample is full at this many rows per coefficient, within these bounds. With 10,000 rows, a rare
# class that comes last is predicted 3% too often; but every fit reads all the rows.
_ROWS_PER_COEF, _LEAST_ROWS, _MOST_ROWS = 100, 20_000, 40_000
# However small the memory budget is, a fit needs some rows.
_FEWEST_ROWS = 200
# The remainder's two matrices, their copies for a fit, and the work of an eigendecomposition.
_BYTES_PER_ELEMENT = 60
# Rows wait for a fit until they are this share of the sample's rows, or of the loss so far.
_DUE_SHARE = 0.01
# The parameters that say what the penalty is, beside those with a value per feature.
_PENALTY = "alpha", "C", "l1_ratio", "group_ratio", "standardize", "weight_type"
_AUTOMATIC: dict[str, Any] = dict.fromkeys(["step_size", "batch_size", "inner_iter"], "auto")
_AUTOMATIC |= {"variance_reduction": True, "max_epochs": None}


def automatic_step(
    family: Family, state: State, rows: Sample, decay: float, clock: Clock
) -> tuple[State, Attributes]:
    """Take in a chunk; return the state and, if that brought on a fit, its attributes."""
    n_rows, n_columns = rows.X.shape
    features = Features.of(family.params, n_columns, family.names)
    given = b"".join(values.tobytes() for values in features if values is not None)
    settings = zlib.crc32(repr([family.params.get(name) for name in _PENALTY]).encode() + given)
    fitted: Attributes = {}
    for part in chunks(slice(0, n_rows), _capacity(rows, family.n_outputs) / 2):
        is_all = part.stop - part.start == n_rows
        own = rows if is_all else rows.take(indices(part.start, part.stop))
        state = _with_waiting(family, state, own, decay if part.start == 0 else 1.0)
        n_waiting = sum(len(plain[1]) for plain, _ in state.waiting)
        is_few = state.sample and n_waiting < _DUE_SHARE * len(state.sample[1])
        is_slight = state.waiting_loss < _DUE_SHARE * state.fitted_loss
        if not (is_few and is_slight and settings == state.settings):
            with fit_scope():
                state, fitted = Refit(family, replace(state, settings=settings), clock).run()
            family.fitted |= fitted
    return state, fitted


def _capacity(rows: Sample, n_outputs: int) -> int:
    """Return the number of such rows at which a sample is full."""
    n_rows, n_columns = rows.X.shape
    wanted = min(max(_ROWS_PER_COEF * n_columns * n_outputs, _LEAST_ROWS), _MOST_ROWS)
    # Beside X: y, two weights and any offsets. A sample may grow to half as much again.
    row_bytes = view_of(rows.X).nbytes / n_rows + 8 * (3 + n_outputs)
    return int(max(min(wanted, memory_budget() / row_bytes / 1.5), _FEWEST_ROWS))


def _with_waiting(family: Family, state: State, rows: Sample, decay: float) -> State:
    loss, slopes = 0.0, np.zeros((len(rows.y), 1))
    if state.loss:
        z = view_of(rows.X).predict(state.all_coef(rows.X.shape[1])[:-1].T) + state.coef[-1]
        (loss, *_), slopes, _ = family.loss_of(state.loss).evaluate(z, rows.targets(family))
    return replace(
        state,
        tally=tuple(Tally(*state.tally).decayed(decay).plus(Tally.of(rows.weights, slopes))),
        waiting=(*state.waiting, (rows.plain(), decay)),
        fitted_loss=decay * state.fitted_loss,
        waiting_loss=decay * state.waiting_loss + float(loss),
    )


class Refit:
    """Joins a state's waiting rows to its sample, fits that, and thins it if it is full."""

    # A control variate whose squared norm is over this many times its variance has gone stale.
    _most_variances = 4
    # A stale remainder is shrunk this many times at most, and then dropped.
    _most_shrinkings = 2
    # A fit's strength and loss parameters hold until the stream has this many rows, or as many.
    _settling_rows = 1000
    # A duality gap is held to this share of `tol`. Warm fits would else end at its very edge.
    _gap_share = 0.01

    def __init__(self, family: Family, state: State, clock: Clock) -> None:
        self._family, self._state, self._clock = family, state, clock
        self._tally = Tally(*state.tally)
        chunks, decays = zip(*state.waiting, strict=True)
        decay, *later = np.cumprod([1, *decays[::-1]])[::-1]
        parts = [
            Sample.of(chunk).times(factor) for chunk, factor in zip(chunks, later, strict=True)
        ]
        held = [Sample.of(state.sample).times(decay)] if state.sample else []
        new = Sample.stack(parts, [*held, *parts][0])
        self._sample = Sample.stack([*held, new], new)
        self._moments = as_matrix(new.X).column_moments(new.weights)
        if state.moments:
            self._moments = self._moments.merge(Moments(*state.moments).times(decay))
        self._prior = Prior(*state.prior).decayed(decay) if state.prior else None
        self._remainder = self._convex = None
        if state.remainder:
            *expansion, curvature, convex = state.remainder
            self._remainder, self._convex = (
                Quadratic._make([*expansion, H]).times(decay) for H in (curvature, convex)
            )
        n_entries = (new.X.shape[1] + 1) * family.n_outputs
        self._is_whole = _BYTES_PER_ELEMENT * n_entries**2 <= memory_budget()
        seed = seed_of(family.params["random_state"])
        self._rng = np.random.default_rng(
            [seed if isinstance(seed, int) else 0, int(self._tally.n_rows)]
        )

    def run(self) -> tuple[State, Attributes]:
        """Return the new state, and the fitted attributes."""
        family, n_columns = self._family, self._sample.X.shape[1]
        is_exact = family.is_glm and family.plain_loss().is_quadratic and self._is_whole
        if is_exact and len(self._sample.y) > 2 * (n_columns + 2):
            self._sample = self._sample.condensed()
        self._pose()
        fitted, expansion = self._fitted()
        fitted_loss = expansion.value * self._population.moments.weight / self._moments.weight
        capacity = _capacity(self._sample, family.n_outputs)
        if not is_exact and len(self._sample.y) >= capacity:
            self._thin(expansion, capacity // 2)
        used, coef = model_of(fitted)
        remainder, convex = self._remainder, self._convex
        state = replace(
            self._state,
            support=used,
            coef=coef,
            loss=plain(self._loss),
            moments=tuple(self._moments),
            prior=self._prior and tuple(self._prior),
            sample=self._sample.plain(),
            remainder=(*remainder, convex.curvature) if remainder and convex else None,
            waiting=(),
            fitted_loss=fitted_loss,
            waiting_loss=0.0,
        )
        return state, fitted

    def _pose(self) -> None:
        """Set the table to fit and the population behind it, which has any earlier fit's rows."""
        family, moments, tally = self._family, self._moments, self._tally
        sample, remainder, fixed = self._sample.completed(family), None, None
        self._columns = self._described(moments)
        prior = self._prior and self._prior.trusted(self._sample, family, self._columns)
        if prior and prior.weight > EPS * tally.weight:
            assert self._state.loss is not None
            moments, loss = prior.moments(moments), family.loss_of(self._state.loss)
            self._columns = self._described(moments)
            remainder = prior.remainder(sample, family, self._columns, loss, tally.n_rows)
            if tally.n_rows < self._settling_rows and tally.weight < prior.weight:
                fixed = loss.parameters
                if family.params["alpha"] == "auto":
                    self._family = family.but(alpha=family.fitted["alpha_"])
            sample = sample.times(1 + prior.weight / sample.weights.sum())
            tally = tally.plus(Tally(*prior.tally))
        self._table = sample.table
        n_samples = tally.n_samples(family.params["weight_type"])
        self._population = Population(moments, n_samples, remainder, fixed)

    def _described(self, moments: Moments) -> Columns:
        return Columns.of(moments, intercept=self._family.params["fit_intercept"], centered=True)

    def _fitted(self) -> tuple[Attributes, Expansion]:
        """Fit, with as much of the remainder as is not stale."""
        earlier = self._family.fitted if self._state.loss else None
        if not (self._family.is_glm or self._population.remainder):
            # The last model, and the remainder about it, may lie in the basin of early outliers.
            earlier, expansion = self._fit(None, None)
            if not self._convex:
                return earlier, expansion
            self._shrink(expansion)
        for count in range(self._most_shrinkings + 1):
            fitted, expansion = self._fit(self._convex, earlier)
            if not self._shrink(expansion, drops=count == self._most_shrinkings):
                return fitted, expansion
        return self._fit(None, earlier)

    def _fit(
        self, remainder: Quadratic | None, earlier: Attributes | None
    ) -> tuple[Attributes, Expansion]:
        population, params = self._population, self._family.params
        if remainder:
            prior = population.remainder
            population = population._replace(
                remainder=remainder.plus(prior) if prior else remainder
            )
        tol = params["tol"] * (
            self._gap_share if self._family.is_glm and not population.remainder else 1
        )
        family = self._family.but(**_AUTOMATIC, random_state=self._rng, tol=tol)
        training = Training(
            family, self._table, self._clock, earlier=earlier, population=population
        )
        result = training.solved(lambda fitter: fitter.solve(training.alpha, training.start))
        coef, self._loss = result.point.coef.copy(), result.point.problem.loss
        if (factor := training.data.columns.factor) is not None:
            coef[:-1] *= factor[:, None]
        expansion = Expansion(self._sample, family, self._columns, self._loss, coef)
        return training.attributes(result, training.alpha) | {"step_size_": np.nan}, expansion

    def _shrink(self, expansion: Expansion, drops: bool = False) -> bool:
        """Shrink a remainder that pulls far harder than the sample's noise can; say if it did.

        Its gradient is that noise plus an error that grows as the model moves. The best multiple
        of it is then the noise's variance over its squared norm.
        """
        if not (self._remainder and self._convex):
            return False
        weights, own = self._sample.weights, self._sample.own
        variances = weights * (weights - own) * (expansion.slopes**2).sum(axis=1)
        bearable = self._most_variances * variances @ expansion.norms
        pull = self._convex.about(self._columns.center_or_zero).gradient_at(expansion.coef)
        if (size := expansion.size_of(pull)) <= bearable:
            return False
        if drops or not (share := bearable / self._most_variances / size) > 0:
            self._remainder = self._convex = None
        else:
            self._remainder, self._convex = self._remainder.times(share), self._convex.times(share)
        return True

    def _thin(self, expansion: Expansion, size: int) -> None:
        """Keep about `size` rows, and add the expansion of what that changes to the remainder."""
        sample, slopes, norms = self._sample, expansion.slopes, expansion.norms
        # Equal shares for a row's weight, its leverage, and its parts in the Hessian and gradient.
        measures = (
            1,
            norms,
            norms * expansion.curvature.sum(axis=1),
            np.sqrt(norms * (slopes**2).sum(axis=1)),
        )
        parts = [sample.weights * measure for measure in measures]
        importance = np.nansum([part / part.sum() for part in parts], axis=0)
        weights = sample.thinned(importance, slopes.min(axis=1), size, self._rng)
        is_whole = self._remainder.is_whole if self._remainder else self._is_whole
        lost = expansion.quadratic(sample.weights - weights, is_whole)
        lost = lost.plus(self._remainder) if self._remainder else lost
        self._sample = sample._replace(weights=weights).take(np.flatnonzero(weights))
        # The curvature is noise about zero, and the fit must stay convex.
        is_finite = np.isfinite(lost.gradient.sum() + lost.curvature.sum())
        self._remainder, self._convex = (
            (lost, lost.convex(self._columns.scale)) if is_finite else (None, None)
        )
