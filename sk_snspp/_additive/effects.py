"""A fitted term as a table that can be read."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._engine.kernels.numbers import Array
from .axes import Axis
from .columns import TIME_TYPES, Column

MISSING, OTHER = "(missing)", "(other)"


def effect_table(
    sides: Sequence[tuple[str, Axis, Column]],
    table: Array,
    mass: Array,
    classes: Array | None,
    has_ratios: bool,
) -> Any:
    """Return the frame of `effect`, given the name, the axis and the column of each side."""
    import pandas as pd

    by_node = mass.reshape([axis.n_nodes for _, axis, _ in sides])
    kept, levels = [], []
    for at, (name, axis, column) in enumerate(sides):
        # The last node, for missing numbers or other levels, is shown only if rows had it.
        n_shown = axis.n_nodes - (not by_node.take(-1, axis=at).any())
        kept.append(np.arange(n_shown))
        levels.append(pd.Index(_labels(axis, column)[:n_shown], name=name, tupleize_cols=False))
    nodes = np.ravel_multi_index(np.ix_(*kept), by_node.shape).ravel()
    values = {"effect": table[nodes]} | ({"ratio": np.exp(table[nodes])} if has_ratios else {})
    columns = {}
    for name, by_output in values.items():
        if by_output.shape[1] == 1 or classes is None:
            columns[name] = by_output[:, 0]
        else:
            columns |= {f"{name} {c}": v for c, v in zip(classes, by_output.T, strict=True)}
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)
    return pd.DataFrame(columns | {"share": mass[nodes]}, index=index)


def _labels(axis: Axis, column: Column) -> list[Any]:
    if axis.knots is None:
        levels = [MISSING if level is None else level for level in column.codes]
        return [*levels[: axis.n_levels], OTHER]
    knots = axis.knots
    if column.kind in TIME_TYPES:
        knots = knots.astype(np.int64).astype(TIME_TYPES[column.kind])
    return [*knots.tolist(), MISSING]
