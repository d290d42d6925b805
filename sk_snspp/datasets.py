"""Synthetic problems."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state, check_scalar

from ._engine.kernels.numbers import Array

__all__ = ["make_student_t"]


def make_student_t(
    n_samples: int = 4400,
    n_features: int = 5000,
    *,
    n_informative: int = 20,
    df: float = 1.0,
    noise: float = 0.1,
    singular_values: tuple[float, float] = (1.0, 15.0),
    random_state: Any = None,
) -> tuple[Array, Array, Array]:
    """Generate the sparse regression problem with heavy-tailed noise of the SNSPP paper.

    X has the singular vectors of a matrix of uniform entries, and evenly spaced singular values.
    The paper trains on the first 4000 of the default 4400 rows and tests on the others.

    Parameters
    ----------
    n_samples, n_features : int, default=4400, 5000
        The shape of X.
    n_informative : int, default=20
        The number of non-zero coefficients, which are standard normal.
    df : float, default=1.0
        The degrees of freedom of the Student-t noise.
    noise : float, default=0.1
        Its scale.
    singular_values : tuple of two floats, default=(1.0, 15.0)
        The least and the greatest singular value of X.
    random_state : int or RandomState, default=None
        Seeds everything. X and the coefficients do not depend on `df` or `noise`.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The features.
    y : ndarray of shape (n_samples,)
        ``X @ coef`` plus noise.
    coef : ndarray of shape (n_features,)
        The true coefficients.

    Examples
    --------
    >>> from sk_snspp.datasets import make_student_t
    >>> X, y, coef = make_student_t(100, 200, n_informative=5, random_state=0)
    >>> X.shape, int((coef != 0).sum())
    ((100, 200), 5)
    """
    integer, real = (int, np.integer), (int, float, np.number)
    check_scalar(n_samples, "n_samples", integer, min_val=1)
    check_scalar(n_features, "n_features", integer, min_val=1)
    check_scalar(n_informative, "n_informative", integer, min_val=0, max_val=n_features)
    check_scalar(df, "df", real, min_val=0, include_boundaries="neither")
    check_scalar(noise, "noise", real, min_val=0)
    low, high = singular_values
    if not 0 <= low <= high < np.inf:
        raise ValueError(f"singular_values must be 0 <= least <= greatest; got {singular_values}.")
    rng = np.random.RandomState() if random_state is None else check_random_state(random_state)

    # The eigenvectors of the smaller Gram matrix cost a fraction of a full SVD.
    entries = rng.uniform(-1, 1, (n_samples, n_features))
    wide = entries if n_samples <= n_features else entries.T
    squares, vectors = np.linalg.eigh(wide @ wide.T)
    wide = (vectors * (np.linspace(low, high, len(wide)) / np.sqrt(squares))) @ (vectors.T @ wide)
    X = np.ascontiguousarray(wide if n_samples <= n_features else wide.T)

    coef = np.zeros(n_features)
    coef[rng.choice(n_features, n_informative, replace=False)] = rng.standard_normal(n_informative)
    return X, X @ coef + noise * rng.standard_t(df, n_samples), coef
