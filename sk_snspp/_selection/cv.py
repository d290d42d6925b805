"""Estimators that choose their penalty by cross-validating paths."""

import time
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import fields, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import check_scoring
from sklearn.utils import Bunch
from sklearn.utils.metadata_routing import MetadataRouter

from .._engine.data import LocalDataset
from .._engine.driver import Observer, Result
from .._engine.runtime.clock import Clock
from .._engine.runtime.numbers import Array
from .._estimators.base import parameters
from .._estimators.callbacks import ROUTES_TO_CALLBACKS, Callbacks, with_callbacks
from .._estimators.family import Family, fit_scope
from .._estimators.methods import SNSPP
from .._estimators.offsets import lending
from .._estimators.preparation import check_table, make_family
from .._estimators.reporting import Verdict, summary
from .._estimators.single import SingleFit
from .._inputs.features import Features
from .._inputs.labels import warn_of_row_order
from .._inputs.loading import collected, is_dask
from .._inputs.parameters import SOLVER_PARAMETERS, generator
from .._inputs.table import Table
from .choice import Choice
from .doubts import NO_SECOND_STAGE, doubt_of_scores, doubt_of_whole_rows
from .folds import Fold
from .grid import DEFAULT_EPS, alpha_grid, is_given
from .held_out import Scoring
from .path import fit_path
from .routing import route, router
from .search import Search
from .second_stage import SHARES, adaptive_weights, confined_weights, relaxed_weights
from .splits import Split, can_deal, splits_of

# The share of `max_time` that the folds get; the rest is kept for the refit.
_SEARCH_SHARE = 0.8
# From this size on, exact fits at all strengths of an automatic grid are slow, and add nothing.
_MANY_ROWS, _MANY_ENTRIES = 10_000, 1e6
# Lets the additive models find a loss, though nothing imports a model.
SEARCH_OF_LOSS: dict[str, tuple[type["CrossValidated"], dict[str, Any]]] = {}


@parameters
class CrossValidated(SNSPP):
    """Scores a path per fold and `l1_ratio`, and refits on all rows at the best mean score."""

    alphas: Any = None
    eps: float | str = "auto"
    l1_ratios: Any = 1.0
    cv: Any = None
    scoring: Any = None
    choose: str = "best"
    second_stage: str | None = None
    n_jobs: int | None = None

    _single: ClassVar[type[SingleFit]]
    _scoring: ClassVar[type[Scoring]]
    # By the name of a loss, the parameters with which it fits that and scores by the likelihood.
    _losses: ClassVar[dict[str, dict[str, Any]]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for loss, given in vars(cls).get("_losses", {}).items():
            SEARCH_OF_LOSS[loss] = cls, given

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
            verdict = self._fit(Table(X, y, sample_weight, offset), params)
        self._warn(verdict)
        return self

    @with_callbacks
    def _fit(
        self, given: Table, params: dict[str, Any], splits: Iterable[Split] = ()
    ) -> Verdict | None:
        self._check_parameters()
        clock = Clock(self.max_time)
        deadline = time.time() + _SEARCH_SHARE * (self.max_time or np.inf)
        table = check_table(self, given)
        warn_of_row_order(given.X, groups=params.get("groups"))
        self.__dict__.pop("_share", None)
        self.l1_ratios_ = np.atleast_1d(np.asarray(self.l1_ratios, dtype=float))
        seed = int(generator(self.random_state).integers(2**31))
        family = self._prepare(table, seed, clock)
        metadata = {name: collected(value) for name, value in params.items()}
        folds = self._folds(family, table, metadata, splits, deadline)
        if is_dask(given.X) and not folds[0].scoring.is_built_in:
            raise TypeError(
                f"With Dask input, scoring={self.scoring!r} would bring the held-out rows to this "
                "process. Use the default, or call .compute() first."
            )
        n_paths = len(folds) * len(self.l1_ratios_)
        callbacks = Callbacks(self, n_paths, given, params if ROUTES_TO_CALLBACKS else {})
        with callbacks.fitting():
            may_deal = can_deal(self.cv) and params.get("groups") is None
            return self._select(family, folds, seed, callbacks, may_deal)

    def _prepare(self, table: Table, seed: int, clock: Clock, **changes: Any) -> Family:
        """Set up the problem on all rows."""
        estimator = self._plain(1.0, seed, self.verbose).set_params(**changes)
        with fit_scope():
            return make_family(estimator, table.dataset(), clock, feature_names=self._column_names)

    def _select(
        self, family: Family, folds: list[Fold], seed: int, callbacks: Callbacks, may_deal: bool
    ) -> Verdict | None:
        """Search, in two stages if that is asked for, and refit; return the one warning."""
        search = self._search(family, folds, seed, callbacks)
        choice, verdict = search.choice(search.deciding_scores()), doubt_of_scores(search)
        self.alphas_, self.scores_, warnings = search.alphas, search.scores, search.warnings
        if self.second_stage and time.time() >= folds[0].deadline:
            verdict = Verdict(NO_SECOND_STAGE, ConvergenceWarning)
        elif self.second_stage and not callbacks.has_stopped:
            stage = self._adapt if self.second_stage == "adaptive" else self._relax
            family, search, choice = stage(family, search, choice, seed)
            warnings = warnings + search.warnings
        place = self._place(choice)
        with fit_scope():
            result = self._fit_at(family, search, choice.ratio, place, family.progress())
            while place and not self._has_given_strength and family.is_too_weak(result.point):
                place -= 1
                choice = choice._replace(best=place, one_se=min(choice.one_se, place))
                result = self._fit_at(family, search, choice.ratio, place)
            self._choose(choice)
            self.__dict__.update(family.attributes(result, self.alphas_[choice.ratio, place]))
            self.penalty_weights_ = family.penalty_weights
            self.best_params_ = self._best_params()
            self._add_model_attributes(family, choice.ratio, place)
            alpha = self.alpha_ if is_given(self.alphas) else None
            final = family.verdict(result, alpha)
            if may_deal and self.alphas_.size > 1:
                final = doubt_of_whole_rows(family, result.point, self.alpha_) or final
        if message := summary([*warnings, family.warning(result)]):
            is_late = any(warnings) and time.time() >= folds[0].deadline
            return Verdict(message, ConvergenceWarning, is_late)
        return final or verdict

    def _search(
        self, family: Family, folds: list[Fold], seed: int, callbacks: Callbacks | None
    ) -> Search:
        with fit_scope():
            alphas = np.array([self._grid(family, ratio) for ratio in self.l1_ratios_])
        data = family.data
        is_open_ended = self.eps == "auto" and not self._has_given_strength and alphas.shape[1] > 1
        n_entries = data.n_stored * family.fitter.problem.loss.n_outputs
        is_large = len(folds[0].table.y) >= _MANY_ROWS and n_entries >= _MANY_ENTRIES
        search = Search(
            folds,
            [self._plain(ratio, seed, verbose=0) for ratio in self.l1_ratios_],
            alphas,
            is_open_ended=is_open_ended,
            is_coarse=is_open_ended and is_large and folds[0].scoring.needs_only_models,
            n_jobs=self.n_jobs if isinstance(data, LocalDataset) else 1,
            verbose=self.verbose,
        )
        search.run(callbacks)
        if np.isnan(search.scores).all() and self.max_time is None:
            raise ValueError(
                "All held-out scores are NaN; check scoring and the size of the folds."
            )
        return search

    def _adapt(
        self, family: Family, first: Search, choice: Choice, seed: int
    ) -> tuple[Family, Search, Choice]:
        with fit_scope():
            coef = self._fit_at(family, first, choice.ratio, choice.best).point.coef
            family = self._reweighted(family, first, adaptive_weights(family, coef), seed)
        search = self._search(family, first.adapted_folds(choice), seed, None)
        self.alphas_, self.scores_ = search.alphas, search.scores
        return family, search, search.choice(search.deciding_scores())

    def _relax(
        self, family: Family, first: Search, choice: Choice, seed: int
    ) -> tuple[Family, Search, Choice]:
        # Less shrinkage never calls for more features than the best plain fit has.
        search = replace(first, is_open_ended=False, n_relaxed=choice.best + 1)
        search.run(None)
        choice = search.choice(search.deciding_scores())
        ratio, level = divmod(choice.ratio, len(SHARES))
        self.scores_, self._share = search.scores[:, level :: len(SHARES)], float(SHARES[level])
        with fit_scope():
            coef = self._fit_at(family, first, ratio, self._place(choice)).point.coef
        weights = SHARES[level] * relaxed_weights(family, coef)
        return self._reweighted(family, first, weights, seed), search, choice._replace(ratio=ratio)

    def _reweighted(self, family: Family, search: Search, weights: Array, seed: int) -> Family:
        table, clock = search.folds[0].table, family.fitter.solver.clock
        return self._prepare(table, seed, clock, penalty_weights=weights)

    def _place(self, choice: Choice) -> int:
        return choice.best if self.choose == "best" else choice.one_se

    def _fit_at(
        self,
        family: Family,
        search: Search,
        ratio: int,
        place: int,
        observers: Sequence[Observer] = (),
    ) -> Result:
        family.fitter.use_l1_ratio(float(self.l1_ratios_[ratio]))
        alphas = self.alphas_[ratio, : place + 1]
        if near := search.start(ratio, alphas[-1]):
            family.earlier = family.pick(near, 0)
            return family.solved(lambda fitter: fitter.solve(alphas[-1], family.start, observers))
        return family.solved(lambda fitter: fitter.solve_along(alphas, observers))

    def _plain(self, l1_ratio: float, seed: int, verbose: int) -> SingleFit:
        """Return the plain estimator with this one's parameters."""
        params: Any = {"l1_ratio": l1_ratio, "random_state": seed, "verbose": verbose}
        return self._single(**self._plain_parameters() | params)

    def _plain_parameters(self) -> dict[str, Any]:
        given = self._resolved()
        return {f.name: given[f.name] for f in fields(self._single) if f.name in given}

    def _best_params(self) -> dict[str, Any]:
        """Return the parameters that pose the final fit's problem, less those at their default."""
        given, defaults = self._resolved(), self._single()._parameters()
        best = {"alpha": self.alpha_, "l1_ratio": self.l1_ratio_}
        for name in sorted(given.keys() & defaults.keys() - SOLVER_PARAMETERS):
            value, default = given[name], defaults[name]
            if not (type(value) is type(default) and value == default):
                best[name] = deepcopy(value)
        return best | (
            {"penalty_weights": self.penalty_weights_.copy()} if self.second_stage else {}
        )

    def _final_path(self, table: Table, alphas: Array) -> Bunch:
        """Return the fits to the training data that ``scores_`` judge, the final one among them."""
        params = self._plain_parameters() | {"l1_ratio": self.l1_ratio_}

        def along(alphas: Array, weights: Any) -> Bunch:
            changed = params | {"penalty_weights": weights}
            return fit_path(self._single, changed, table, alphas, DEFAULT_EPS)

        if not hasattr(self, "_share"):
            return along(alphas, self.penalty_weights_)
        # A relaxed search scored each strength's own support, with one share of its penalty.
        path = along(alphas, self.penalty_weights)
        features = Features.of(params, self.n_features_in_, self._column_names)
        used = path.coefs.reshape(len(alphas), -1, self.n_features_in_).any(axis=1)
        for support in np.unique(used, axis=0):
            places, weights = (used == support).all(axis=1), confined_weights(features, support)
            path.coefs[places] = along(alphas[places], self._share * weights).coefs
        return path

    @property
    def _has_given_strength(self) -> bool:
        return is_given(self.alphas)

    def _grid(self, family: Family, l1_ratio: float) -> Array:
        eps = DEFAULT_EPS if self.eps == "auto" else float(self.eps)
        return alpha_grid(family.fitter, self.alphas, eps, l1_ratio)

    def _reference_weight(self, family: Family) -> float | None:
        """Return the total weight W of all rows if the grid holds C = 1 / (alpha W) fixed.

        A fold whose training rows weigh V then fits at alpha W / V. For None it fits at alpha.
        """
        return None

    def _splits(self, table: Table, params: dict[str, Any]) -> list[Split]:
        are_counts, routed = self.weight_type == "frequency", route(self, table, params)[0]
        return splits_of(self.cv, table, is_classifier(self), are_counts, routed)

    def _folds(
        self,
        family: Family,
        table: Table,
        params: dict[str, Any],
        splits: Iterable[Split],
        deadline: float,
    ) -> list[Fold]:
        scorer = None if self.scoring is None else check_scoring(self, self.scoring)
        name = self.scoring if isinstance(self.scoring, str) else None
        fold = partial(
            Fold,
            table,
            scoring=self._scoring.of(family, table, scorer, name, route(self, table, params)[1]),
            shared=family.shared,
            reference_weight=self._reference_weight(family),
            deadline=deadline,
            feature_names=family.feature_names,
        )
        folds = [fold(**split._asdict()) for split in list(splits) or self._splits(table, params)]
        return folds if self._inliers is None else [each.among(self._inliers) for each in folds]

    def _choose(self, choice: Choice) -> Choice:
        self.l1_ratio_ = float(self.l1_ratios_[choice.ratio])
        self.alpha_best_ = float(self.alphas_[choice.ratio, choice.best])
        self.alpha_1se_ = float(self.alphas_[choice.ratio, choice.one_se])
        return choice

    def _add_model_attributes(self, family: Family, ratio: int, place: int) -> None:
        """Add the attributes that only one kind of estimator has."""

    def _migrate(self) -> None:
        super()._migrate()
        if hasattr(self, "scores_") and not hasattr(self, "alpha_best_"):
            self._choose(Choice.of(self.scores_))
        if hasattr(self, "scores_") and not hasattr(self, "penalty_weights_"):
            given = 1.0 if self.penalty_weights is None else self.penalty_weights
            self.penalty_weights_ = np.ones(self.n_features_in_) * np.asarray(given, float)
        if self.cv is None:
            self.cv = 5
        if hasattr(self, "scores_"):
            self.best_params_ = self._best_params()

    def get_metadata_routing(self) -> MetadataRouter:
        """Return how `fit` routes metadata to the splitter, the scorer and the callbacks."""
        return router(self, super().get_metadata_routing())
