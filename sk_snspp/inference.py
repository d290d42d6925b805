"""A table of effects, with standard errors, intervals and p-values."""

import warnings
from dataclasses import fields
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.feature_selection import SelectorMixin, VarianceThreshold
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.utils import get_tags

from ._engine.matrices import as_matrix
from ._engine.runtime.numbers import Array
from ._estimators.base import LinearModel
from ._estimators.reporting import column_name
from ._inference.splits import aggregate, estimates_by_split
from ._inference.wald import NoEstimate, contrasts, estimate
from ._inputs.arrays import check_finite
from ._inputs.features import Features
from ._inputs.loading import is_dask
from ._inputs.parameters import SOLVER_PARAMETERS, check_parameters, generator
from ._inputs.table import Table
from ._selection.wrappers import feature_names, final_step, transformed, transformers

__all__ = ["coef_table"]

# The rows per coefficient, and those outside the commonest class, that a full fit's errors need.
_ROWS_PER_COEF, _EVENTS_PER_COEF = 10, 5
# With fewer rows, halves are too small to search on.
_LEAST_SPLIT_ROWS = 30
# The one-standard-error rule needs only a coarse grid.
_N_ALPHAS = 20
# What sets a problem's penalty or its solver, and has no place in an unpenalised fit.
_DROPPED = {"C", "l1_ratio", "penalty_weights", "feature_groups", "positive", "monotonic_cst"}


def coef_table(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    offset: Any = None,
    method: str = "auto",
    robust: bool | None = None,
    level: float = 0.95,
    random_state: Any = None,
) -> Any:
    """Tabulate a model's coefficients, beside estimates without shrinkage and their uncertainty.

    The rows are taken to be independent. :doc:`/inference` says what else each method assumes.

    Parameters
    ----------
    model : estimator of this package, or a Pipeline that ends in one
        If it is not fitted, a copy is. Its transformers may not look at y.
    X, y, sample_weight, offset
        The training data, in memory.
    method : {"auto", "full", "split"}, default="auto"
        "full" fits all columns without a penalty. "split" selects on half of the rows and
        estimates on the other half, 40 times; its p-values hold for all features at once. "auto"
        takes the first with ten rows per coefficient, or for a model that has no penalty.
    robust : bool, default=None
        Whether to use the sandwich, which allows any variance of y, or the model's own errors.
        None means the model's for a classifier without `class_weight`, and else the sandwich.
    level : float, default=0.95
        The coverage of each interval.
    random_state : int, RandomState or Generator, default=None
        Seeds the splits.

    Returns
    -------
    pandas.DataFrame
        By feature, after any ``"intercept"``; for several classes by class too, each against the
        first. `coef` is the model's own, and `standardized` that times the column's standard
        deviation. `estimate`, `std_error`, `lower`, `upper` and `p_value` are the method's, which
        ``attrs["method"]`` names; they are NaN for aliased and excluded columns. Under a log or
        logit link, `ratio`, `ratio_lower` and `ratio_upper` are their exponentials.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sk_snspp import SNSPPLinearRegression
    >>> from sk_snspp.inference import coef_table
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> table = coef_table(SNSPPLinearRegression(standardize=True).fit(X, y), X, y)
    >>> table.loc["bmi", ["lower", "upper"]].round(1).tolist()
    [4.2, 7.0]
    """
    _check(model, Table(X, y, sample_weight, offset), method, robust, level, random_state)
    if not hasattr(final_step(model), "coef_"):
        model = _fitted(model, Table(X, y, sample_weight, offset))
    last, names = final_step(model), feature_names(model)
    table = _rows(last, Table(transformed(model, X), y, sample_weight, offset))
    moments = as_matrix(table.X).column_moments(table.weights)
    scales, coef = np.sqrt(moments.squares / moments.weight), contrasts(last)
    features = Features.of(last._parameters(), len(scales), names)
    allowed = np.flatnonzero(np.isfinite(scales if features.weights is None else features.weights))

    has_rows = _has_rows_for(last, table.y, len(coef) * (len(allowed) + 1))
    if method == "auto":
        is_full = has_rows or last.penalty is None or len(table.y) < _LEAST_SPLIT_ROWS
        method = "full" if is_full else "split"
    if robust is None:
        robust = not is_classifier(last) or last.class_weight is not None
    plain = _twin(last, "", _DROPPED, alpha=0, standardize=True, random_state=0)
    if method == "full":
        found = _full(plain, table, allowed, robust, 1 - level, has_rows, names)
    else:
        if len(table.y) < _LEAST_SPLIT_ROWS:
            raise ValueError(f"method='split' needs at least {_LEAST_SPLIT_ROWS} rows.")
        seed = int(generator(random_state).integers(2**31))
        search = _search(last, features, seed)
        splits = list(estimates_by_split(search, plain, table, scales, robust, seed))
        found = aggregate(splits, coef.shape, 1 - level)
    columns = {"coef": coef, "standardized": coef * np.append(np.nan, scales)} | found
    if last._has_ratios:
        sources = {"ratio": "estimate", "ratio_lower": "lower", "ratio_upper": "upper"}
        with np.errstate(over="ignore"):
            columns |= {name: np.exp(found[source]) for name, source in sources.items()}
    return _frame(last, columns, names, {"method": method, "robust": robust, "level": level})


def _check(model: Any, table: Table, method: str, robust: Any, level: Any, seed: Any) -> None:
    if not isinstance(final_step(model), LinearModel):
        raise TypeError(f"coef_table needs an estimator of sk_snspp; got {final_step(model)!r}.")
    if is_dask(*table):
        raise TypeError("coef_table takes no Dask input; call .compute() first.")
    if method not in ("auto", "full", "split") or robust not in (None, True, False):
        raise ValueError("method must be 'auto', 'full' or 'split', and robust a bool or None.")
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level must be a number between 0 and 1; got {level!r}.")
    check_parameters({"random_state": seed})
    for step in transformers(model):
        selects = isinstance(step, SelectorMixin) and not isinstance(step, VarianceThreshold)
        if selects or get_tags(step).target_tags.required:
            raise ValueError(
                f"{type(step).__name__} has seen y, so p-values for its columns on the same rows "
                "would be far too small. Leave it out; method='split' selects by itself."
            )


def _fitted(model: Any, table: Table) -> Any:
    model = clone(model)
    if (last := final_step(model)) is not model:
        model[:-1].fit(table.X)
    last.fit(transformed(model, table.X), table.y, table.weights, offset=table.offset)
    return model


def _rows(model: Any, given: Table) -> Table:
    """Return the checked rows that have weight, with the weights that the fit gave them."""
    if model.has_offset_ and given.offset is None:
        raise ValueError("This model was fitted with an offset; pass it to coef_table too.")
    given.check_labels()
    table = given.checked(numeric=model._family.numeric_target)
    model._check_columns(given.X, reset=False)
    check_finite(table.X)
    weights = model._weights_in_fit(
        table.y, np.ones(len(table.y)) if table.weights is None else table.weights
    )
    X = sparse.csr_array(table.X) if sparse.issparse(table.X) else table.X
    return table._replace(X=X, weights=weights).take(np.flatnonzero(weights))


def _has_rows_for(model: Any, y: Array, n_coefs: int) -> bool:
    events = len(y) - np.unique(y, return_counts=True)[1].max() if model._has_ratios else np.inf
    return bool(len(y) >= _ROWS_PER_COEF * n_coefs and events >= _EVENTS_PER_COEF * n_coefs)


def _twin(model: Any, suffix: str, dropped: set[str], **changes: Any) -> Any:
    """Return the model's SNSPP estimator or search, with its parameters but the solver's."""
    kind = getattr(import_module(__package__), f"SNSPP{model._name}{suffix}")
    names = {field.name for field in fields(kind)} - dropped - SOLVER_PARAMETERS - {"class_weight"}
    return kind(**{k: v for k, v in model._parameters().items() if k in names} | changes)


def _search(model: Any, features: Features, seed: int) -> Any:
    splitter = StratifiedKFold if is_classifier(model) else KFold
    return _twin(
        model,
        "CV",
        {"Cs", "eps", "second_stage"},
        alphas=_N_ALPHAS,
        choose="1se",
        cv=splitter(shuffle=True, random_state=seed),
        scoring="neg_log_loss" if is_classifier(model) else None,
        # A ridge selects nothing.
        l1_ratios=vars(model).get("l1_ratio_", vars(model).get("l1_ratio")) or 1.0,
        penalty_weights=features.weights,
        feature_groups=features.labels,
        monotonic_cst=None if model.positive else features.signs,
        random_state=seed,
    )


def _full(
    plain: Any, table: Table, columns: Array, robust: bool, miss: float, has_rows: bool, names: Any
) -> dict[str, Array]:
    can_split = len(table.y) >= _LEAST_SPLIT_ROWS
    remedy = "Use method='split', or fewer columns." if can_split else "Use fewer columns."
    if len(columns) >= len(table.y):
        raise ValueError(
            f"{len(columns)} columns cannot be told from {len(table.y)} rows. {remedy}"
        )
    try:
        found = estimate(plain, table, columns, robust)
    except NoEstimate as error:
        cause = str(error).partition(". ")[0]
        raise ValueError(f"{cause}. {remedy}") from None
    if found.lost.size:
        listed = ", ".join(column_name(j, names) for j in found.lost)
        warnings.warn(
            f"coef_table finds no finite estimate for {listed}: the rows that they set apart are "
            "separated, with one class or only zeros. They are NaN; merge or drop such levels.",
            stacklevel=3,
        )
    elif found.message:
        warnings.warn(f"coef_table's unpenalised fit {found.message}", stacklevel=3)
    elif not has_rows and (robust or plain._has_ratios):
        warnings.warn(
            f"coef_table has few rows for {len(columns)} columns, so its intervals may be too "
            f"narrow. {remedy}",
            stacklevel=3,
        )
    reach = found.reach(miss)
    ends = {"lower": found.estimate - reach, "upper": found.estimate + reach}
    return {"estimate": found.estimate, "std_error": found.error, **ends, "p_value": found.p_value}


def _frame(model: Any, columns: dict[str, Array], names: Any, attrs: dict[str, Any]) -> Any:
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("coef_table needs pandas: pip install pandas") from error
    n_contrasts, width = columns["coef"].shape
    names = ["intercept", *([f"x{j}" for j in range(width - 1)] if names is None else names)]
    first = 0 if model.fit_intercept else 1
    index = pd.Index(names[first:], name="feature")
    if n_contrasts > 1:
        index = pd.MultiIndex.from_product([model.classes_[1:], index], names=["class", "feature"])
    frame = pd.DataFrame(
        {name: values[:, first:].ravel() for name, values in columns.items()}, index
    )
    frame.columns.name, frame.attrs = f"method={attrs['method']}", attrs
    return frame
