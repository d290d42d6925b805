"""The estimators that cross-validate, and how they reach scikit-learn's splitters and scorers."""

from copy import deepcopy
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.metrics import check_scoring
from sklearn.model_selection import GroupKFold
from sklearn.utils import Bunch
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import Array
from .._fit.family import Attributes, Family
from .._fit.single import Fit
from .._fit.training import dataset_of
from .._inputs.features import Features
from .._inputs.frames import warn_of_row_order
from .._inputs.lazy import dask_collections
from .._inputs.loading import collected, is_dask
from .._inputs.parameters import parameters
from .._inputs.table import Table
from .._selection.choice import Choice
from .._selection.folds import HeldOut, Scoring
from .._selection.path import fit_path, is_given
from .._selection.search import Search, SearchOptions, weights_of
from .._selection.second_stage import confined_weights
from .._selection.splits import Splitter
from .._selection.study import problem_of
from .base import ANY_ROWS, family_of, lending, posed_by
from .callbacks import ROUTES_TO_CALLBACKS, Callbacks, with_callbacks
from .single import BySNSPP, SingleFit

Metadata = dict[str, Any]


@dataclass(frozen=True)
class ScorerCall:
    """Calls a user's scorer on a fold's model, in an estimator of a `kind` that is lent it."""

    kind: type[SingleFit]
    scorer: Any
    name: str | None

    def __call__(self, family: Family, model: Attributes, held_out: HeldOut) -> float:
        names = family.params.keys() & {field.name for field in fields(self.kind)}
        estimator = self.kind(**{name: family.params[name] for name in names})
        estimator.__dict__.update(model, n_features_in_=held_out.table.X.shape[1])
        return self.score(estimator, held_out)

    def score(self, estimator: Any, held_out: HeldOut) -> float:
        return self.score_on(estimator, held_out, held_out.part, held_out.rows)

    def score_on(self, estimator: Any, held_out: HeldOut, part: Table, rows: Array) -> float:
        """Score the `part` of the held-out `rows`, and of any after them, which get no weight."""
        n_rows, weights = len(held_out.rows), held_out.part.weights
        metadata = _metadata(held_out, rows)
        if len(rows) > n_rows:
            metadata["sample_weight"] = np.pad(weights, (0, len(rows) - n_rows))
        try:
            return self._call(estimator, part, metadata)
        except TypeError as error:
            # No signature tells this: scikit-learn's scorers hand on whatever they are given.
            if "sample_weight" not in metadata or "sample_weight" not in str(error):
                raise
        copies = np.arange(n_rows).repeat(weights.astype(int) if held_out.has_counts else 1)
        metadata = _metadata(held_out, rows[copies])
        metadata.pop("sample_weight", None)
        return self._call(estimator, part.take(copies), metadata)

    def _call(self, estimator: Any, part: Table, metadata: Metadata) -> float:
        with lending((ANY_ROWS, part.offset)):
            return float(self.scorer(estimator, part.X, part.y, **metadata))


def _metadata(held_out: HeldOut, rows: Array) -> Metadata:
    return {
        name: np.asarray(value)[rows] if np.shape(value)[:1] == held_out.table.y.shape else value
        for name, value in held_out.metadata.items()
    }


@parameters
class CrossValidated(SearchOptions, BySNSPP):
    """Scores a path per fold and `l1_ratio`, and refits on all rows at the best mean score."""

    cv: Any = None
    scoring: Any = None

    _single: ClassVar[type[SingleFit]]
    _scorer_call: ClassVar[type[ScorerCall]] = ScorerCall

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, **params: Any
    ) -> Self:
        """Choose the penalty by cross-validation, and refit on all rows.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
            The training rows. With Dask they stay where they are: the splitter sees only y and
            `groups`, `scoring` must be one that needs no scorer, and `n_jobs` has no effect.
        y : array-like of shape (n_samples,)
            The class labels or the targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, for the fits and for the held-out scores.
        offset : array-like of shape (n_samples,) or (n_samples, n_classes), default=None
            A known part of the linear predictor. The held-out predictions include it, whatever
            the scorer.
        **params
            `groups` for the splitter or the default folds. With metadata routing enabled, whatever
            the splitter, the scorer and the callbacks request.

        Returns
        -------
        self
            The fitted estimator. If `fit` raises, an earlier fit stays as it was.
        """
        held_out = params.get("X_val"), params.pop("offset_val", None)
        with self._all_or_nothing(), lending((X, offset), held_out):
            found = self._fit(Table(X, y, sample_weight, offset), params)
        self._warn(found.diagnostic, found.family.names)
        return self

    @with_callbacks
    def _fit(self, given: Table, params: Metadata) -> Fit:
        self._check_parameters()
        clock, table = Clock(self.max_time), self._checked(given)
        warn_of_row_order(given.X, groups=params.get("groups"))
        family, name = self._family(), _metric_name(self.scoring)
        scoring = Scoring()
        if self.scoring is not None:
            call = self._scorer_call(self._single, check_scoring(self, self.scoring), name)
            scoring = Scoring(call, name)
        if is_dask(*table):
            if not scoring.is_built_in(family):
                raise TypeError(
                    f"With Dask input, scoring={self.scoring!r} would bring the held-out rows to "
                    "this process. Use the default, or call .compute() first."
                )
            data: Any = dataset_of(family.screened(table)[1], numeric=not family.has_classes)
            table = dask_collections().DaskTable.of(data, is_weighted=table.weights is not None)
        to_split, to_score = self._routed(table, {k: collected(v) for k, v in params.items()})
        search = self._search(
            family, table, Splitter(self.cv, to_split), scoring._replace(metadata=to_score), clock
        )
        callbacks = Callbacks(self, search.n_paths, given, params if ROUTES_TO_CALLBACKS else {})
        with callbacks.fitting():
            found = search.run(callbacks, for_intervals=True)
            self._keep_search(found.family)
        return found

    def _search(
        self, family: Family, table: Table, splitter: Splitter, scoring: Scoring, clock: Clock
    ) -> Search:
        return Search(family, table, self, splitter, scoring, clock=clock)

    def _keep_search(self, family: Family) -> None:
        self._keep(family.fitted)
        self.best_params_ = self._best_params()

    def _family(self, fitted: Attributes | None = None) -> Family:
        family = super()._family(fitted)
        for name in self._parameters().keys() - {field.name for field in fields(self._single)}:
            del family.params[name]
        return family

    @property
    def _has_given_strength(self) -> bool:
        return is_given(self.alphas)

    def _best_params(self) -> dict[str, Any]:
        """Return the parameters that pose the final fit's problem, less those at their default."""
        given, fitted = problem_of(self._family()), vars(self)
        best = {"alpha": fitted["alpha_"], "l1_ratio": fitted["l1_ratio_"]}
        for name in sorted(given.keys() & self._parameters().keys()):
            value, default = given[name], getattr(self._single, name)
            if not (type(value) is type(default) and value == default):
                best[name] = deepcopy(value)
        if self.second_stage:
            best["penalty_weights"] = fitted["penalty_weights_"].copy()
        return best

    def _routed(self, table: Table, params: Metadata) -> tuple[Metadata, Metadata]:
        """Return the metadata for the splitter and for the scorer."""
        weighted = weights_of(table)
        if get_config()["enable_metadata_routing"]:
            shifted = {} if table.offset is None else {"offset": table.offset}
            routed = process_routing(self, "fit", **params, **weighted, **shifted)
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
        """Return how `fit` routes metadata to the splitter, the scorer and the callbacks."""
        routes = super().get_metadata_routing()
        if not isinstance(routes, MetadataRouter):
            routes = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        # A search that is given no splitter takes one of groups if it gets any.
        splitter = GroupKFold() if isinstance(self.cv, Integral | None) else self.cv
        mapping = MethodMapping().add(caller="fit", callee="split")
        routes.add(splitter=splitter, method_mapping=mapping)
        if self.scoring is not None:
            mapping = MethodMapping().add(caller="fit", callee="score")
            routes.add(scorer=check_scoring(self, self.scoring), method_mapping=mapping)
        return routes

    def _migrate(self) -> None:
        super()._migrate()
        if hasattr(self, "scores_") and not hasattr(self, "alpha_best_"):
            self._keep(Choice.of(self.scores_).attributes(self.l1_ratios_, self.alphas_))
        if hasattr(self, "scores_") and not hasattr(self, "penalty_weights_"):
            given = 1.0 if self.penalty_weights is None else self.penalty_weights
            self.penalty_weights_ = np.ones(self.n_features_in_) * np.asarray(given, float)
        if self.cv is None:
            self.cv = 5
        if hasattr(self, "scores_"):
            self.best_params_ = self._best_params()


def _metric_name(scoring: Any) -> str | None:
    """Return the name by which a family may know a scorer."""
    return scoring if isinstance(scoring, str) else getattr(scoring, "metric_name", None)


def score_name(search: CrossValidated) -> str:
    """Return what a search's scores are, in words."""
    if search.scoring is None:
        return family_of(search).score_name
    return _metric_name(search.scoring) or getattr(search.scoring, "__name__", "score")


def final_path(search: CrossValidated, table: Table, alphas: Array) -> Bunch:
    """Return the fits to the training data that ``scores_`` judge, the final one among them."""
    fitted, (family, table) = family_of(search), posed_by(search, table)
    family = family.but(l1_ratio=search.l1_ratio_)
    if fitted.fitted.get("inlier_mask_") is not None:
        weights = np.ones(len(table.y)) if table.weights is None else table.weights
        table = table._replace(weights=fitted.weights_in_fit(table.y, weights))
        family = family.but(trim=0)

    def along(alphas: Array, weights: Any) -> Bunch:
        path, failure = fit_path(family.but(penalty_weights=weights), table, alphas)
        if failure:
            failure.warn("The path", family.params, family.names)
        return path

    if (share := fitted.fitted.get("_share")) is None:
        return along(alphas, search.penalty_weights_)
    # A relaxed search scored each strength's own support, with one share of its penalty.
    path = along(alphas, search.penalty_weights)
    features = Features.of(family.params, search.n_features_in_, family.names)
    used = path.coefs.reshape(len(alphas), -1, search.n_features_in_).any(axis=1)
    for support in np.unique(used, axis=0):
        places, weights = (used == support).all(axis=1), confined_weights(features, support)
        path.coefs[places] = along(alphas[places], share * weights).coefs
    return path
