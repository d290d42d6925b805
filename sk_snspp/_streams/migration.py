"""The state of a stream of format 5, in today's form.

That format had a *ledger*: the sums of the columns less a centre and of their squares, and the
gradient and the curvature of all rows, each in multiples of a `unit`. A young stream `held` its
rows instead, after any `seed` that a fit had left.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from .._engine.kernels.numbers import EPS, indices
from .._fit.family import Family
from .sample import Sample
from .state import State, Tally, model_of


def upgraded(old: dict[str, Any], family: Family, is_textbook: bool) -> State:
    """Return the state, given the model with its fitted attributes."""
    state = State(*model_of(family.fitted), old["loss"], old["n_steps"])
    state.owed_decay, state.independence = old.get("owed_decay", 1.0), old.get("independence", 1.0)
    held, ledger = old["held"], old["ledger"]
    before = Tally(*(held["before"] if held else old["tally"]))
    if seed := old["seed"]:
        known = (seed[name] for name in ("features", "mean", "variance", "gradient"))
        state.prior = seed["support"], seed["coef"], old["loss"], np.inf, tuple(before), *known
    if held:
        X, (y, weights, offset) = held["X"], held["targets"]
        y = y.astype(np.intp) if family.has_classes else np.exp(y) if family.is_positive else y
        rows = (held["shape"], *X) if isinstance(X, tuple) else X, y, weights, offset, weights
        state.waiting, state.tally = ((rows, 1.0),), tuple(Tally.of(weights, np.zeros((len(y), 1))))
    if held or not ledger:
        return state
    loss, per_row = family.loss_of(old["loss"]), ledger["unit"] / before.weight
    shift, second = per_row * ledger["sums"].T
    mean = shift if ledger["center"] is None else shift + ledger["center"]
    variance = np.maximum(second - shift**2, 0)
    moments = before.weight, mean, before.weight * variance, np.zeros(len(mean), bool)
    if is_textbook:
        return replace(state, tally=tuple(before), moments=moments, center=ledger["center"])
    # A loss with parameters was counted in multiples of its smoothness.
    gradient = ledger["gradient"] * per_row * (loss.smoothness if loss.parameters else 1)
    shift = shift * family.params["fit_intercept"]
    gradient[:-1] -= np.outer(shift, gradient[-1])
    if not loss.is_quadratic or ledger["curvature"].shape == gradient.shape:
        model = state.support, state.coef, old["loss"], np.inf, tuple(before)
        return replace(state, prior=(*model, indices(len(mean)), mean, variance, gradient))
    # The ledger of least squares is exact, and so are rows with its moments.
    upper = np.triu(per_row * ledger["curvature"][:-1, :-1])
    sizes = np.sqrt(np.where(second > 0, second, 1))
    covariance = (upper + np.triu(upper, 1).T - np.outer(shift, shift)) / np.outer(sizes, sizes)
    values, vectors = linalg.eigh(covariance)
    root = (vectors * np.sqrt(values * (values > len(values) * EPS))).T
    residuals = linalg.lstsq(root.T, gradient[:-1, 0] / sizes, cond=EPS**0.5)[0]
    noise = max(before.squared_slope / before.weight - residuals @ residuals, 0) ** 0.5
    coef, root = state.all_coef(len(mean))[:, 0], root * sizes
    factor = np.block([[root, (root @ coef[:-1] - residuals)[:, None]], [0 * mean, noise]])
    mean = mean * family.params["fit_intercept"]
    means = np.append(mean, mean @ coef[:-1] + coef[-1] - gradient.item(-1))
    sample = Sample.with_moments(means, factor, before.weight, family.fitted["has_offset_"])
    return replace(state, tally=tuple(before), moments=moments, sample=sample.plain())
