"""Fitted terms as names and tables that can be read."""

import calendar
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from .._engine.kernels.numbers import Array
from .._inputs.cells import CLOCK, TIME_TYPES
from .axes import WEEKDAY, Axis
from .columns import Column
from .terms import Axes, Term

MISSING, OTHER = "(missing)", "(other)"


def unlike(label: str, taken: Collection[Any]) -> str:
    """Put a label of ours in brackets until it differs from those of the user."""
    return unlike(f"({label})", taken) if label in taken else label


def column_labels(names: Any, n_columns: int) -> list[str]:
    return [f"x{j}" for j in range(n_columns)] if names is None else list(map(str, names))


def axis_label(axis: Axis, names: Sequence[str]) -> str:
    return f"{names[axis.column]} ({axis.cycle})" if axis.cycle else names[axis.column]


def term_labels(terms: Sequence[Axes], names: Sequence[str]) -> list[str]:
    """Return a name per term, of which only a column's own can be that of a column."""
    labels, taken = [], set(names)
    for axes in terms:
        label = " & ".join(axis_label(axis, names) for axis in axes)
        labels.append(unlike(label, taken) if len(axes) > 1 or axes[0].cycle else label)
        taken.add(labels[-1])
    return labels


def node_labels(axis: Axis, column: Column) -> list[Any]:
    """Return what each node stands for: a knot, a level, missing values or all other levels."""
    if axis.knots is not None:
        if axis.cycle == WEEKDAY:
            return [*(calendar.day_name[int(day)] for day in axis.knots), MISSING]
        return [*(axis.knots.tolist() if axis.cycle else _shown(axis.knots, column)), MISSING]
    levels = list(column.codes or ())[: axis.n_levels]
    known = iter(_shown([level for level in levels if level is not None], column))
    missing, other = (unlike(label, column.codes or ()) for label in (MISSING, OTHER))
    return [*(missing if level is None else next(known) for level in levels), other]


def _shown(values: Any, column: Column) -> list[Any]:
    if column.kind not in TIME_TYPES:
        return list(values.tolist() if isinstance(values, np.ndarray) else values)
    times: list[timedelta] = np.asarray(values, np.int64).astype(TIME_TYPES[column.kind]).tolist()
    return [(datetime.min + time).time() for time in times] if column.kind == CLOCK else times


def node_order(axis: Axis, column: Column) -> Array:
    """Return the nodes in the order of the knots or the type's levels, or from the commonest."""
    if axis.knots is not None or not column.order or column.codes is None:
        return np.arange(axis.n_nodes)
    listed = [code for level in column.order if (code := column.codes[level]) < axis.n_levels]
    return np.concatenate([listed, np.setdiff1d(np.arange(axis.n_nodes), listed)]).astype(int)


def effect_table(
    term: Term, names: Sequence[str], columns: Sequence[Column], classes: Any, has_ratios: bool
) -> Any:
    """Return the frame of `effect`, given the column of each axis."""
    import pandas as pd

    by_node, kept, levels = term.mass.reshape([axis.n_nodes for axis in term.axes]), [], []
    for at, (axis, column) in enumerate(zip(term.axes, columns, strict=True)):
        # A missing number that no training row had is just the median.
        is_idle = axis.knots is not None and not by_node.take(-1, axis=at).any()
        kept.append(node_order(axis, column)[: axis.n_nodes - is_idle])
        labels = node_labels(axis, column)
        shown = [labels[node] for node in kept[-1]]
        levels.append(pd.Index(shown, name=axis_label(axis, names), tupleize_cols=False))
    nodes = np.ravel_multi_index(np.ix_(*kept), by_node.shape).ravel()
    effect, reach = term.table[nodes], np.nan if term.reach is None else term.reach[nodes]

    def by_class(name: str, values: Array) -> dict[str, Array]:
        if values.shape[1] == 1:
            return {name: values[:, 0]}
        return {f"{name} {c}": v for c, v in zip(classes, values.T, strict=True)}

    table = by_class("effect", effect) | (by_class("ratio", np.exp(effect)) if has_ratios else {})
    table |= {"share": term.mass[nodes]}
    table |= by_class("lower", effect - reach) | by_class("upper", effect + reach)
    return pd.DataFrame(
        table, levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)
    )
