import numpy as np
import pytest
from scipy import special
from sklearn.base import clone, is_classifier

import sk_snspp

MODELS = {
    "binary": sk_snspp.SNSPPLogisticRegression,
    "classes": sk_snspp.SNSPPLogisticRegression,
    "linear": sk_snspp.SNSPPLinearRegression,
    "poisson": sk_snspp.SNSPPPoissonRegressor,
    "tweedie": sk_snspp.SNSPPTweedieRegressor,
    "student": sk_snspp.SNSPPStudentTRegressor,
}
each_kind = pytest.mark.parametrize("kind", MODELS)


def table(kind, n=6000, p=12, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    X[:, -3:] = X[:, -3:] > 1.5
    z = X[:, :4] @ [0.6, -0.5, 0.3, 0.1] + X[:, -1]
    y = {
        "binary": z + rng.logistic(size=n) > 0.5,
        "classes": (np.c_[z, -z, X[:, 4]] + rng.gumbel(size=(n, 3))).argmax(axis=1),
        "linear": 5 + z + rng.normal(size=n),
        "poisson": rng.poisson(np.exp(z - 1)),
        "tweedie": rng.gamma(rng.poisson(np.exp(z / 2)), np.exp(z / 2)),
        "student": z + 0.5 * rng.standard_t(4, n),
    }
    return X, y[kind]


def feed(model, X, y, size=500, labels=None, decay=1.0, **by_row):
    """Stream the rows in their order."""
    options = (
        {"classes": np.unique(y) if labels is None else labels} if is_classifier(model) else {}
    )
    options |= {} if decay == 1 else {"decay": decay}
    for start in range(0, len(y), size):
        rows = slice(start, start + size)
        beside = {name: values[rows] for name, values in by_row.items()}
        model.partial_fit(X[rows], y[rows], **beside, **options)
    return model


def objective(model, X, y, sample_weight=None, offset=0.0, alpha=None):
    """Return the objective, computed without the package."""
    w = np.atleast_2d(model.coef_).T.astype(float)
    z = X @ w + model.intercept_ + (offset[:, None] if np.ndim(offset) == 1 else offset)
    if is_classifier(model):
        z = np.c_[0 * z, z] if z.shape[1] == 1 else z
        losses = -special.log_softmax(z, axis=1)[np.arange(len(y)), model.classes_.searchsorted(y)]
    elif hasattr(model, "df_"):
        losses = np.log1p(((z[:, 0] - y) / model.scale_) ** 2 / model.df_)
        losses, w = losses + 2 * np.log(model.scale_ / 0.1) / (model.df_ + 1), w / model.scale_
    elif "Linear" in type(model).__name__:
        losses = (z[:, 0] - y) ** 2 / 2
    elif "Poisson" in type(model).__name__:
        losses = special.kl_div(y, np.exp(z[:, 0]))
    else:
        losses = 2 * (np.exp(z[:, 0] / 4) - np.sqrt(y) * np.exp(-z[:, 0] / 4)) ** 2
    if model.standardize_:
        w = w * np.sqrt(np.diag(np.cov(X.T, aweights=sample_weight, bias=True)))[:, None]
    norm = np.abs(w).sum()
    if model.feature_groups is not None:
        squares = np.bincount(model.feature_groups, (w * w).sum(axis=1))
        norm = np.sqrt(np.bincount(model.feature_groups) * squares).sum()
    penalty = model.l1_ratio * norm + (1 - model.l1_ratio) * (w * w).sum() / 2
    return np.average(losses, weights=sample_weight) + (alpha or model.alpha_) * penalty


def excess(stream, X, y, **by_row):
    """Return the stream's objective over that of a fit, less one."""
    batch = clone(stream).set_params(tol=1e-7).fit(X, y, **by_row)
    options = by_row | {"alpha": batch.alpha_}
    return objective(stream, X, y, **options) / objective(batch, X, y, **options) - 1
