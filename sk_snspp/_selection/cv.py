"""Estimators that choose their penalty by cross-validating paths."""

import time
from dataclasses import fields
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter

from .._engine.diagnostics.signal import Outliers
from .._engine.driver import Result
from .._engine.runtime.numbers import Array
from .._estimators.base import LinearModel, check_in_memory, parameters, prepare
from .._estimators.callbacks import ROUTES_TO_CALLBACKS, Callbacks, with_callbacks
from .._estimators.classifier import LogisticModel
from .._estimators.docstrings import documented
from .._estimators.methods import SNSPPLogisticRegression, SNSPPStudentTRegressor
from .._estimators.regressor import StudentTModel
from .._estimators.single import SingleFit
from .._families import Family, fit_scope
from .._families.reporting import (
    BLIND_SCORER,
    GRID_TOO_SHORT,
    SET_ASIDE,
    SORTED_ROWS,
    Verdict,
    column_name,
    summary,
)
from .._inputs.parameters import generator
from .._inputs.targets import class_factors, tally_classes
from .choice import Choice
from .folds import Fold
from .grid import DEFAULT_EPS, alpha_grid, is_given
from .held_out import Scoring
from .routing import route, router
from .row_order import unlike_in
from .search import Search

Data = tuple[Any, Array, Array | None]

# The share of `max_time` that the folds get; the rest is kept for the refit.
_SEARCH_SHARE = 0.8


@parameters
class _CrossValidated(LinearModel):
    """Scores a path per fold and `l1_ratio`, and refits on all rows at the best mean score."""

    alphas: Any = None
    eps: float | str = "auto"
    l1_ratios: Any = 1.0
    cv: Any = None
    scoring: Any = None
    choose: str = "best"
    n_jobs: int | None = None
    inner_iter: int | str = "auto"
    snapshot: str = "last"
    variance_reduction: bool = True
    newton_tol: float | str = "auto"

    _single: ClassVar[type[SingleFit]]

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Choose the penalty by cross-validation, and refit on all rows.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,)
            The class labels or the targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, for the fits and for the held-out scores.
        **params
            `groups` for the splitter. With metadata routing enabled, whatever the splitter, the
            scorer and the callbacks request.

        Returns
        -------
        self
            The fitted estimator. If `fit` raises, an earlier fit stays as it was.
        """
        with self._all_or_nothing():
            verdict = self._fit(X, y, sample_weight, params)
        self._warn(verdict)
        return self

    @with_callbacks
    def _fit(self, X: Any, y: Any, weights: Any, params: dict[str, Any]) -> Verdict | None:
        self._check_parameters()
        began, limit = time.time(), self.max_time or np.inf
        data = check_in_memory(self, X, y, weights)
        self.l1_ratios_ = np.atleast_1d(np.asarray(self.l1_ratios, dtype=float))
        seed = int(generator(self.random_state).integers(2**31))
        family = self._prepare(data, seed, self.max_time)
        folds = self._folds(family, data, params, began + _SEARCH_SHARE * limit)
        metadata = {"sample_weight": weights} | (params if ROUTES_TO_CALLBACKS else {})
        callbacks = Callbacks(self, len(folds) * len(self.l1_ratios_), X, y, metadata)
        with callbacks.fitting():
            verdict, outliers = self._select(family, folds, seed, callbacks)
            spent = time.time() - began
            if outliers is None or 2 * spent > _SEARCH_SHARE * limit:
                return verdict
            # Outliers that inflate the scale sway the held-out scores too, so all is done again.
            (X, y, weights), inliers = data, outliers.inliers()
            data = X, y, inliers * (1.0 if weights is None else weights)
            family = self._prepare(data, seed, self.max_time and limit - spent)
            verdict, _ = self._select(family, [fold.among(inliers) for fold in folds], seed, None)
            self.inlier_mask_: Array | None = inliers
        message = SET_ASIDE.format(share=np.average(~inliers, weights=weights))
        if verdict:
            return verdict._replace(message=f"{message} It then {verdict.message}")
        return Verdict(message)

    def _prepare(self, data: Data, seed: int, max_time: float | None) -> Family:
        """Set up the problem on all rows."""
        estimator = self._plain(1.0, seed, self.verbose).set_params(max_time=max_time)
        with fit_scope():
            family = prepare(estimator, *data)
        family.feature_names = getattr(self, "feature_names_in_", None)
        return family

    def _select(
        self, family: Family, folds: list[Fold], seed: int, callbacks: Callbacks | None
    ) -> tuple[Verdict | None, Outliers | None]:
        """Search and refit; return the warning, and any outliers that call for a new search."""
        with fit_scope():
            alphas = np.array([self._grid(family, ratio) for ratio in self.l1_ratios_])
        search = Search(
            folds,
            [self._plain(ratio, seed, verbose=0) for ratio in self.l1_ratios_],
            alphas,
            starts_empty=not self._has_given_grid,
            is_open_ended=self.eps == "auto" and not self._has_given_grid and alphas.shape[1] > 1,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )
        search.run(callbacks)
        if np.isnan(search.scores).all() and self.max_time is None:
            raise ValueError(
                "All held-out scores are NaN; check scoring and the size of the folds."
            )
        self.alphas_, self.scores_ = search.alphas, search.scores
        scores = search.deciding_scores()
        choice = self._choose(search.choice(scores))
        with fit_scope():
            result = self._refit(family, choice)
            if is_given(self.alphas):
                family.params = {**family.params, "alpha": self.alpha_}
            verdict = family.verdict(result, is_default_alpha=False)
        outliers = verdict.outliers if verdict and not search.was_stopped else None

        if message := summary([*search.warnings, family.warning(result)]):
            verdict = Verdict(message, ConvergenceWarning)
        elif search.is_blind:
            instead = "'neg_log_loss'" if is_classifier(self) else "the default"
            verdict = Verdict(BLIND_SCORER.format(instead=instead))
        elif not search.is_open_ended and choice.still_rises(scores, self.alphas_):
            verdict = Verdict(GRID_TOO_SHORT.format(alpha=self.alpha_best_))
        return verdict or self._order_verdict(family, folds), outliers

    def _order_verdict(self, family: Family, folds: list[Fold]) -> Verdict | None:
        """Warn if the folds were cut from sorted rows, unless a splitter was asked for."""
        if not isinstance(self.cv, Integral | None) or self.alphas_.size == 1:
            return None
        with fit_scope():
            column = unlike_in(family.fitter.problem, [fold.test for fold in folds])
        if column is None:
            return None
        name = "y" if column < 0 else column_name(column, family.feature_names)
        splitter = "StratifiedKFold" if is_classifier(self) else "KFold"
        return Verdict(SORTED_ROWS.format(name=name, splitter=splitter))

    def _plain(self, l1_ratio: float, seed: int, verbose: int) -> SingleFit:
        """Return the plain estimator with this one's parameters."""
        own = self._parameters()
        own.update(l1_ratio=l1_ratio, random_state=seed, verbose=verbose)
        return self._single(**{f.name: own[f.name] for f in fields(self._single) if f.name in own})

    @property
    def _has_given_grid(self) -> bool:
        return is_given(self.alphas)

    def _grid(self, family: Family, l1_ratio: float) -> Array:
        eps = DEFAULT_EPS if self.eps == "auto" else float(self.eps)
        return alpha_grid(family.fitter, self.alphas, eps, l1_ratio)

    def _fold_basis(self, family: Family) -> float | None:
        """Return the weight that the grid refers to, if a fold's strengths go with its own."""
        return None

    def _folds(
        self, family: Family, data: Data, params: dict[str, Any], deadline: float
    ) -> list[Fold]:
        X, y, weights = data
        split_params, score_params = route(self, weights, params)
        factors = None
        if family.classes is not None:
            tally = tally_classes(y, np.ones(len(y)) if weights is None else weights)
            factors = class_factors(family.params["class_weight"], *tally)
        scorer = None if self.scoring is None else check_scoring(self, self.scoring)
        name = self.scoring if isinstance(self.scoring, str) else None
        scoring = Scoring(scorer, name, score_params, family.classes, factors)
        splitter, rows = check_cv(self.cv, y, classifier=is_classifier(self)), np.arange(len(y))
        folds = [
            Fold(data, rows[train], rows[test], scoring, self._fold_basis(family), deadline)
            for train, test in splitter.split(X, y, **split_params)
        ]
        if not folds:
            raise ValueError("cv gave no folds; if it is a generator, it may be used up.")
        return folds

    def _choose(self, choice: Choice) -> Choice:
        self.l1_ratio_ = float(self.l1_ratios_[choice.ratio])
        self.alpha_best_ = float(self.alphas_[choice.ratio, choice.best])
        self.alpha_1se_ = float(self.alphas_[choice.ratio, choice.one_se])
        return choice

    def _refit(self, family: Family, choice: Choice) -> Result:
        """Fit all rows; where there are several minima, by the path that the folds took."""
        fitter, last = family.fitter, choice.best if self.choose == "best" else choice.one_se
        fitter.l1_ratio, alphas = self.l1_ratio_, self.alphas_[choice.ratio, : last + 1]
        is_convex = fitter.problem.loss.weak_convexity == 0
        via = [] if is_convex else alphas[:-1].tolist()
        result = fitter.solve(alphas[-1], observers=family.progress, via=via)
        self.__dict__.update(family.attributes(result, alphas[-1]))
        self._add_own_attributes(family, choice.ratio, last)
        return result

    def _add_own_attributes(self, family: Family, ratio: int, place: int) -> None:
        """Add the attributes that only one kind of estimator has."""

    def _migrate(self) -> None:
        super()._migrate()
        if hasattr(self, "scores_") and not hasattr(self, "alpha_best_"):
            self._choose(Choice.of(self.scores_))

    def get_metadata_routing(self) -> MetadataRouter:
        """Return how `fit` routes metadata to the splitter, the scorer and the callbacks."""
        return router(self, super().get_metadata_routing())


@documented
@parameters
class SNSPPLogisticRegressionCV(LogisticModel, _CrossValidated):
    """Sparse logistic regression whose penalty is chosen by cross-validation."""

    Cs: Any = None

    _single = SNSPPLogisticRegression

    @property
    def _has_given_grid(self) -> bool:
        return self.Cs is not None or super()._has_given_grid

    def _given_Cs(self) -> Array:
        if isinstance(self.Cs, Integral):
            return np.logspace(-4, 4, int(self.Cs))
        return np.sort(np.asarray(self.Cs, dtype=float))

    def _grid(self, family: Family, l1_ratio: float) -> Array:
        if self.Cs is None:
            return super()._grid(family, l1_ratio)
        return 1 / (self._given_Cs() * family.total_weight)

    def _fold_basis(self, family: Family) -> float | None:
        return None if self.Cs is None else family.total_weight

    def _add_own_attributes(self, family: Family, ratio: int, place: int) -> None:
        self.Cs_ = 1 / (self.alphas_ * family.total_weight)
        if self.Cs is not None:
            self.Cs_[:] = self._given_Cs()
        self.C_ = float(self.Cs_[ratio, place])


@documented
@parameters
class SNSPPStudentTRegressorCV(StudentTModel, _CrossValidated):
    """Sparse Student-t regression whose penalty is chosen by cross-validation."""

    _single = SNSPPStudentTRegressor

    def _add_own_attributes(self, family: Family, ratio: int, place: int) -> None:
        self.inlier_mask_ = None

    def _migrate(self) -> None:
        super()._migrate()
        if hasattr(self, "scores_"):
            self.__dict__.setdefault("inlier_mask_", None)
