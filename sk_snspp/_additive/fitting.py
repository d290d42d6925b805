"""Fitting the linear models to the basis of some terms."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context, get_config

from .._engine.data import Partition
from .._engine.runtime.clock import Clock
from .._engine.runtime.numbers import TINY, Array, indices
from .._estimators.family import fit_scope
from .._estimators.preparation import make_family
from .._estimators.reporting import Verdict
from .._inputs.table import Table
from .._selection.choice import Choice
from .._selection.cv import CrossValidated
from .._selection.splits import Split
from .layout import Layout
from .terms import Term, Values, basis_matrix, evaluate

# Strengths in a search; the score is flat near its peak, and more so on a table of many rows.
_N_ALPHAS, _FEW_ALPHAS = 20, 8
# With this many rows, one held-out split tells strengths apart as five folds of fewer do.
_MANY_ROWS = 50_000
# The MiB of `working_memory` that suffice for batches, and keep a large basis from being copied.
_WORKING_MEMORY = 128
# The share of the time limit that a search gets, so that later stages have some too.
_SEARCH_SHARE = 0.6


class Fit(NamedTuple):
    """A linear model of some terms' functions, and its warning.

    Attributes
    ----------
    tables
        Each term's values at its nodes, with a column per output.
    """

    terms: Sequence[Term]
    model: Any
    verdict: Verdict | None
    tables: list[Array]

    def importances(self, values: Values, weights: Array) -> Array:
        """Return each term's mean absolute value on some rows, once it is centred."""
        centered = ((t.axes, v - t.mass @ v) for t, v in zip(self.terms, self.tables, strict=True))
        sizes = (np.abs(evaluate(axes, table, values)).mean(axis=1) for axes, table in centered)
        return np.array([np.average(size, weights=weights) for size in sizes])

    @property
    def scores(self) -> Array:
        """A search's held-out score by fold, at its best strength."""
        return np.asarray(self.model.scores_[:, 0, Choice.of(self.model.scores_).best])


class Residuals(NamedTuple):
    """Some rows' values, and their slopes and curvatures by output, at a fit.

    A weighted sum of slopes has the variance sum(variances * slopes**2).
    """

    values: Values
    slopes: Array
    curvatures: Array
    weights: Array
    variances: Array


@dataclass
class Fits:
    """Fits of a `search`, or at its one strength `alpha`, to the rows of a table without its X."""

    search: CrossValidated
    alpha: float | None
    table: Table
    layout: Layout
    metadata: dict[str, Any]
    clock: Clock

    @cached_property
    def splits(self) -> list[Split]:
        """The folds, which all searches share so that their scores compare."""
        splits = self.search._splits(self.table._replace(X=self.layout.dummies()), self.metadata)
        n_rows = min(len(self.table.y), self.layout.n_observations)
        return (
            [splits[len(splits) // 2]]
            if self.search.cv is None and n_rows >= _MANY_ROWS
            else splits
        )

    @property
    def weights(self) -> Array:
        return np.ones(len(self.table.y)) if self.table.weights is None else self.table.weights

    def fit(self, terms: Sequence[Term], allowed: Array | None = None) -> Fit:
        """Search for the strength, unless it is given.

        `allowed` marks the terms that may be used: in its first row by the final fit, and then by
        each fold.
        """
        if self.alpha is not None:
            return self._run(self._single(self.alpha), terms, 1, {})
        n_alphas = _N_ALPHAS if len(self.table.y) < _MANY_ROWS else _FEW_ALPHAS
        model = copy(self.search).set_params(alphas=n_alphas)
        by_fold: Iterable[Array | None] = repeat(None)
        if allowed is not None:
            sizes = [term.n_functions for term in terms]
            model.penalty_weights, *by_fold = np.where(allowed, 1, np.inf).repeat(sizes, axis=1)

        def splits() -> Iterator[Split]:
            # Lazily, so that the search has checked y before a splitter sees it.
            for split, weights in zip(self.splits, by_fold, strict=False):
                yield split._replace(penalty_weights=weights)

        return self._run(model, terms, _SEARCH_SHARE, self.metadata, splits())

    def refit(self, terms: Sequence[Term], earlier: Fit) -> Fit:
        """Fit other terms at the strength of an earlier fit."""
        fit = self._run(self._single(earlier.model.alpha_), terms, 1, {})
        return fit._replace(verdict=earlier.verdict)

    def _run(self, model: Any, terms: Sequence[Term], share: float, *arguments: Any) -> Fit:
        """Fit a linear model within a share of the time that is left."""
        if self.clock.left < np.inf:
            model.max_time = max(share * self.clock.left, TINY)
        signs = [term.signed * self.layout.signs.get(term.axes[0].column, 0) for term in terms]
        model.monotonic_cst = np.concatenate(signs) if self.layout.signs else None
        X = basis_matrix(terms, self.layout.values, len(self.table.y))
        with config_context(working_memory=min(get_config()["working_memory"], _WORKING_MEMORY)):
            verdict = model._fit(self.table._replace(X=X), *arguments)
        cuts = np.cumsum([term.n_functions for term in terms])[:-1]
        parts = np.split(np.atleast_2d(model.coef_).T, cuts)
        tables = [term.block.table @ coef for term, coef in zip(terms, parts, strict=True)]
        return Fit(terms, model, verdict, tables)

    def _single(self, alpha: float) -> Any:
        search = self.search
        return search._plain(1.0, search.random_state, search.verbose).set_params(alpha=alpha)

    def residuals(self, fit: Fit, rows: Array, are_counts: bool) -> Residuals | None:
        """Evaluate the fit's loss on some rows, unless it has no finite optimum there."""
        values = {column: x[rows] for column, x in self.layout.values.items()}
        table = self.table.take(rows)
        weights = np.ones(len(rows)) if table.weights is None else table.weights
        table = table._replace(X=basis_matrix(fit.terms, values, len(rows)), weights=weights)
        single, earlier = self._single(fit.model.alpha_), vars(fit.model)
        with fit_scope():
            family = make_family(single, table.dataset(), Clock(), earlier=earlier)
            start = family.start
            if start is None or len(start.intercept) != np.size(fit.model.intercept_):
                return None
            coef = family.fitter.problem.to_engine(start.weights, start.intercept)
            loss = start.losses[0].positively_curved

            def respond(partition: Partition) -> tuple[Array, Array]:
                found = loss.evaluate(partition.predictions(loss, coef), partition.targets)
                return found.slope, found.curvature.diagonal

            ((slopes, curvatures),) = family.data.map(respond)
        # Those are weighted by shares of one, with the classes' weights.
        per_weight = table.weights.sum() / np.where(table.weights > 0, table.weights, 1)[:, None]
        variances = table.weights if are_counts else table.weights**2
        return Residuals(
            values, slopes * per_weight, curvatures * per_weight, table.weights, variances
        )


def sample_rows(y: Array, size: int, rng: np.random.Generator) -> Array:
    """Draw about `size` rows, and a row of each value of y if there are few."""
    if len(y) <= size:
        return indices(len(y))
    labels, firsts = np.unique(y, return_index=True)
    rows = rng.choice(len(y), size, replace=False)
    return np.union1d(rows, firsts) if len(labels) ** 2 < size else np.sort(rows)
