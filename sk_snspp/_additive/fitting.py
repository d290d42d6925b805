"""Fitting the linear models to the basis of some terms."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np
from sklearn import config_context, get_config

from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import TINY, Array, indices
from .._engine.matrices.partition import Partition
from .._fit.family import Attributes, Family
from .._fit.single import Fit, fit_model
from .._fit.training import Training, fit_scope
from .._inputs.table import Table
from .._selection.choice import Choice
from .._selection.search import Search, SearchOptions
from .._selection.splits import Split, Splitter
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


class TermFit(NamedTuple):
    """A linear model of some terms' functions.

    Attributes
    ----------
    tables
        Each term's values at its nodes, with a column per output.
    """

    terms: Sequence[Term]
    linear: Fit
    tables: list[Array]

    @property
    def fitted(self) -> Attributes:
        return self.linear.family.fitted

    def importances(self, values: Values, weights: Array) -> Array:
        """Return each term's mean absolute value on some rows, once it is centred."""
        centered = ((t.axes, v - t.mass @ v) for t, v in zip(self.terms, self.tables, strict=True))
        sizes = (np.abs(evaluate(axes, table, values)).mean(axis=1) for axes, table in centered)
        return np.array([np.average(size, weights=weights) for size in sizes])

    @property
    def scores(self) -> Array:
        """A search's held-out score by fold, at its best strength."""
        scores = self.fitted["scores_"]
        return np.asarray(scores[:, 0, Choice.of(scores).best])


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
    """Fits of a model to the rows of a table without its X: searches, or at one strength."""

    family: Family
    options: SearchOptions
    splitter: Splitter
    table: Table
    layout: Layout
    clock: Clock

    @property
    def is_search(self) -> bool:
        return bool(self.family.params["alpha"] == "auto")

    @cached_property
    def splits(self) -> list[Split]:
        """The folds, which all searches share so that their scores compare."""
        splits = self.splitter.splits(self.table._replace(X=self.layout.dummies()), self.family)
        n_rows = min(len(self.table.y), self.layout.n_observations)
        is_ample = self.splitter.cv is None and n_rows >= _MANY_ROWS
        return [splits[len(splits) // 2]] if is_ample else splits

    @property
    def weights(self) -> Array:
        return np.ones(len(self.table.y)) if self.table.weights is None else self.table.weights

    def fit(self, terms: Sequence[Term], allowed: Array | None = None) -> TermFit:
        """Search for the strength, unless it is given.

        `allowed` marks the terms that may be used: in its first row by the final fit, and then by
        each fold.
        """
        if not self.is_search:
            return self._run(self.family, terms, 1, fit_model)
        n_alphas = _N_ALPHAS if len(self.table.y) < _MANY_ROWS else _FEW_ALPHAS
        options, final = replace(self.options, alphas=n_alphas), None
        by_fold: Iterable[Array | None] = repeat(None)
        if allowed is not None:
            sizes = [term.n_functions for term in terms]
            final, *by_fold = np.where(allowed, 1, np.inf).repeat(sizes, axis=1)

        def splits() -> Iterator[Split]:
            for split, weights in zip(self.splits, by_fold, strict=False):
                yield split._replace(penalty_weights=weights)

        def search(family: Family, table: Table) -> Fit:
            return Search(family, table, options, self.splitter, splits=splits()).run()

        return self._run(self.family.but(penalty_weights=final), terms, _SEARCH_SHARE, search)

    def refit(self, terms: Sequence[Term], earlier: TermFit) -> TermFit:
        """Fit other terms at the strength of an earlier fit, whose diagnostic stands."""
        found = self._run(self.family.but(alpha=earlier.fitted["alpha_"]), terms, 1, fit_model)
        return found._replace(linear=earlier.linear._replace(family=found.linear.family))

    def _run(
        self, family: Family, terms: Sequence[Term], share: float, run: Callable[..., Fit]
    ) -> TermFit:
        """Fit a linear model within a share of the time that is left."""
        signs = [term.signed * self.layout.signs.get(term.axes[0].column, 0) for term in terms]
        family = family.but(
            max_time=max(share * self.clock.left, TINY) if self.clock.left < np.inf else None,
            monotonic_cst=np.concatenate(signs) if self.layout.signs else None,
        )
        sizes = [term.n_functions for term in terms]
        family.names = np.array([self.layout.label(term) for term in terms], object).repeat(sizes)
        X = basis_matrix(terms, self.layout.values, len(self.table.y))
        with config_context(working_memory=min(get_config()["working_memory"], _WORKING_MEMORY)):
            found = run(family, self.table._replace(X=X))
        parts = np.split(np.atleast_2d(found.family.fitted["coef_"]).T, np.cumsum(sizes)[:-1])
        tables = [term.block.table @ coef for term, coef in zip(terms, parts, strict=True)]
        return TermFit(terms, found, tables)

    def residuals(self, fit: TermFit, rows: Array, are_counts: bool) -> Residuals | None:
        """Evaluate the fit's loss on some rows, unless it has no finite optimum there."""
        values = {column: x[rows] for column, x in self.layout.values.items()}
        table = self.table.take(rows)
        weights = np.ones(len(rows)) if table.weights is None else table.weights
        table = table._replace(X=basis_matrix(fit.terms, values, len(rows)), weights=weights)
        with fit_scope():
            training = Training(self.family, table, Clock(), earlier=fit.fitted)
            start = training.start
            if start is None or len(start.intercept) != np.size(fit.fitted["intercept_"]):
                return None
            coef = training.fitter.problem.to_engine(start.weights, start.intercept)
            loss = start.losses[0].positively_curved

            def respond(partition: Partition) -> tuple[Array, Array]:
                found = loss.evaluate(partition.predictions(loss, coef), partition.targets)
                return found.slope, found.curvature.diagonal

            ((slopes, curvatures),) = training.data.map(respond)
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
