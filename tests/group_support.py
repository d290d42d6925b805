"""The objective with groups, its prox and its first-order conditions, written out afresh."""

import numpy as np
from scipy import optimize, special
from sklearn.base import is_classifier

LABELS = np.array(["b", "a", "b", "c", "d", "a", "b", "d"])


class Objective:
    """An estimator's objective on some data; W has a row per feature, then the intercept's."""

    def __init__(self, model, X, y, weights=None):
        weights = np.ones(len(y)) if weights is None else np.asarray(weights, float)
        self.weights, self.y, self.model = weights / weights.sum(), y, model
        self.units = np.ones(X.shape[1])
        if model.standardize_:
            self.units = np.sqrt(np.cov(X.T, aweights=weights, bias=True).diagonal())
        self.center = self.weights @ X * (model.standardize_ and model.fit_intercept)
        X = X - self.center
        self.A = np.column_stack([X / self.units, np.full(len(y), float(model.fit_intercept))])
        each = isinstance(model.feature_groups, str)
        labels = np.arange(X.shape[1]) if each else np.asarray(model.feature_groups)
        self.groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        factors = np.ones(X.shape[1]) * (
            1 if model.penalty_weights is None else np.array(model.penalty_weights)
        )
        scale, ratio = (
            getattr(model, "scale_", 1.0),
            getattr(model, "l1_ratio_", None) or model.l1_ratio,
        )
        sparse = model.alpha_ * ratio / scale * factors
        self.l1 = (1 - model.group_ratio) * sparse[:, None]
        self.l2 = model.alpha_ * (1 - ratio) / scale**2 * factors[:, None]
        self.radii = [model.group_ratio * np.sqrt(len(g)) * sparse[g].mean() for g in self.groups]

    @property
    def fitted(self):
        coef = np.atleast_2d(self.model.coef_).T
        intercept = self.model.intercept_ + self.center @ coef
        # The softmax ignores a shift that all classes share.
        shift = intercept.mean() * (len(intercept) > 1)
        return np.vstack([coef * self.units[:, None], intercept - shift])

    def loss(self, W, rows=slice(None)):
        """Return the loss and its gradient; on some rows, those that estimate them."""
        A, y, weights = self.A[rows], self.y[rows], self.weights[rows]
        Z, weights = A @ W, weights * len(self.y) / len(y)
        if is_classifier(self.model):
            labels = y[:, None] == self.model.classes_
            logs = special.log_softmax(
                np.column_stack([0 * Z, Z]) if Z.shape[1] == 1 else Z, axis=1
            )
            losses, slopes = -logs[labels], (np.exp(logs) - labels)[:, -Z.shape[1] :]
        else:
            df, scale, r = self.model.df_, self.model.scale_, Z - y[:, None]
            losses = np.log1p(r[:, 0] ** 2 / df / scale**2) + 2 / (df + 1) * np.log(scale)
            slopes = 2 * r / (df * scale**2 + r**2)
        return weights @ losses, A.T @ (weights[:, None] * slopes)

    def value(self, W):
        norms = sum(t * np.linalg.norm(W[g]) for t, g in zip(self.radii, self.groups, strict=True))
        return (
            self.loss(W)[0] + norms + (self.l1 * np.abs(W[:-1]) + self.l2 / 2 * W[:-1] ** 2).sum()
        )

    def soft(self, V, thresholds):
        kept = np.sign(V) * np.maximum(np.abs(V) - thresholds, 0)
        return np.maximum(kept, 0) if self.model.positive else kept

    def prox(self, V, steps):
        """Apply the prox, with a step for all entries or for each."""
        W, steps = V.copy(), np.broadcast_to(steps, V.shape)[:-1]
        W[:-1], stiffness = self.soft(V[:-1], steps * self.l1), 1 + steps * self.l2
        for t, g in zip(self.radii, self.groups, strict=True):
            z, a, b = W[g], stiffness[g], steps[g] * t
            if t == 0:
                W[g] = z / a
            elif np.linalg.norm(z / b) <= 1:
                W[g] = 0
            else:
                norm = optimize.brentq(_overshoot, 0, 2 * np.linalg.norm(z), (z, a, b), xtol=1e-300)
                W[g] = z / (a + b / norm)
        return W

    def violation(self, W):
        """Return the length of the shortest subgradient."""
        gradient = self.loss(W)[1]
        gradient[:-1] += self.l2 * W[:-1]
        parts = [gradient[-1]]
        for t, g in zip(self.radii, self.groups, strict=True):
            at_zero = -self.soft(-gradient[g], self.l1[g])
            if not W[g].any():
                parts.append([max(np.linalg.norm(at_zero) - t, 0)])
                continue
            smooth = gradient[g] + self.l1[g] * np.sign(W[g]) + t * W[g] / np.linalg.norm(W[g])
            parts.append(np.where(W[g] == 0, at_zero, smooth).ravel())
        assert not self.model.positive or (W[:-1] >= 0).all()
        return np.linalg.norm(np.concatenate(parts))

    def minimum(self):
        """Minimise by FISTA with restarts, from zero coefficients."""
        curvature = 0.5 if is_classifier(self.model) else 2 / self.model.df_ / self.model.scale_**2
        step = 1 / curvature / np.linalg.norm(np.sqrt(self.weights)[:, None] * self.A, 2) ** 2
        W, count = 0 * self.fitted, 0
        W[-1] = self.fitted[-1]
        ahead = W
        for _ in range(20_000):
            new = self.prox(ahead - step * self.loss(ahead)[1], step)
            if np.abs(new - ahead).max() < 1e-9 * step:
                return new
            count = 0 if np.vdot(ahead - new, new - W) > 0 else count + 1
            W, ahead = new, new + count / (count + 3) * (new - W)
        raise AssertionError("the reference did not converge")


def _overshoot(norm, z, a, b):
    return np.linalg.norm(z / (a * norm + b)) - 1
