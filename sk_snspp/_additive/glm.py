"""An additive model of straight lines and levels, as the linear model that inference needs."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._engine.kernels.numbers import Array
from .._fit.family import Family
from .._inputs.arrays import check_rows
from .._inputs.cells import TICKS_PER_DAY, TIME_TYPES
from .._inputs.table import Table
from .axes import Axis
from .columns import Column
from .effects import node_labels, node_order, term_labels
from .model import REPORTED, AdditiveModel
from .terms import Term, Values, evaluate


class Coding(NamedTuple):
    """A column as a slope, if it varies, and as dummies for some of its nodes.

    `known` marks the nodes that the training rows had, and the `reference` has no dummy.
    """

    name: str
    column: Column
    axis: Axis
    known: Array
    reference: int = -1

    @property
    def unit(self) -> float:
        """A slope in time is given per day."""
        return TICKS_PER_DAY if self.column.kind in TIME_TYPES else 1.0

    @property
    def dummies(self) -> Array:
        if self.axis.knots is not None:
            return np.flatnonzero(self.known[-1:]) + len(self.axis.knots)
        nodes = self.in_order
        return nodes[nodes != self.reference]

    @property
    def in_order(self) -> Array:
        """The known levels, as the column's type lists them, or else from the commonest."""
        column = self.column if self.column.lists_levels else self.column._replace(order=None)
        nodes = node_order(self.axis, column)
        return np.asarray(nodes[self.known[nodes]])

    @property
    def has_slope(self) -> bool:
        return self.axis.knots is not None and len(self.axis.knots) > 1

    @property
    def labels(self) -> list[str]:
        levels = node_labels(self.axis, self.column)
        return [self.name] * self.has_slope + [f"{self.name}[{levels[n]}]" for n in self.dummies]

    @property
    def at_nodes(self) -> Array:
        """A value of the column for each node."""
        knots = self.axis.knots
        return np.arange(self.axis.n_nodes) if knots is None else np.append(knots, np.nan)

    def nodes_of(self, values: Array) -> Array:
        """Return each row's level; a number counts as the first knot, unless it is missing."""
        return values if self.axis.knots is None else np.isnan(values) * len(self.axis.knots)

    def coefficients(self, table: Array) -> Array:
        """Turn values by node, along the first axis, into a constant and one entry per label."""
        knots, first = self.axis.knots, table[max(self.reference, 0)]
        if knots is None or not self.has_slope:
            return np.concatenate([[first], table[self.dummies] - first])
        slope = (table[-2] - first) / (knots[-1] - knots[0])
        missing = table[self.dummies] - first - slope * (self.axis.median - knots[0])
        return np.concatenate([[first - slope * knots[0], slope * self.unit], missing])

    def features(self, values: Array) -> Any:
        """Return its columns for some rows."""
        dummies = sparse.eye_array(self.axis.n_nodes, format="csr")[self.nodes_of(values)]
        slope = np.nan_to_num(values, nan=self.axis.median)[:, None] / self.unit
        parts = sparse.csr_array(slope[:, : self.has_slope]), dummies[:, self.dummies]
        return sparse.csr_array(sparse.hstack(parts, "csr"))

    def with_reference(self, values: Array, outcomes: Array) -> "Coding":
        """Take the first level that has every outcome; one that lacks any has no finite effect."""
        if self.axis.knots is not None:
            return self
        is_complete = np.ones(self.axis.n_nodes, bool)
        for has_outcome in outcomes:
            is_complete &= np.bincount(values, has_outcome, self.axis.n_nodes) > 0
        nodes = self.in_order
        return self._replace(reference=int(nodes[is_complete[nodes].argmax()]))


class Encoder(NamedTuple):
    """Turns raw rows into the columns of a model's codings, and their products for its pairs."""

    model: AdditiveModel
    codings: dict[int, Coding]
    terms: Sequence[tuple[int, ...]]

    def _values(self, X: Any) -> Values:
        table = self.model._table(X, reset=False)
        return {j: c.column.read(table.cells(j, c.column.zone)) for j, c in self.codings.items()}

    def transform(self, X: Any) -> Any:
        parts: dict[tuple[int, ...], Any] = {
            (j,): self.codings[j].features(x) for j, x in self._values(X).items()
        }
        for a, b in (term for term in self.terms if len(term) > 1):
            left, right = np.indices([parts[j,].shape[1] for j in (a, b)]).reshape(2, -1)
            parts[a, b] = parts[a,][:, left] * parts[b,][:, right]
        return sparse.hstack([parts[term] for term in self.terms], "csr")

    def unknown(self, X: Any) -> dict[str, Array]:
        """Mark by column the rows whose level has no coefficient: it is new, or was seen once."""
        pairs = ((self.codings[j], values) for j, values in self._values(X).items())
        return {c.name: ~c.known[c.nodes_of(values)] for c, values in pairs}

    @property
    def references(self) -> dict[str, Any]:
        levels = (c for c in self.codings.values() if c.axis.knots is None)
        return {c.name: node_labels(c.axis, c.column)[c.reference] for c in levels}

    def labels(self, term: tuple[int, ...]) -> list[str]:
        return list(map(" & ".join, product(*(self.codings[j].labels for j in term))))

    def by_precedence(self) -> Array:
        """List the columns so that of several collinear ones, the last should get no estimate.

        The finest categories lead, as fixed effects: beside them, whatever is constant within each
        level is not identified. Pairs come last.
        """
        sizes = [len(self.labels(term)) for term in self.terms]
        n_dummies = [len(self.codings[t[0]].dummies) if len(t) == 1 else -1 for t in self.terms]
        return np.argsort(-np.repeat(n_dummies, sizes), kind="stable")

    def coefficients(self) -> tuple[Array, Array]:
        """Return the model's intercept and its coefficients of these columns, by output."""
        intercept = np.atleast_1d(self.model.intercept_).astype(float)
        coef = {term: np.zeros((len(self.labels(term)), len(intercept))) for term in self.terms}
        for axes, table, *_ in map(Term.of, self.model._terms):
            sides = [self.codings[axis.column] for axis in axes]
            grid = np.meshgrid(*(side.at_nodes for side in sides), indexing="ij")
            found = evaluate(
                axes, table, {a.column: x.ravel() for a, x in zip(axes, grid, strict=True)}
            )
            found = sides[0].coefficients(found.reshape(*grid[0].shape, -1))
            if len(sides) > 1:
                a, b = (axis.column for axis in axes)
                both = sides[1].coefficients(found.swapaxes(0, 1)).swapaxes(0, 1)
                coef[a, b] += both[1:, 1:].reshape(-1, len(intercept))
                coef[b,] += both[0, 1:]
                found = both[:, 0]
            intercept += found[0]
            coef[axes[0].column,] += found[1:]
        return intercept, np.vstack(list(coef.values())).T


def as_linear(model: AdditiveModel, given: Table) -> tuple[Encoder, Family]:
    """Return the same model as an encoder and a linear model, if it is a plain GLM."""
    if model._glm is None:
        raise ValueError(
            "Curves and automatic pairs are chosen from the data, which p-values cannot allow for. "
            "Fit with curves=False, interactions=0, or with a list of pairs."
        )
    names, codings = model._names, {}
    for (axis,), _, mass, _ in map(Term.of, model._glm["mains"]):
        known = mass > 0
        known[-1 if axis.knots is None else 0] = axis.knots is not None
        codings[axis.column] = Coding(names[axis.column], model._column(axis.column), axis, known)
    pairs = [pair for pair in model._glm.get("pairs", ()) if codings.keys() >= set(pair)]
    encoder, kind = Encoder(model, codings, [*((j,) for j in codings), *pairs]), model._kind
    values = encoder._values(given.X)
    y, weights = check_rows(
        given.y, given.weights, len(values[min(values)]), numeric=not kind.has_classes
    )
    outcomes = (
        y == np.unique(y)[:, None] if kind.has_classes else np.array([y > 0] * kind.has_ratios)
    )
    for j, coding in codings.items():
        codings[j] = coding.with_reference(
            values[j],
            outcomes if weights is None or not len(outcomes) else outcomes * (weights > 0),
        )
    (intercept, coef), shape = encoder.coefficients(), np.shape(model.intercept_)
    fitted = {name: value for name, value in vars(model).items() if name in REPORTED}
    fitted |= {"coef_": coef.reshape(*shape, -1), "intercept_": intercept.reshape(shape)}
    fitted |= {"_is_weighted": model._glm["is_weighted"], "n_features_in_": coef.shape[1]}
    labels = list(map(encoder.labels, encoder.terms))
    groups = term_labels([tuple(codings[j].axis for j in term) for term in encoder.terms], names)
    groups = [group for group, members in zip(groups, labels, strict=True) for _ in members]
    family = model._family(fitted).but(standardize=True, feature_groups=groups)
    family.names = np.array([label for members in labels for label in members], object)
    return encoder, family
