"""Every model's objective written out afresh, and a slow minimiser of it that shares no code.

The minimiser is Newton's method on a smoothed penalty. Any point bounds the optimum from above, so
where it falls short a test is lenient, but never unfair.
"""

import numpy as np
from scipy import linalg, sparse, special, stats
from sklearn.base import is_classifier
from threadpoolctl import threadpool_limits

from tests.support import has_free_df


def _deviance_terms(model, Z, y):
    if "Linear" in type(model).__name__:
        return (Z - y)[:, 0] ** 2 / 2, Z - y, np.ones((*Z.shape, 1))
    p, mean = getattr(model, "power", 1), np.exp(Z.clip(-700, 200))
    if p == 1:
        losses = special.xlogy(y, y) - y * Z - y + mean
    elif p == 2:
        losses = Z - np.log(y) + y / mean - 1
    else:
        losses = y ** (2 - p) / (1 - p) / (2 - p) - y * mean ** (1 - p) / (1 - p)
        losses += np.exp((2 - p) * Z.clip(max=200)) / (2 - p)
    bends = (2 - p) * mean ** (2 - p) + (p - 1) * y * mean ** (1 - p)
    return losses[:, 0], (mean - y) * mean ** (1 - p), np.sqrt(bends + 1e-60)[:, :, None]


def _check_terms(model, t):
    """The constant is that of a table with few rows per column."""
    tau, h, p = model.quantile, model.bandwidth_, special.expit(t)
    constant = np.pi**2 / 3 * 0.05 * stats.norm.pdf(stats.norm.ppf(tau))
    losses = h * (np.logaddexp(0, t) - tau * t - constant)
    return losses[:, 0], p - tau, np.sqrt(p * (1 - p) / h + 1e-9)[:, :, None]


def row_terms(model, Z, y):
    """Return each row's loss and slopes, and a root R of its curvature, which is R' R."""
    if is_classifier(model):
        labels, n_outputs = np.asarray(y)[:, None] == model.classes_, Z.shape[1]
        logs = special.log_softmax(np.column_stack([0 * Z, Z]) if n_outputs == 1 else Z, axis=1)
        p = np.exp(logs)
        roots = np.sqrt(p)[:, :, None] * (np.eye(p.shape[1]) - p[:, None, :])
        return -logs[labels], (p - labels)[:, -n_outputs:], roots[:, :, -n_outputs:]
    if hasattr(model, "quantile"):
        return _check_terms(model, (Z - np.asarray(y)[:, None]) / model.bandwidth_)
    if not hasattr(model, "df"):
        return _deviance_terms(model, Z, np.asarray(y)[:, None])
    df, scale, r = model.df_, model.scale_, Z - np.asarray(y)[:, None]
    losses = np.log1p(r[:, 0] ** 2 / (df * scale**2)) + 2 / (df + 1) * np.log(scale)
    majorant = 2 / (df * scale**2 + r**2)
    return losses, r * majorant, np.sqrt(majorant)[:, :, None]


class Reference:
    """A fitted estimator's problem. W has a row per column over its deviation, then a constant."""

    def __init__(self, model, X, y, weights=None, offset=None):
        self.offset = 0 if offset is None else np.reshape(offset, (len(y), -1))
        X = np.asarray(X.toarray() if sparse.issparse(X) else X, dtype=float)
        weights = np.ones(len(y)) if weights is None else np.asarray(weights, dtype=float)
        self.model, self.y, self.weights = model, y, weights / weights.sum()
        shifted = X - X[weights.argmax()]
        mean = X[weights.argmax()] + self.weights @ shifted
        deviation = np.sqrt(self.weights @ (shifted - self.weights @ shifted) ** 2)
        self.units = np.where(deviation > 0, deviation, 1)
        self.center = mean * model.fit_intercept
        ones = np.full(len(y), float(model.fit_intercept))
        self.A = np.column_stack([(X - self.center) / self.units, ones])

        n_features = X.shape[1]
        factors = np.ones(n_features) if model.penalty_weights is None else model.penalty_weights
        strengths = model.alpha_ * np.asarray(factors, dtype=float)
        if has_free_df(model):
            strengths = strengths * 5 / (model.df_ + 1)
        # What the penalty sees of a row of W.
        self.seen = np.ones(n_features) / getattr(model, "scale_", 1.0)
        self.seen /= 1 if model.standardize_ else self.units
        ratio = getattr(model, "l1_ratio_", getattr(model, "l1_ratio", None))
        self.l2 = (1 - ratio) * strengths / getattr(model, "spread_", 1.0)
        l1, share = ratio * strengths, 0
        self.n_outputs = len(np.atleast_2d(model.coef_))
        entries = np.arange(n_features * self.n_outputs).reshape(n_features, -1)
        self.groups = []
        if model.feature_groups is not None:
            each, share = isinstance(model.feature_groups, str), model.group_ratio
            labels = np.arange(n_features) if each else np.asarray(model.feature_groups)
            members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
            self.groups = [
                (share * np.sqrt(len(g)) * l1[g].mean(), entries[g].ravel()) for g in members
            ]
        self.l1, self.l2, self.seen = (
            values.repeat(self.n_outputs) for values in ((1 - share) * l1, self.l2, self.seen)
        )

    @property
    def fitted(self):
        coef = np.atleast_2d(self.model.coef_).T.astype(float)
        return np.vstack([coef * self.units[:, None], self.model.intercept_ + self.center @ coef])

    def value(self, W, smoothing=0.0):
        """Return the objective, or its smooth form with a barrier for any signs."""
        u, blur = self.seen * W[:-1].ravel(), smoothing * self.seen
        total = self.weights @ row_terms(self.model, self.A @ W + self.offset, self.y)[0]
        total += self.l1 @ np.hypot(u, blur) + self.l2 @ u**2 / 2
        total += sum(t * np.hypot(linalg.norm(u[g]), blur[g].min()) for t, g in self.groups)
        if not self.model.positive:
            return total
        if (u < 0).any():
            return np.inf
        return total - smoothing**1.5 * np.log(u).sum() if smoothing else total

    def _newton_step(self, W, smoothing):
        """Return the step and its slope. The Hessian is never formed, which keeps its digits."""
        u, blur, n = self.seen * W[:-1].ravel(), smoothing * self.seen, len(self.seen)
        _, slopes, roots = row_terms(self.model, self.A @ W + self.offset, self.y)
        sizes = np.hypot(u, blur)
        pull = self.l1 * u / sizes + self.l2 * u
        root = np.diag(np.sqrt(self.l1 * blur**2 / sizes**3 + self.l2))
        parts = [root]
        if self.model.positive:
            pull -= smoothing**1.5 / u
            parts.append(np.diag(smoothing**0.75 / u))
        if self.groups:
            parts.append(np.zeros((n, n)))
        for t, g in self.groups:
            size = np.hypot(linalg.norm(u[g]), blur[g].min())
            pull[g] += t * u[g] / size
            across = np.eye(len(g)) - np.outer(u[g], u[g]) / (size * (size + blur[g].min()))
            parts[-1][np.ix_(g, g)] = np.sqrt(t / size) * across
        gradient = (self.A.T @ (self.weights[:, None] * slopes)).ravel()
        gradient[:n] += self.seen * pull
        rows = np.einsum("i,ij,ilk->iljk", np.sqrt(self.weights), self.A, roots)
        penalty = np.pad(np.vstack(parts) * self.seen, [(0, 0), (0, self.n_outputs)])
        stack = np.vstack([rows.reshape(-1, W.size), penalty, 1e-7 * np.eye(W.size)])
        R = linalg.qr(stack, mode="r", check_finite=False)[0][: W.size]
        step = -linalg.cho_solve((R, False), gradient, check_finite=False)
        return step.reshape(W.shape), gradient @ step

    @threadpool_limits.wrap(1)
    @np.errstate(over="ignore", invalid="ignore")
    def minimum(self, is_local=False):
        """Return the least objective found: from scratch, or near the fit if `is_local`."""
        W, lowest = self.fitted * is_local, np.inf
        for smoothing in 10.0 ** np.arange(-5 if is_local else -1, -9, -1):
            if self.model.positive:
                W[:-1] = np.maximum(W[:-1], smoothing**2)
            for _ in range(25):
                (step, slope), before = self._newton_step(W, smoothing), self.value(W, smoothing)
                lengths = (0.5**count for count in range(50))
                for length in lengths:
                    if self.value(W + length * step, smoothing) <= before + length * slope / 10:
                        W = W + length * step
                        break
                if not -slope * length > 1e-3 * smoothing**1.3:
                    break
            # Smoothing leaves no zeros, which a strong penalty charges for.
            rounded = np.vstack([W[:-1] * (np.abs(W[:-1]) > 100 * smoothing), W[-1]])
            lowest = min(lowest, self.value(W), self.value(rounded))
        return lowest
