"""Estimators that choose their penalty by cross-validating paths."""

import time
from dataclasses import fields
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from .._engine.common import Array
from .._estimators.base import LinearModel, check_in_memory, parameters, prepare
from .._estimators.callbacks import Callbacks, with_callbacks
from .._estimators.classifier import LogisticModel
from .._estimators.docstrings import documented
from .._estimators.methods import SNSPPLogisticRegression, SNSPPStudentTRegressor
from .._estimators.regressor import StudentTModel
from .._estimators.single import SingleFit
from .._families import Family, fit_scope
from .._families.reporting import GRID_TOO_SHORT, Verdict, summary
from .._inputs.parameters import generator
from .._inputs.targets import class_factors, tally_classes
from .choice import Choice
from .folds import Fold
from .grid import DEFAULT_EPS, alpha_grid, is_given
from .held_out import Scoring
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
            `groups` for the splitter. With metadata routing enabled, whatever the splitter and
            the scorer request.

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
        with fit_scope():
            family = prepare(self._plain(1.0, seed, verbose=self.verbose), *data)
            alphas = np.array([self._grid(family, ratio) for ratio in self.l1_ratios_])
        family.feature_names = getattr(self, "feature_names_in_", None)
        is_open_ended = self.eps == "auto" and not self._has_given_grid and alphas.shape[1] > 1
        search = Search(
            self._folds(family, data, params, began + _SEARCH_SHARE * limit),
            [self._plain(ratio, seed, verbose=0) for ratio in self.l1_ratios_],
            alphas,
            not self._has_given_grid,
            self.n_jobs,
            self.verbose,
        )
        callbacks = Callbacks(self, len(search.folds) * len(alphas), X, y, weights)
        with callbacks.fitting():
            if is_open_ended:
                search.find_ends()
            if search.score(callbacks) and is_open_ended:
                search.stretch()
            if np.isnan(search.scores).all() and self.max_time is None:
                raise ValueError(
                    "All held-out scores are NaN; check scoring and the size of the folds."
                )
            scores = search.deciding_scores()
            self.alphas_, self.scores_ = search.alphas, search.scores
            choice = self._choose(scores)
            verdict = self._refit(family, choice)

        failure = verdict.message if verdict and verdict.category is ConvergenceWarning else None
        if message := summary([*search.warnings, failure]):
            return Verdict(message, ConvergenceWarning)
        if not is_open_ended and choice.still_rises(scores, self.alphas_):
            return Verdict(GRID_TOO_SHORT.format(alpha=self.alpha_best_), UserWarning)
        return verdict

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
        split_params, score_params = self._route(weights, params)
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

    def _choose(self, scores: Array) -> Choice:
        choice = Choice.of(scores)
        self.l1_ratio_ = float(self.l1_ratios_[choice.ratio])
        self.alpha_best_ = float(self.alphas_[choice.ratio, choice.best])
        self.alpha_1se_ = float(self.alphas_[choice.ratio, choice.one_se])
        return choice

    def _refit(self, family: Family, choice: Choice) -> Verdict | None:
        """Fit all rows; where there are several minima, by the path that the folds took."""
        fitter, last = family.fitter, choice.best if self.choose == "best" else choice.one_se
        fitter.l1_ratio, alphas = self.l1_ratio_, self.alphas_[choice.ratio, : last + 1]
        is_convex = fitter.problem.loss.weak_convexity == 0
        with fit_scope():
            via = [] if is_convex else alphas[:-1].tolist()
            result = fitter.solve(alphas[-1], observers=family.progress, via=via)
            self.__dict__.update(family.attributes(result, alphas[-1]))
            self._add_own_attributes(family, choice.ratio, last)
            return family.verdict(result, is_default_alpha=False)

    def _add_own_attributes(self, family: Family, ratio: int, place: int) -> None:
        """Add the attributes that only one kind of estimator has."""

    def _migrate(self) -> None:
        super()._migrate()
        if hasattr(self, "scores_") and not hasattr(self, "alpha_best_"):
            self._choose(self.scores_)

    def _route(self, weights: Any, params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the metadata for the splitter and for the scorer."""
        weighted = {} if weights is None else {"sample_weight": weights}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params, **weighted)
            # A plain function has no way to ask for the weights but its signature.
            can_ask = isinstance(self.scoring, str) or hasattr(self.scoring, "get_metadata_routing")
            return routed.splitter.split, dict(routed.scorer.score) if can_ask else weighted
        if set(params) - {"groups"}:
            raise ValueError(
                f"fit got {sorted(params)}, but takes only groups unless "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        return params, weighted

    def get_metadata_routing(self) -> MetadataRouter:
        """Return how `fit` routes metadata to the splitter and the scorer."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        router.add(
            splitter=self.cv, method_mapping=MethodMapping().add(caller="fit", callee="split")
        )
        if self.scoring is not None:
            mapping = MethodMapping().add(caller="fit", callee="score")
            router.add(scorer=check_scoring(self, self.scoring), method_mapping=mapping)
        return router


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
