"""The training rows as observations: their weights, their copies and their clusters."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._engine.kernels.numbers import Array
from .._engine.matrices import view_of
from .._engine.matrices.columns import LARGEST
from .._fit.family import Family
from .._inputs.alerts import warn
from .._inputs.arrays import check_finite
from .._inputs.frames import as_frame, warn_of_row_order
from .._inputs.table import Table
from .._inputs.weights import Weighting
from .design import by_rows, columns_of

# With these observations per coefficient, a fit is nearly normal and its own errors can be trusted.
NORMAL_ROWS_PER_COEF, EVENTS_PER_COEF = 10, 5
# A model of a mean has no bias from its many coefficients, as a classifier has, and needs fewer.
_ROWS_PER_COEF, _LEAST_RESIDUALS = 3, 10
# However large its counts, a table needs rows to spare for the errors.
_CELLS_PER_COEF = 2

# On the rows of a fit the slopes have a mean of zero. On as few as 100 new rows of the same kind,
# it is within this share of their root mean square.
_FOREIGN = 0.3
# Slopes below this share of those at a prediction of zero are the rounding of an exact fit.
_EXACT = 1e-6
_NOT_OF_THE_FIT = (
    "The model is far off on these rows, so y, sample_weight or offset are not those of its fit, "
    "and the estimates describe another model. Pass what was passed to fit: rates if it had rates, "
    "and the same logarithm as the offset."
)


class Observations(NamedTuple):
    """Checked rows that all have weight.

    Attributes
    ----------
    table
        Its weights are those of the fit, for all of a row's copies together.
    copies
        The observations that each row stands for: its frequency, or one.
    clusters
        A number per row, or None if all observations are independent.
    crossed
        The same for a second way to cluster them.
    possible_copies
        Whole weights that were not declared to be frequencies or relative; else None.
    """

    table: Table
    copies: Array
    clusters: Array | None = None
    crossed: Array | None = None
    possible_copies: Array | None = None

    @classmethod
    def of(cls, model: Family, given: Table, clusters: Any, is_kept: Array | bool = True) -> Self:
        """Check the rows against a fitted model, and read their weights as it does."""
        if model.fitted["has_offset_"] and given.offset is None:
            raise ValueError("This model was fitted with an offset; pass it here too.")
        if model.fitted.get("_is_weighted") and given.weights is None:
            raise ValueError("This model was fitted with sample_weight; pass it here too.")
        given.check_labels()
        table = given.checked(numeric=not model.has_classes)
        check_finite(table.X, model.names)
        ones = np.ones(len(table.y))
        weighting = Weighting.of(table.dataset(), model.params["weight_type"])
        weights = ones if table.weights is None else np.asarray(table.weights, float)
        y = table.y if model.has_classes else table.y.astype(float)
        sample = cls(
            Table(by_rows(table.X), y, model.weights_in_fit(y, weights), table.offset),
            weights if weighting.is_declared else ones,
            *_numbered(clusters, given.X, len(y)),
            weights if weighting.is_ambiguous else None,
        )
        if not (is_kept := is_kept & (sample.table.weights > 0)).all():
            sample = sample.take(np.flatnonzero(is_kept))
        _warn_if_foreign(model, sample.table)
        if any(c is not None and len(np.unique(c)) < 2 for c in (sample.clusters, sample.crossed)):
            raise ValueError("clusters must have at least two labels among the rows with weight.")
        return sample

    def take(self, rows: Array) -> Self:
        parts = (part if part is None else part[rows] for part in self[1:])
        return type(self)(self.table.take(rows), *parts)  # type: ignore[arg-type]

    def with_columns(self, columns: Array) -> Self:
        return self._replace(table=self.table._replace(X=columns_of(self.table.X, columns)))

    def with_copies(self, copies: Array) -> Self:
        """Return the sample with another number of copies of each row."""
        table = self.table._replace(weights=self.table.weights / self.copies * copies)
        return self._replace(table=table, copies=copies).take(np.flatnonzero(copies))

    def expanded(self) -> Self:
        """Return the sample with a row per copy."""
        single = self.with_copies(np.ones(len(self.copies)))
        return single.take(np.arange(len(self.copies)).repeat(self.copies.astype(int)))

    def as_frequencies(self) -> Self:
        """Return the sample with any undeclared whole weights read as frequencies."""
        if self.possible_copies is None:
            return self
        return self._replace(copies=self.possible_copies, possible_copies=None)

    @property
    def size(self) -> float:
        """The number of observations."""
        return float(self.copies.sum())

    @property
    def n_units(self) -> float:
        """The number of clusters, or of independent observations."""
        return self.size if self.clusters is None else len(np.unique(self.clusters))

    @property
    def n_rarest(self) -> float:
        """The observations in the rarest class."""
        return float(
            np.bincount(np.unique(self.table.y, return_inverse=True)[1], self.copies).min()
        )

    @property
    def has_relative_weights(self) -> bool:
        """Whether the observations have weights that cannot be frequencies."""
        return bool((self.table.weights != self.as_frequencies().copies).any())

    @property
    def least_information(self) -> Array:
        """Weights that sum to Kish's number of units, as if a cluster's rows were all alike."""
        weights = self.table.weights
        if self.clusters is None:
            return np.asarray(weights * weights.sum() / (weights**2 / self.copies).sum())
        return np.asarray(
            weights * weights.sum() / (np.bincount(self.clusters, weights) ** 2).sum()
        )

    def needs_hc3(self, model: Family) -> bool:
        return self.clusters is None and model.needs_hc3(*self.table[1:3], self.copies)

    def suffices(self, model: Family, n_coefs: int, needs_residuals: bool = True) -> bool:
        """Whether there is information for so many coefficients, however it is aggregated."""
        if model.is_glm and not model.has_ratios:
            return self.size >= n_coefs + _LEAST_RESIDUALS
        has_cells = self.size >= _CELLS_PER_COEF * n_coefs or not needs_residuals
        y, copies = self.table.y, (self.as_frequencies() if has_cells else self).copies
        size = events = copies.sum()
        if model.has_ratios:
            events -= np.bincount(np.unique(y, return_inverse=True)[1], copies).max()
        if has_cells:
            n_events = model.n_events(y, self.table.weights, self.copies)
            size, events = max(size, n_events), max(events, n_events)
        if not model.has_classes:
            return bool(min(size, events) >= _ROWS_PER_COEF * n_coefs)
        return bool(size >= NORMAL_ROWS_PER_COEF * n_coefs and events >= EVENTS_PER_COEF * n_coefs)


def _numbered(clusters: Any, X: Any, n_rows: int) -> tuple[Array | None, Array | None]:
    """Return numbers for the labels of one or two columns; that with fewer comes first."""
    import pandas as pd

    if clusters is None:
        return None, None
    warn_of_row_order(X, clusters=clusters)
    if (shape := np.shape(clusters)) not in [(n_rows,), (n_rows, 1), (n_rows, 2)]:
        raise ValueError(
            f"clusters must hold a label for each of {n_rows} rows, in one column or two; got "
            f"shape {shape}. For a column of X, pass its values and not its name."
        )
    # A table of mixed types would turn large integers into floats.
    frame = as_frame(clusters) if len(shape) == 2 else None
    if frame is None:
        columns = list(np.asarray(clusters, object).reshape(n_rows, -1).T)
    else:
        columns = [column.to_numpy() for column in frame.iter_columns()]
    numbers = sorted((pd.factorize(column)[0] for column in columns), key=np.max)
    if np.min(numbers) < 0:
        raise ValueError("clusters has missing labels; give a row that stands alone its own.")
    return numbers[0], numbers[1] if len(numbers) > 1 else None


def _warn_if_foreign(model: Family, table: Table) -> None:
    """Check the optimality condition of the model's intercept on the given rows."""
    if not model.params["fit_intercept"] or model.fitted.get("status_") != "converged":
        return
    X, y, weights, offset = table
    scores = view_of(X).predict(model.fitted["coef_"]).astype(float) + model.fitted["intercept_"]
    scores = scores.reshape(len(y), -1) + (0 if offset is None else offset)
    scores = scores[:, 0] if scores.shape[1] == 1 else scores
    with np.errstate(all="ignore"):
        slopes, at_zero = (model.information(z, y, weights).slopes for z in (scores, 0 * scores))
        size, reference = (np.average(s**2, 0, weights) ** 0.5 for s in (slopes, at_zero))
        bias = np.abs(np.average(slopes, 0, weights))
    if not (size < LARGEST).all():
        raise ValueError(_NOT_OF_THE_FIT)
    if (bias > _FOREIGN * size + _EXACT * reference).any():
        warn(_NOT_OF_THE_FIT)
