"""An additive model of straight lines and levels, as the linear model that inference needs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._engine.kernels.numbers import Array
from .._fit.family import Family
from .._inputs.cells import TICKS_PER_DAY, TIME_TYPES, RawTable
from .axes import Axis
from .columns import Column
from .effects import node_labels
from .model import REPORTED, AdditiveModel
from .terms import Term


class Main(NamedTuple):
    """A column's term, whether or not the fit uses it."""

    name: str
    column: Column
    axis: Axis
    mass: Array
    table: Array

    @property
    def unit(self) -> float:
        return TICKS_PER_DAY if self.column.kind in TIME_TYPES else 1.0

    @property
    def dummies(self) -> Array:
        """The nodes that get a dummy: a missing number, or any level but the commonest."""
        seen = np.flatnonzero(self.mass)
        return seen[1:] if self.axis.knots is None else seen[seen == len(self.axis.knots)]

    @property
    def has_slope(self) -> bool:
        return self.axis.knots is not None and len(self.axis.knots) > 1

    @property
    def labels(self) -> list[str]:
        levels = node_labels(self.axis, self.column)
        dummies = [f"{self.name}[{levels[node]}]" for node in self.dummies]
        return [self.name] * self.has_slope + dummies

    def coefficients(self) -> tuple[Array, Array]:
        """Return the term's part of the intercept, and a row of coefficients per label."""
        knots, table = self.axis.knots, self.table
        if knots is None or not self.has_slope:
            return table[0], table[self.dummies] - table[0]
        slope = (table[-2] - table[0]) / (knots[-1] - knots[0])
        at_median = table[0] + slope * (self.axis.median - knots[0])
        coef = np.vstack([slope * self.unit, table[self.dummies] - at_median])
        return table[0] - slope * knots[0], coef

    def features(self, values: Array) -> Iterator[Any]:
        """Yield its columns for some rows."""
        if self.axis.knots is None:
            nodes = values
        else:
            nodes = np.where(np.isnan(values), len(self.axis.knots), 0)
            if self.has_slope:
                yield np.nan_to_num(values, nan=self.axis.median)[:, None] / self.unit
        eye = sparse.eye_array(self.axis.n_nodes, format="csr")
        yield eye[nodes][:, self.dummies]


class Encoder(NamedTuple):
    """Turns raw rows into the columns of some `Main` terms; `check` holds them to the fit's."""

    mains: Sequence[Main]
    check: Callable[[Any], RawTable]

    def transform(self, X: Any) -> Any:
        table = self.check(X)
        raws = (table.cells(main.axis.column, main.column.zone) for main in self.mains)
        pairs = zip(self.mains, raws, strict=True)
        parts = [part for main, raw in pairs for part in main.features(main.column.read(raw))]
        return sparse.hstack(list(map(sparse.csr_array, parts)), "csr")

    @property
    def names(self) -> Array:
        return np.array([label for main in self.mains for label in main.labels], object)


def linear_state(mains: Sequence[Main], intercept: Any) -> Mapping[str, Any]:
    """Return the attributes of the linear model of the `Encoder`'s columns."""
    shifts, coefs = zip(*(main.coefficients() for main in mains), strict=True)
    coef, shape = np.vstack(coefs).T, np.shape(intercept)
    return {
        "coef_": coef.reshape(*shape, -1),
        "intercept_": intercept + np.sum(shifts, axis=0).reshape(shape),
        "n_features_in_": coef.shape[1],
    }


def as_linear(model: AdditiveModel) -> tuple[Encoder, Family]:
    """Return the same model as an encoder and a linear model, if it is a plain GLM."""
    if model._glm is None:
        raise ValueError(
            "Curves and pairs are chosen from the data, which p-values cannot allow for. "
            "Fit with curves=False, interactions=0."
        )
    tables = {term["axes"][0]["column"]: term["table"] for term in model._terms}
    names, mains = model._names, []
    for (axis,), _, mass, _ in map(Term.of, model._glm["mains"]):
        table = tables.get(axis.column, np.zeros((len(mass), np.size(model.intercept_))))
        mains.append(Main(names[axis.column], model._column(axis.column), axis, mass, table))
    fitted = {name: value for name, value in vars(model).items() if name in REPORTED}
    fitted |= {"_is_weighted": model._glm["is_weighted"], **linear_state(mains, model.intercept_)}
    groups = [main.name for main in mains for _ in main.labels]
    family = model._family(fitted).but(standardize=True, feature_groups=groups)
    return Encoder(mains, partial(model._table, reset=False)), family
