"""Fitting the linear models to the basis of some terms."""

import time
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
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
from .terms import Term, Values, basis_matrix, evaluate

# Strengths in a search; the score is flat near its peak, and more so on a table of many rows.
_N_ALPHAS, _FEW_ALPHAS, _MANY_ROWS = 20, 8, 50_000
# The MiB of `working_memory` that suffice for batches, and keep a large basis from being copied.
_WORKING_MEMORY = 128
# The share of the time limit that a search gets, so that later stages have some too.
_SEARCH_SHARE = 0.6


class Fit(NamedTuple):
    """A linear model of some terms' functions, and its warning."""

    terms: Sequence[Term]
    model: Any
    verdict: Verdict | None

    @property
    def tables(self) -> list[Array]:
        """Each term's values at its nodes, with a column per output."""
        cuts = np.cumsum([term.n_functions for term in self.terms])[:-1]
        parts = np.split(np.atleast_2d(self.model.coef_).T, cuts)
        return [term.block.table @ coef for term, coef in zip(self.terms, parts, strict=True)]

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
    """Fits of a `search`, or at its one strength `alpha`, to the rows of a table without its X.

    `signs` has the direction of each monotone column.
    """

    search: CrossValidated
    alpha: float | None
    table: Table
    values: Values
    signs: Mapping[int, float]
    metadata: dict[str, Any]
    max_time: float | None
    _began: float = field(default_factory=time.monotonic, init=False)

    @property
    def time_left(self) -> float:
        return (self.max_time or np.inf) - (time.monotonic() - self._began)

    def fit(self, terms: Sequence[Term], earlier: Fit | None = None) -> Fit:
        """Search for the strength, unless it is given or an `earlier` fit has found it."""
        alpha = earlier.model.alpha_ if earlier else self.alpha
        model, table, metadata = self.search, self.table, self.metadata
        if alpha is None:
            n_alphas = _N_ALPHAS if len(table.y) < _MANY_ROWS else _FEW_ALPHAS
            model = copy(model).set_params(alphas=n_alphas)
        else:
            model, metadata = self._single(alpha), {}
        if earlier and getattr(earlier.model, "inlier_mask_", None) is not None:
            table = table._replace(weights=earlier.model._weights_in_fit(table.y, table.weights))
        if self.max_time:
            share = _SEARCH_SHARE if alpha is None else 1
            model.max_time = max(share * self.time_left, TINY)
        signs = [term.signed * self.signs.get(term.axes[0].column, 0) for term in terms]
        model.monotonic_cst = np.concatenate(signs) if self.signs else None
        X = basis_matrix(terms, self.values, len(table.y))
        with config_context(working_memory=min(get_config()["working_memory"], _WORKING_MEMORY)):
            return Fit(terms, model, model._fit(table._replace(X=X), metadata))

    def _single(self, alpha: float) -> Any:
        search = self.search
        return search._plain(1.0, search.random_state, search.verbose).set_params(alpha=alpha)

    def residuals(self, fit: Fit, rows: Array, are_counts: bool) -> Residuals | None:
        """Evaluate the fit's loss on some rows, unless it has no finite optimum there."""
        values = {column: x[rows] for column, x in self.values.items()}
        weights = self.table.weights
        weights = np.ones(len(self.table.y)) if weights is None else weights
        table = self.table._replace(weights=weights)
        if getattr(fit.model, "inlier_mask_", None) is not None:
            table = table._replace(weights=fit.model._weights_in_fit(table.y, weights))
        table = table.take(rows)._replace(X=basis_matrix(fit.terms, values, len(rows)))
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
