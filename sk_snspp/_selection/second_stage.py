"""Penalty weights that follow from a first fit: the adaptive and the relaxed lasso.

With v_j a feature's first weight and s_j the norm of its standardised coefficients, or its group's:

    adaptive (Zou, 2006)           v_j max(s) / s_j,
    relaxed (Meinshausen, 2007)    phi v_j, for a fraction phi in `SHARES`.

Both exclude a penalised feature with s_j = 0, by an infinite weight. The maximum is over the
penalised features.
"""

import numpy as np

from .._engine.kernels.numbers import Array
from .._fit.training import Training
from .._inputs.features import Features

# The shares of its penalty with which a support is refitted. The last keeps an optimum and a gap
# where the support separates the rows.
SHARES = np.array([1, 0.5, 0.25, 0.1, 0.01])


def _sizes(training: Training, coef: Array) -> Array:
    """Return the size of each feature's standardised coefficients, or of its group's."""
    scale, labels = training.data.columns.scale, training.features.labels
    squares = ((coef[:-1] * scale[:, None]) ** 2).sum(axis=1)
    return np.sqrt(squares if labels is None else np.bincount(labels, squares)[labels])


def adaptive_weights(training: Training, coef: Array) -> Array:
    """Return v_j max(s) / s_j; the factor max(s) keeps the strengths in their former range."""
    weights, sizes = training.penalty_weights, _sizes(training, coef)
    largest = sizes.max(initial=0, where=weights > 0)
    return np.divide(weights * largest, sizes, relaxed_weights(training, coef), where=sizes > 0)


def relaxed_weights(training: Training, coef: Array) -> Array:
    """Exclude the penalised features outside the support."""
    return confined_weights(training.features, coef[:-1].any(axis=1))


def confined_weights(features: Features, is_used: Array) -> Array:
    """Return penalty weights that exclude all but the unpenalised features and the used groups."""
    weights, labels = 1.0 if features.weights is None else features.weights, features.labels
    is_used = is_used if labels is None else np.bincount(labels, is_used)[labels] > 0
    return np.where(is_used | (weights == 0), weights, np.inf)
