"""A factor that leaves out flat rows changes the time of a fit, and not its answer."""

import numpy as np
import pytest
from scipy import sparse

from sk_snspp import SNSPPLogisticRegression, SNSPPPoissonRegressor
from tests.reference import Reference


def rare_events(seed, n=8000, p=16):
    """Return mostly flat rows, which alone fix two columns and the gap between two more."""
    rng = np.random.default_rng(seed)
    X = (rng.random((n, p)) < 0.2).astype(float)
    z = X[:, :8] @ np.full(8, 2.0) - 10
    flat = rng.permutation(np.flatnonzero(z < -7))
    X[:, -3:] = 0
    X[flat[:40], -1] = X[flat[40:45], -2] = 1
    X[:, -3] = X[:, -4]
    X[flat[45:75], -3] = 1
    return X, z, rng


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_what_only_flat_rows_tell_is_found(form, l1_ratio):
    X, z, rng = rare_events(0)
    options = {"alpha": 1e-7, "l1_ratio": l1_ratio, "tol": 1e-9}
    targets = {
        SNSPPLogisticRegression: z + rng.logistic(size=len(z)) > 0,
        SNSPPPoissonRegressor: rng.poisson(np.exp(z)),
    }
    for cls, y in targets.items():
        model = cls(**options).fit(form(X), y)
        assert model.status_ == "converged"
        reference = Reference(model, X, y)
        assert reference.value(reference.fitted) <= reference.minimum(is_local=True) * (1 + 1e-8)
        assert model.history_["newton_iterations"].sum() < 40
