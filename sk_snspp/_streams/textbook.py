"""A stream's step with a given step size a.

It is the plain stochastic proximal point step,

    w+ = argmin_w  mean loss of the chunk + alpha P(w) + |w - w_k|^2 / (2 a),

from zero, and with the intercept among the w. Only the penalty and the loss's parameters depend on
the earlier rows. Standardised columns are centred as in the first chunk; see `first_center`.
"""

from dataclasses import replace

import numpy as np

from .._engine.kernels.clock import Clock
from .._engine.matrices import as_matrix
from .._engine.newton import Accuracy
from .._engine.newton.methods import Metric
from .._fit.family import Family
from .._inputs.features import Features
from .centering import first_center
from .framed import FramedStep
from .ledger import ColumnSums
from .seed import PriorFit, plain, sums_so_far
from .state import Held, Outcome, State
from .step import Model, StepData, check_step, typical_slope
from .tally import Tally, stream_alpha
from .touched import Touched

# Without a `newton_tol`, the gradient falls to this share of its typical size.
_GOAL = 1e-9
# The calls of Newton's method that a step may take.
_MAX_ROUNDS = 10


def textbook_step(
    family: Family,
    given: Features,
    state: State,
    rows: Held,
    decay: float,
    clock: Clock,
    size: float,
) -> Outcome:
    """Take the step of this size."""
    params, X, weights = family.params, as_matrix(rows.X), rows.targets.weights
    before, weight = Tally(*state.tally).decayed(decay), float(weights.sum())
    model = Model(state.support, state.coef)
    if state.ledger:
        gone = ColumnSums.of(state.ledger).decayed(decay)
    else:
        is_centered = params["standardize"] and params["fit_intercept"]
        center, centered = first_center(X, weights) if is_centered else (None, None)
        gone = ColumnSums(center, 1.0, np.zeros((X.shape[1], 2)), centered=centered)
        model = model.about(gone)
    seed = PriorFit(**state.seed) if state.seed else None
    touched = Touched(X, gone, seed.features if seed else state.support, params, given, weights)
    sums = sums_so_far(touched, seed, before.weight, weight)
    step = FramedStep(
        StepData(touched, rows.targets, model, before.weight + weight, clock), sums, weight
    )
    chunk, origin = step.chunk, step.origin

    # The noise is judged before the step, which a large size would make fit a small chunk exactly.
    loss = family.loss_of(state.loss) if state.loss else family.first_loss(chunk.targets)
    slopes = chunk.response(loss, origin).slope * weight
    tally = before.plus(Tally.of(weights).with_slopes(weights, slopes))
    if family.params["alpha"] == "auto" and not state.ledger:
        n_samples = tally.n_samples(params["weight_type"])
        state = replace(state, independence=touched.independence(n_samples))
    alpha = stream_alpha(family, tally, loss, X.shape[1], state.independence)
    sketch = family.sketch(state.sketch, decay, chunk.predictions(origin), rows.targets)
    if not family.is_convex:
        loss = family.refit(loss, sketch, step.parts(alpha, origin))

    diagonal = np.ones(origin.shape) / size
    diagonal[: len(step.scale)] *= step.scale[:, None] ** 2
    metric, coef = Metric(diagonal), step.start(loss, origin)
    tol = params["newton_tol"]
    goal = _GOAL * typical_slope(loss) if isinstance(tol, str) else tol
    for _ in range(_MAX_ROUNDS):
        chunk.go_to(loss, step.penalty(alpha, loss), coef, metric.apply(coef - origin))
        coef = chunk.step(metric, Accuracy(goal))
        if not chunk.is_unfinished:
            break
    check_step(coef, chunk.response(loss, coef))
    gone.set_sums(step.features, sums)
    kept = {"ledger": vars(gone), "tally": tuple(tally), "sketch": sketch, "loss": plain(loss)}
    state = replace(state, n_steps=state.n_steps + 1, seed=None, **kept)  # type: ignore[arg-type]
    state.support, state.coef = step.model(coef)
    return Outcome(state, Model(state.support, state.coef).about(gone, -1), loss, alpha)
