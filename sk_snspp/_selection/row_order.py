"""Telling whether the order of the rows has made unshuffled folds unlike each other.

For K folds with shares W_k of the weight, a one-way analysis of variance gives each column

    eta^2 = sum_k W_k (mean_k - mean)^2 / variance.

If the n rows are in random order, n eta^2 is about chi-squared with K - 1 degrees of freedom. The
folds are unlike if eta^2 is both significant, after Bonferroni's correction, and large.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtri

from .._engine.data import Partition
from .._engine.diagnostics.signal import has_signal
from .._engine.losses import Loss
from .._engine.problem import Problem
from .._engine.runtime.numbers import TINY, Array

# Folds are unlike if they explain this share of a variance, beyond what chance does. Tables that
# only drift stay under a tenth, and those that are sorted by a column lie above a third.
_UNLIKE_SHARE = 0.25
# The chance that shuffled rows pass for sorted ones.
_FALSE_ALARM = 1e-5


def unlike_in(problem: Problem, held_out: Sequence[Array]) -> int | None:
    """Return the column in which the folds differ most, or -1 for y, if they are unlike.

    Only columns that are associated with y count, so a row number does not. In place of y it takes
    the null model's slopes, which a robust loss bounds for outliers.
    """
    data, null = problem.data, problem.evaluate(problem.null.coef)
    folds = np.zeros(data.n_rows, np.intp)
    for number, rows in enumerate(held_out):
        folds[rows] = number
    task = partial(_sums_by_fold, problem.loss, null.coef, len(held_out))
    parts = zip(*data.map(task, data.cut(folds)), strict=True)
    weights, of_X, of_y, squares = (np.sum(part, axis=0) for part in parts)
    shares = _between(of_X, weights) / data.columns.given_scale**2 * has_signal(null)
    if not null.sums.value > null.noise:
        return None
    variance = squares - (of_y.sum(axis=1) ** 2).sum()
    shares = np.append(shares, _between(of_y, weights).sum() / max(variance, TINY))
    n_free, worst = len(held_out) - 1, int(shares.argmax())
    by_chance = chdtri(n_free, _FALSE_ALARM / len(shares)) / data.n_effective
    if not shares[worst] > max(by_chance, _UNLIKE_SHARE + n_free / data.n_effective):
        return None
    return worst if worst < data.n_columns else -1


def _sums_by_fold(
    loss: Loss, coef: Array, n_folds: int, partition: Partition, folds: Array
) -> tuple[Any, ...]:
    """Sum the weights, the columns and the slopes by fold, and the squared slopes in all."""
    targets = partition.targets
    slopes = loss.evaluate(partition.predictions(loss, coef), targets.unweighted()).slope
    members = ((folds == number) * targets.weights for number in range(n_folds))
    by_fold = [(w.sum(), partition.X.rmatvec(w[:, None])[:, 0], w @ slopes) for w in members]
    sums = (np.array(values).T for values in zip(*by_fold, strict=True))
    return *sums, (targets.weights @ slopes**2).sum()


def _between(sums: Array, weights: Array) -> Array:
    """Return the variance between the folds' means, given their weighted sums as columns."""
    contrasts = sums - sums.sum(axis=1, keepdims=True) * weights
    return np.asarray((contrasts[:, weights > 0] ** 2 / weights[weights > 0]).sum(axis=1))
