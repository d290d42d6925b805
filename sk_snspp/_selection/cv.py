"""Estimators that choose their penalty by cross-validating paths."""

import inspect
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from itertools import product
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.parallel import Parallel, delayed

from .._engine.common import Array
from .._engine.fitter import engine_scope
from .._estimators.base import LinearModel, check_in_memory, parameters, prepare
from .._estimators.callbacks import Callbacks, with_callbacks
from .._estimators.classifier import LogisticModel
from .._estimators.docstrings import documented
from .._estimators.methods import SNSPPLogisticRegression, SNSPPStudentTRegressor
from .._estimators.regressor import StudentTModel
from .._estimators.single import SingleFit
from .._families import Family
from .._families.reporting import summary
from .._inputs.parameters import check_parameters, generator
from .path import alpha_grid
from .scoring import student_t_log_likelihood

Data = tuple[Any, Array, Array | None]

# The share of `max_time` that the folds get; the rest is kept for the refit.
_SEARCH_SHARE = 0.8


@parameters
class _CrossValidated(LinearModel, ABC):
    """Scores a path per fold and `l1_ratio`, and refits on all rows at the best mean score."""

    alphas: Any = None
    eps: float = 1e-3
    l1_ratios: Any = 1.0
    cv: Any = None
    scoring: Any = None
    n_jobs: int | None = None
    inner_iter: int | str = "auto"
    snapshot: str = "last"
    variance_reduction: bool = True
    newton_tol: float | str = "auto"

    _single: ClassVar[type[SingleFit]]

    @staticmethod
    @abstractmethod
    def _default_scorer(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float: ...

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
            warning = self._fit(X, y, sample_weight, params)
        self._warn(warning)
        return self

    @with_callbacks
    def _fit(self, X: Any, y: Any, weights: Any, params: dict[str, Any]) -> str | None:
        check_parameters(self._parameters())
        began, limit = time.time(), self.max_time or np.inf
        data = check_in_memory(self, X, y, weights)
        scorer, split_params, score_params = self._route(data[2], params)
        ratios = np.atleast_1d(np.asarray(self.l1_ratios, dtype=float))
        seed = int(generator(self.random_state).integers(2**31))
        with engine_scope():
            family = prepare(self._member(1.0, seed), *data)
            alphas = np.array([self._grid(family, ratio) for ratio in ratios])
        total_weight = family.total_weight
        del family
        splitter = check_cv(self.cv, data[1], classifier=is_classifier(self))
        folds = list(splitter.split(*data[:2], **split_params))
        if not folds:
            raise ValueError("cv gave no folds; if it is a generator, it may be used up.")

        search = _Search(data, scorer, score_params, began + _SEARCH_SHARE * limit)
        jobs = [
            delayed(search.score)(
                self._member(ratio, seed), fold, grid, self._fold_basis(total_weight)
            )
            for fold, (ratio, grid) in product(folds, zip(ratios, alphas, strict=True))
        ]
        scores, messages = np.full((len(jobs), alphas.shape[1]), np.nan), []
        callbacks = Callbacks(self, len(jobs), X, y, weights)
        with callbacks.fitting():
            results = Parallel(self.n_jobs, return_as="generator")(jobs)
            for row in scores:
                callbacks.begin("path")
                row[:], found = next(results)
                messages += found
                if callbacks.end(None):
                    break
            results.close()
            self.l1_ratios_, self.alphas_ = ratios, alphas
            self.scores_ = scores.reshape(len(folds), *alphas.shape)
            remaining = self.max_time and max(began + limit - time.time(), 1e-9)
            messages.append(self._refit(data, seed, remaining))
            self._finish(total_weight)
        return summary(messages)

    def _member(self, l1_ratio: float, seed: int, **overrides: Any) -> SingleFit:
        """Return the plain estimator with this one's parameters."""
        own = self._parameters()
        shared = {
            field.name: own[field.name] for field in fields(self._single) if field.name in own
        }
        return self._single(**{**shared, "l1_ratio": l1_ratio, "random_state": seed, **overrides})

    def _grid(self, family: Family, l1_ratio: float) -> Array:
        return alpha_grid(family.fitter, self.alphas, self.eps, l1_ratio)

    def _fold_basis(self, total_weight: float) -> float | None:
        """Return the weight that the grid refers to, if a fold's strengths go with its own."""
        return None

    def _finish(self, total_weight: float) -> None:
        """Add the attributes that only one kind of estimator has."""

    def _refit(self, data: Data, seed: int, max_time: float | None) -> str | None:
        # Only settings that were scored in the most folds compete; ties go to the strongest.
        counts = (~np.isnan(self.scores_)).sum(axis=0)
        if not counts.any() and max_time is None:
            raise ValueError(
                "All held-out scores are NaN; check scoring and the size of the folds."
            )
        totals = np.where(counts == counts.max(), np.nansum(self.scores_, axis=0), -np.inf)
        top = totals.max()
        best = np.unravel_index(np.argmax(totals >= top - 1e-12 * abs(top)), totals.shape)
        self.l1_ratio_ = float(self.l1_ratios_[best[0]])
        final = self._member(self.l1_ratio_, seed, alpha=self.alphas_[best], max_time=max_time)
        with engine_scope():
            family = prepare(final, *data)
            result = family.fitter.solve(family.alpha, observers=family.progress)
            self.__dict__.update(family.attributes(result, family.alpha))
        return family.warning(result)

    def _route(
        self, weights: Any, params: dict[str, Any]
    ) -> tuple[Any, dict[str, Any], dict[str, Any]]:
        """Return the scorer, and the metadata for the splitter and for the scorer."""
        scorer = self._default_scorer if self.scoring is None else check_scoring(self, self.scoring)
        weighted = {} if weights is None else {"sample_weight": weights}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params, **weighted)
            return scorer, routed.splitter.split, routed.scorer.score if self.scoring else weighted
        if set(params) - {"groups"}:
            raise ValueError(
                f"fit got {sorted(params)}, but takes only groups unless "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        takes_weights = "sample_weight" in inspect.signature(scorer).parameters
        return scorer, params, weighted if takes_weights else {}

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


@dataclass(frozen=True)
class _Search:
    """What all paths of a search share. The deadline is wall time, which processes agree on."""

    data: Data
    scorer: Any
    metadata: dict[str, Any]
    deadline: float

    def score(
        self, estimator: SingleFit, fold: tuple[Array, Array], alphas: Array, basis: float | None
    ) -> tuple[Array, list[str | None]]:
        """Return the held-out score at each strength, and the fits' warnings."""
        scores, messages = np.full(len(alphas), np.nan), []
        if (remaining := self.deadline - time.time()) <= 0:
            return scores, ["did not start within max_time. Raise max_time."]
        (X, y, weights), (train, test) = self.data, fold
        metadata = {
            name: np.asarray(value)[test] if np.shape(value)[:1] == (len(y),) else value
            for name, value in self.metadata.items()
        }
        X_test, y_test = X[test], y[test]
        with engine_scope():
            estimator.set_params(max_time=remaining)
            family = prepare(
                estimator, X[train], y[train], None if weights is None else weights[train]
            )
            if basis is not None:
                alphas = alphas * basis / family.total_weight
            for index, result in enumerate(family.fitter.path(alphas, family.progress)):
                messages.append(family.warning(result))
                estimator.__dict__.update(family.attributes(result, alphas[index]))
                if estimator.status_ == "max_time":
                    break
                scores[index] = self.scorer(estimator, X_test, y_test, **metadata)
        return scores, messages


@documented
@parameters
class SNSPPLogisticRegressionCV(LogisticModel, _CrossValidated):
    """Sparse logistic regression whose penalty is chosen by cross-validation."""

    Cs: Any = None

    _single = SNSPPLogisticRegression

    @staticmethod
    def _default_scorer(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        return float(np.average(estimator.predict(X) == y, weights=sample_weight))

    def _grid(self, family: Family, l1_ratio: float) -> Array:
        if self.Cs is None:
            return super()._grid(family, l1_ratio)
        Cs = np.logspace(-4, 4, int(self.Cs)) if isinstance(self.Cs, Integral) else np.sort(self.Cs)
        return 1 / (Cs * family.total_weight)

    def _fold_basis(self, total_weight: float) -> float | None:
        return None if self.Cs is None else total_weight

    def _finish(self, total_weight: float) -> None:
        with np.errstate(divide="ignore"):
            self.Cs_ = 1 / (self.alphas_ * total_weight)
            self.C_ = float(1 / np.float64(self.alpha_ * total_weight))


@documented
@parameters
class SNSPPStudentTRegressorCV(StudentTModel, _CrossValidated):
    """Sparse Student-t regression whose penalty is chosen by cross-validation."""

    _single = SNSPPStudentTRegressor
    _default_scorer = staticmethod(student_t_log_likelihood)
