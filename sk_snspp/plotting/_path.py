"""Coefficients and held-out scores along a regularisation path."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._engine.kernels.numbers import Array
from .._estimators.search import final_path, score_name
from .._estimators.wrappers import feature_names, final_step, transformed
from .._inputs.features import group_labels, listed_groups
from .._inputs.table import Table
from ._axes import label_plainly, legend_beside, literal, new_axes


class PathDisplay:
    """Coefficients, held-out scores, or both, against the strength of the penalty.

    Parameters
    ----------
    alphas : ndarray of shape (n_alphas,)
        The strengths.
    coefs : ndarray of shape (n_alphas, ..., n_features), default=None
        The coefficients. The 200 that grow largest are drawn, and the ten largest are named.
    scores : ndarray of shape (n_folds, n_alphas), default=None
        The held-out scores, drawn as their mean with a band of one standard error.
    chosen : float or dict, default=None
        A strength to mark, or several by name.
    feature_names : array-like of shape (n_features,), default=None
        The features' names; None means x0, x1 and so on.
    feature_groups : array-like of shape (n_features,), dict or "each", default=None
        With groups, each is one line: the norm of its coefficients.
    score_name : str, default="score"
        What the scores are.
    feature_scales : array-like of shape (n_features,), default=None
        The columns' standard deviations; with them, standardised coefficients are drawn and ranked.
    classes : array-like of shape (n_classes,), default=None
        The labels of the classes; None numbers them.

    Attributes
    ----------
    ax_ : matplotlib Axes, or an array of two
        The axes of the coefficients, then that of the scores.
    figure_ : matplotlib Figure
        Their figure.
    lines_ : list of matplotlib Line2D
        The coefficients, or the groups, each with its name as its label.
    score_line_ : matplotlib Line2D or None
        The mean score.
    count_axis_ : matplotlib SecondaryAxis or None
        The axis on top, which counts the features in the model.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sk_snspp import SNSPPStudentTRegressorCV
    >>> from sk_snspp.plotting import PathDisplay
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = SNSPPStudentTRegressorCV().fit(X, y)
    >>> display = PathDisplay.from_estimator(model, X, y)
    >>> "bmi" in [line.get_label() for line in display.lines_]
    True
    """

    # More lines would only be a blur, and more names would repeat the colours.
    _max_lines, _max_names = 200, 10
    # The counts of features that fit above a panel.
    _n_counts = 9

    def __init__(
        self,
        *,
        alphas: Array,
        coefs: Array | None = None,
        scores: Array | None = None,
        chosen: float | dict[str, float] | None = None,
        feature_names: Any = None,
        feature_groups: Any = None,
        score_name: str = "score",
        feature_scales: Any = None,
        classes: Any = None,
    ) -> None:
        self.alphas, self.coefs, self.scores, self.chosen = alphas, coefs, scores, chosen
        self.feature_names, self.feature_groups = feature_names, feature_groups
        self.score_name, self.feature_scales, self.classes = score_name, feature_scales, classes

    @classmethod
    def from_path(cls, path: Any, *, ax: Any = None) -> Self:
        """Draw what a path function gave."""
        keys = "feature_names", "feature_groups", "feature_scales", "classes"
        names = {key: getattr(path, key, None) for key in keys}
        return cls(alphas=path.alphas, coefs=path.coefs, **names).plot(ax)  # type: ignore[arg-type]

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        offset: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the scores of a fitted CV estimator, or of a pipeline that ends in one.

        They are those of its chosen ``l1_ratio_``. Given the training data too, it fits the path
        on that and draws the coefficients above them. For a relaxed search these are each
        strength's own support, refitted with the chosen share of its penalty.
        """
        model = final_step(estimator)
        check_is_fitted(model, "scores_")
        row = model.l1_ratios_.tolist().index(model.l1_ratio_)
        alphas, scores, path = model.alphas_[row], model.scores_[:, row], {}
        if model.second_stage == "relaxed":
            # It stops at the best strength of its first stage.
            n_searched = len(alphas) - np.isfinite(scores).any(axis=0)[::-1].argmax()
            alphas, scores = alphas[:n_searched], scores[:, :n_searched]
        if X is not None:
            table = Table(transformed(estimator, X), y, sample_weight, offset)
            path = final_path(model, table, alphas)
        return cls(
            alphas=alphas,
            coefs=path.get("coefs"),
            feature_scales=path.get("feature_scales"),
            classes=path.get("classes"),
            scores=scores,
            chosen={"best": model.alpha_best_, "one standard error": model.alpha_1se_},
            feature_names=feature_names(estimator),
            feature_groups=model.feature_groups,
            score_name=score_name(model),
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on a new figure, or on `ax`, which is two axes for coefficients and scores both."""
        n_panels = (self.coefs is not None) + (self.scores is not None)
        self.ax_ = new_axes(n_panels) if ax is None else ax
        panels = np.ravel(self.ax_)
        if len(panels) != n_panels:
            raise ValueError(f"This display needs {n_panels} axes; got {len(panels)}.")
        self.lines_: list[Any] = []
        self.score_line_ = self.count_axis_ = None
        if self.coefs is not None:
            self._plot_coefs(panels[0], self.coefs)
        if self.scores is not None:
            scores = np.ma.masked_invalid(self.scores)
            mean, errors = scores.mean(axis=0).filled(np.nan), scores.std(axis=0, ddof=1)
            spread = (errors / np.ma.sqrt(scores.count(axis=0))).filled(np.nan)
            (self.score_line_,) = panels[-1].plot(self.alphas, mean, marker="o", ms=3)
            panels[-1].fill_between(self.alphas, mean - spread, mean + spread, alpha=0.2)
            panels[-1].set(ylabel=literal(f"held-out {self.score_name}"))
        chosen = self.chosen if isinstance(self.chosen, dict | None) else {"chosen": self.chosen}
        for panel in panels:
            marks = [
                panel.axvline(alpha, color="0.3", linestyle=style, linewidth=1, label=name)
                for (name, alpha), style in zip(
                    (chosen or {}).items(), ["--", ":", "-."], strict=False
                )
            ]
            panel.set(xscale="log")
            panel.xaxis.set_inverted(True)
            label_plainly(panel.xaxis)
            panel.grid(alpha=0.3)
        if marks and self.scores is not None:
            legend_beside(panels[-1], marks)
        panels[-1].set(xlabel="alpha")
        if self.coefs is not None:
            self._count_features(panels[0], self.coefs)
        self.figure_ = panels[0].figure
        return self

    def _count_features(self, ax: Any, coefs: Array) -> None:
        counts = coefs.reshape(len(coefs), -1, coefs.shape[-1]).any(axis=1).sum(axis=1)
        shown = np.unique(np.linspace(0, np.count_nonzero(self.alphas) - 1, self._n_counts).round())
        places = shown.astype(int)
        self.count_axis_ = ax.secondary_xaxis("top", xlabel="features in the model")
        self.count_axis_.set_xticks(np.asarray(self.alphas)[places], map(str, counts[places]))
        self.count_axis_.set_xticks([], minor=True)

    def _plot_coefs(self, ax: Any, coefs: Array) -> None:
        n_features = coefs.shape[-1]
        coefs = coefs.reshape(len(self.alphas), -1, n_features)
        given, kind = self.feature_names, "coefficient"
        if self.feature_scales is not None:
            coefs, kind = coefs * self.feature_scales, "standardised coefficient"
        groups = listed_groups(self.feature_groups, given)
        labels = group_labels(groups, n_features, given)
        names = [f"x{j}" for j in range(n_features)] if given is None else list(map(str, given))
        if labels is None:
            curves, label = coefs.reshape(len(coefs), -1), kind
            if coefs.shape[1] > 1:
                classes = range(coefs.shape[1]) if self.classes is None else self.classes
                # A bare number would not say what it is.
                tags = [k if isinstance(k, str) else f"class {k}" for k in classes]
                names = [f"{name}, {tag}" for tag in tags for name in names]
        else:
            squares = (coefs.astype(float) ** 2).sum(axis=1)
            curves = np.sqrt([np.bincount(labels, row) for row in squares])
            label = f"norm of a group's {kind}s"
            if not isinstance(groups, str):
                names = list(map(str, dict.fromkeys(groups)))
        sizes = np.abs(curves).max(axis=0)
        largest = np.argsort(-sizes)[: np.clip(np.count_nonzero(sizes), 1, self._max_lines)]
        for rank, at in enumerate(largest):
            style = (
                {"linewidth": 1.5}
                if rank < self._max_names
                else {"linewidth": 0.7, "color": "0.75", "zorder": 1}
            )
            self.lines_ += ax.plot(self.alphas, curves[:, at], label=literal(names[at]), **style)
        ax.set(ylabel=label)
        legend_beside(ax, self.lines_[: self._max_names])
