"""Telling whether the order of the rows has made unshuffled folds unlike each other."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from .._engine.data import LocalDataset
from .._engine.diagnostics.signal import has_signal
from .._engine.problem import Problem
from .._engine.runtime.numbers import TINY, Array

# Folds are unlike if they explain this share of a variance, beyond what chance does. Tables that
# only drift stay under a tenth, and those that are sorted by a column lie above a third.
_UNLIKE_SHARE = 0.25
# The chance that shuffled rows pass for sorted ones.
_FALSE_ALARM = 1e-5


def unlike_in(problem: Problem, held_out: Sequence[Array]) -> int | None:
    """Return the column in which the folds differ most, or -1 for y, if they are unlike.

    This is an analysis of variance. It looks only at columns that tell something of y, so a
    running number does not count, and at y through the null model's slopes, which outliers spare.
    """
    data, null = problem.data, problem.evaluate(problem.null.coef)
    assert isinstance(data, LocalDataset)
    partition, weights = data.partition, data.partition.targets.weights
    predictions = partition.predictions(problem.loss, null.coef)
    slopes = problem.loss.evaluate(predictions, partition.targets.unweighted()).slope
    slopes = slopes - weights @ slopes
    between, of_y = np.zeros(data.n_columns), np.zeros(slopes.shape[1])
    for rows in held_out:
        if share := weights[rows].sum():
            contrast = -share * weights
            contrast[rows] += weights[rows]
            between += partition.X.rmatvec(contrast[:, None])[:, 0] ** 2 / share
            of_y += (contrast @ slopes) ** 2 / share
    shares = between / data.columns.given_scale**2 * has_signal(null)
    shares = np.append(shares, of_y.sum() / max((weights @ slopes**2).sum(), TINY))
    n_free, worst = len(held_out) - 1, int(shares.argmax())
    by_chance = chdtri(n_free, _FALSE_ALARM / len(shares)) / data.n_effective
    if not shares[worst] > max(by_chance, _UNLIKE_SHARE + n_free / data.n_effective):
        return None
    return worst if worst < data.n_columns else -1
