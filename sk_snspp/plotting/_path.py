"""Coefficients and held-out scores along a regularisation path."""

from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from .._engine.common import Array
from .._selection.path import logistic_path, student_t_path
from ._axes import new_axes

_MAX_LINES = 200
_SEARCH_PARAMETERS = {"alphas", "Cs", "eps", "l1_ratios", "cv", "scoring", "choose", "n_jobs"}


class PathDisplay:
    """Coefficients, held-out scores, or both, against the strength of the penalty.

    Parameters
    ----------
    alphas : ndarray of shape (n_alphas,)
        The strengths.
    coefs : ndarray of shape (n_alphas, ...), default=None
        The coefficients. The 200 that grow largest are drawn.
    scores : ndarray of shape (n_folds, n_alphas), default=None
        The held-out scores, drawn as their mean with a band of one standard deviation.
    chosen : float, default=None
        A strength to mark.

    Attributes
    ----------
    ax_ : matplotlib Axes, or an array of two
        The axes of the coefficients, then that of the scores.
    figure_ : matplotlib Figure
        Their figure.
    lines_ : list of matplotlib Line2D
        The coefficients.
    score_line_ : matplotlib Line2D or None
        The mean score.
    """

    def __init__(
        self,
        *,
        alphas: Array,
        coefs: Array | None = None,
        scores: Array | None = None,
        chosen: float | None = None,
    ) -> None:
        self.alphas, self.coefs, self.scores, self.chosen = alphas, coefs, scores, chosen

    @classmethod
    def from_path(cls, path: Any, *, ax: Any = None) -> Self:
        """Draw what :func:`~sk_snspp.logistic_path` or :func:`~sk_snspp.student_t_path` gave."""
        return cls(alphas=path.alphas, coefs=path.coefs).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw a fitted CV estimator's scores at its chosen ``l1_ratio_``.

        Given the training data too, fit the path on it and draw the coefficients above them.
        """
        check_is_fitted(estimator, "scores_")
        row = estimator.l1_ratios_.tolist().index(estimator.l1_ratio_)
        alphas, coefs = estimator.alphas_[row], None
        if X is not None:
            path = logistic_path if is_classifier(estimator) else student_t_path
            params = estimator.get_params(deep=False)
            params = {name: params[name] for name in params.keys() - _SEARCH_PARAMETERS}
            params.update(alphas=alphas, l1_ratio=estimator.l1_ratio_, sample_weight=sample_weight)
            coefs = path(X, y, **params).coefs
        scores = estimator.scores_[:, row]
        return cls(alphas=alphas, coefs=coefs, scores=scores, chosen=estimator.alpha_).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on a new figure, or on `ax`, which is two axes for coefficients and scores both."""
        n_panels = (self.coefs is not None) + (self.scores is not None)
        self.ax_ = new_axes(n_panels) if ax is None else ax
        panels = np.ravel(self.ax_)
        if len(panels) != n_panels:
            raise ValueError(f"This display needs {n_panels} axes; got {len(panels)}.")
        self.lines_, self.score_line_ = [], None
        if self.coefs is not None:
            coefs = self.coefs.reshape(len(self.alphas), -1)
            sizes = np.abs(coefs).max(axis=0)
            largest = np.argsort(-sizes)[: np.clip(np.count_nonzero(sizes), 1, _MAX_LINES)]
            self.lines_ = panels[0].plot(self.alphas, coefs[:, largest], linewidth=1)
            panels[0].set(ylabel="coefficient")
        if self.scores is not None:
            mean, spread = self.scores.mean(axis=0), self.scores.std(axis=0)
            (self.score_line_,) = panels[-1].plot(self.alphas, mean, marker="o", ms=3)
            panels[-1].fill_between(self.alphas, mean - spread, mean + spread, alpha=0.2)
            panels[-1].set(ylabel="held-out score")
        for panel in panels:
            if self.chosen is not None:
                panel.axvline(self.chosen, color="0.3", linestyle="--", linewidth=1)
            panel.set(xscale="log")
            panel.xaxis.set_inverted(True)
            panel.grid(alpha=0.3)
        panels[-1].set(xlabel="alpha")
        self.figure_ = panels[0].figure
        return self
