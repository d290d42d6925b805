"""Fitting the linear models to the functions of some terms."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context, get_config

from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import EPS, TINY, Array, indices
from .._engine.objective.targets import Targets
from .._fit.family import Attributes, Family
from .._fit.noise import Scatter
from .._fit.single import Fit, fit_model
from .._inputs.table import Table
from .._selection.search import Search, SearchOptions
from .._selection.splits import N_FOLDS, Split, Splitter
from .layout import Layout
from .smoothing import Residuals
from .terms import Axes, Basis, Key, Values, basis_matrix, evaluate, key_of

# Strengths in a search; the score is flat near its peak, and more so on a table of many rows.
_N_ALPHAS, _FEW_ALPHAS = 20, 8
# Once they hold out this many rows, further folds add little to a choice between strengths.
_ENOUGH_HELD_OUT = 4000
# The multiples of the marginal likelihood's penalty that are tried. It takes the rows to be
# independent, and so is too weak for panels and time series.
_MULTIPLES = np.array([256, 64, 16, 4, 1.0])
# The MiB of `working_memory` per contrast that suffice for a lasso's batches, and keep its basis
# from being copied.
_WORKING_MEMORY = 128
# The share of the time limit that a search gets, so that later stages have some too.
_SEARCH_SHARE = 0.6


class Sum(NamedTuple):
    """An intercept, and by term its axes and its values at the nodes; all have an output axis."""

    intercept: Array
    terms: dict[Key, tuple[Axes, Array]]

    @classmethod
    def of(cls, intercept: Any, parts: Iterable[tuple[Axes, Array]]) -> "Sum":
        """Add up the parts that have the same axes, and leave out those that are zero."""
        terms: dict[Key, tuple[Axes, Array]] = {}
        for axes, table in parts:
            if table.any():
                terms[key_of(axes)] = axes, table + terms.get(key_of(axes), (axes, 0))[1]
        return cls(np.atleast_1d(intercept), terms)

    def at(self, values: Values, n_rows: int) -> Array:
        parts = (evaluate(axes, table, values) for axes, table in self.terms.values())
        return np.asarray(sum(parts, np.tile(self.intercept, (n_rows, 1))))

    def blend(self, other: "Sum", share: float) -> "Sum":
        sides = (self, 1 - share), (other, share)
        parts = ((a, w * table) for side, w in sides for a, table in side.terms.values())
        return self.of(sum(w * side.intercept for side, w in sides), parts)


class TermFit(NamedTuple):
    """A linear model of some functions, and the sum of terms that it is."""

    linear: Fit
    sum: Sum

    @property
    def fitted(self) -> Attributes:
        return self.linear.family.fitted

    @property
    def has_converged(self) -> bool:
        return self.fitted["status_"] == "converged" and bool(np.isfinite(self.sum.intercept).all())


@dataclass
class Fits:
    """Fits of a model to the rows of a raw table: searches, or at one strength."""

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
        if self.splitter.cv is not None:
            return self.splitter.splits(self.table, self.family)
        # Blocks of a table with time stamps are periods, in whatever order its rows come.
        order = self.layout.chronology() if self.splitter.could_deal else indices(len(self.table.y))
        table = self.table._replace(X=self.layout.dummies()).take(order)
        splits = [
            Split(order[train], order[test], None if counts is None else counts[order.argsort()])
            for train, test, counts, _ in self.splitter.splits(table, self.family)
        ]
        n_rows = min(len(self.table.y), self.layout.n_observations)
        n_folds = math.ceil(_ENOUGH_HELD_OUT * N_FOLDS / n_rows)
        return splits if n_folds >= len(splits) else (splits[2:] + splits[:2])[:n_folds]

    def lasso(self, bases: Sequence[Basis], earlier: TermFit | None = None) -> TermFit:
        """Search for the strength, unless it is given or an earlier fit's, whose score stands."""
        signs = np.concatenate([basis.signs for basis in bases]) if self.layout.signs else None
        family = self.family.but(monotonic_cst=signs)
        if earlier:
            found = self._run(family.but(alpha=earlier.fitted["alpha_"]), bases, 1, fit_model)
            return found._replace(linear=earlier.linear._replace(family=found.linear.family))
        if not self.is_search:
            return self._run(family, bases, 1, fit_model)
        n_alphas = _N_ALPHAS if len(self.table.y) < _ENOUGH_HELD_OUT * N_FOLDS else _FEW_ALPHAS
        return self._run(family, bases, _SEARCH_SHARE, self._search(alphas=n_alphas))

    def ridge(self, bases: Sequence[Basis], alpha: float, held: Sum) -> TermFit:
        """Fit a ridge beside some `held` terms; a search also tries stronger ones."""
        table, family = self.table._replace(X=None), self.family.but(l1_ratio=0, alpha=alpha)
        if held.terms:
            offset = held.at(self.layout.values, len(table.y))
            table = table._replace(offset=offset if table.offset is None else offset + table.offset)
        run = (
            self._search(alphas=alpha * _MULTIPLES, l1_ratios=0.0) if self.is_search else fit_model
        )
        linear, found = self._run(family, bases, 1, run, table)
        parts = [*held.terms.values(), *found.terms.values()]
        return TermFit(linear, Sum.of(found.intercept, parts))

    def _search(self, **changes: Any) -> Callable[[Family, Table], Fit]:
        options = replace(self.options, **changes)

        def splits() -> Iterator[Split]:
            # Folds are made only once the search has checked y.
            yield from self.splits

        return lambda family, table: Search(
            family, table, options, self.splitter, splits=splits()
        ).run()

    def _run(
        self,
        family: Family,
        bases: Sequence[Basis],
        share: float,
        run: Callable[[Family, Table], Fit],
        table: Table | None = None,
    ) -> TermFit:
        """Fit a linear model within a share of the time that is left."""
        sizes = [basis.n_functions for basis in bases]
        if family.params["verbose"]:
            n_terms = len({key_of(basis.axes) for basis in bases})
            print(f"{n_terms} terms in {sum(sizes)} basis functions")
        X = basis_matrix(bases, self.layout.values, len(self.table.y))
        left = self.clock.left
        family = family.but(max_time=max(share * left, TINY) if left < np.inf else None)
        family.names = np.array([self.layout.label(b.axes) for b in bases], object).repeat(sizes)
        most = _WORKING_MEMORY * self.layout.n_contrasts if family.params["l1_ratio"] else np.inf
        with config_context(working_memory=min(get_config()["working_memory"], most)):
            found = run(family, (table or self.table)._replace(X=X))
        coef, intercept = (found.family.fitted[name] for name in ("coef_", "intercept_"))
        parts = zip(bases, np.split(np.atleast_2d(coef).T, np.cumsum(sizes)[:-1]), strict=True)
        return TermFit(found, Sum.of(intercept, ((b.axes, b.block.table @ c) for b, c in parts)))

    def residuals(self, family: Family, model: Sum, rows: Array) -> Residuals:
        """Evaluate a fitted family's loss on some rows."""
        values, counts = (
            {j: x[rows] for j, x in self.layout.values.items()},
            self.layout.counts[rows],
        )
        _, y, _, offset = self.table._replace(X=None).take(rows)
        weights = family.weights_in_fit(y, counts)
        targets = Targets(family.codes(y), weights, offset)
        totals, slopes, curvature = family.plain_loss().evaluate(
            model.at(values, len(rows)), targets
        )
        curvatures = curvature.diagonal
        if not family.is_glm:
            # The rows' own may be negative, or zero but for a few rows.
            curvatures = weights[:, None] * max(curvatures.sum(), TINY) / weights.sum()
        # A search holds out whole rows unless their weights are declared to be counts.
        is_declared = not self.is_search or family.params["weight_type"] == "frequency"
        copies = counts if self.layout.are_counts and is_declared else np.ones(len(rows))
        least = (weights / copies) @ curvatures.sum(axis=1) / curvatures.sum()
        least *= 1 if family.has_classes else EPS * family.plain_loss().size
        return Residuals(values, slopes, curvatures, weights, copies, float(least), 2 * totals[0])

    def noise(
        self, family: Family, model: Sum, rows: Array, freedom: float, held_out: float
    ) -> Attributes | str:
        """Summarise a regressor's residuals on some rows; its held-out likelihood may be NaN."""
        _, y, _, offset = self.table._replace(X=None).take(rows)
        values = {j: x[rows] for j, x in self.layout.values.items()}
        scores = model.at(values, len(rows)) + (0 if offset is None else offset)
        weights = np.ones(len(rows)) if self.table.weights is None else self.table.weights[rows]
        seen = Table(None, family.codes(y), weights)
        _, fits, weight = family.rate(scores[:, None], seen, family.fitted, None)
        gain = np.nan_to_num(family.likelihood(fits / weight) - held_out).item()
        found = Scatter.of(
            np.array([scores[:, 0], seen.y, weights]), family.n_samples, freedom, gain
        )
        return family.noise_of(found) if found else "exact"


def sample_rows(counts: Array, size: int, rng: np.random.Generator) -> Array:
    """Draw at most `size` of the rows that have weight."""
    rows = indices(len(counts))[counts > 0]
    return rows if len(rows) <= size else np.sort(rng.choice(rows, size, replace=False))
