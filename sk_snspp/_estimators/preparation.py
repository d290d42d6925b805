"""From an estimator and the caller's table to a problem that is ready to solve."""

from typing import Any

from .._engine.data import Dataset
from .._engine.runtime.clock import Clock
from .._inputs.lazy import dask_collections
from .._inputs.loading import is_dask
from .._inputs.table import Table
from .base import LinearModel
from .family import Family


def prepare(estimator: LinearModel, table: Table, is_path: bool = False) -> Family:
    """Check a plain estimator's parameters and the data, and set up its problem, unsolved."""
    estimator._check_parameters()
    clock = Clock(estimator.max_time)
    return make_family(estimator, load(estimator, table), clock, is_path=is_path)


def make_family(estimator: LinearModel, data: Dataset, clock: Clock, **given: Any) -> Family:
    """Set up a plain estimator's problem on loaded data."""
    given.setdefault("feature_names", estimator._column_names)
    return estimator._family(estimator._resolved(), estimator._method, data, clock, **given)


def load(estimator: LinearModel, table: Table, *, reset: bool = True) -> Dataset:
    """Check training data, here or with Dask, and note its columns on the estimator."""
    if not (estimator._method == "SNSPP" and is_dask(*table)):
        return _check_in_memory(estimator, table, reset=reset).dataset()
    estimator._check_columns(dask_collections().template(table.X), reset=reset)
    estimator._note_weights(table.weights is not None)
    table = estimator._screened(table)
    return dask_collections().distributed_dataset(table, numeric=estimator._family.numeric_target)


def check_table(estimator: LinearModel, table: Table) -> Table:
    """Check training data for a search, which takes rows of it."""
    if not is_dask(*table):
        return _check_in_memory(estimator, table)
    from .._inputs.dask_table import DaskTable

    data: Any = load(estimator, table)
    return DaskTable.of(data, is_weighted=table.weights is not None)


def _check_in_memory(estimator: LinearModel, table: Table, *, reset: bool = True) -> Table:
    """Check training data, and note its columns on the estimator."""
    if is_dask(*table):
        raise TypeError(
            f"{type(estimator).__name__} cannot be fitted on Dask input. Use "
            f"SNSPP{estimator._name}, or call .compute() first."
        )
    table.check_labels()
    checked = table.checked(numeric=estimator._family.numeric_target)
    estimator._check_columns(table.X if hasattr(table.X, "shape") else checked.X, reset=reset)
    estimator._note_weights(checked.weights is not None and bool((checked.weights != 1).any()))
    return estimator._screened(checked)
