"""What every estimator shares: parameters, linear predictions, and the pickle format."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, fields
from functools import cache, partial
from typing import Any, ClassVar, NamedTuple, TypeVar, dataclass_transform

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._engine.matrices import view_of
from .._engine.matrices.base import as_dense
from .._engine.runtime.numbers import Array
from .._inputs.alerts import warn
from .._inputs.arrays import check_features, check_finite, check_offset, check_offset_columns
from .._inputs.labels import check_time_units, integer_labels, time_units, warn_of_column_order
from .._inputs.lazy import dask_collections
from .._inputs.loading import collected, is_dask
from .._inputs.parameters import Rule, check_parameters
from .._inputs.table import Table
from .callbacks import CallbackSupport, RequestsWeights
from .docstrings import Entries
from .family import Family
from .offsets import lent_offset
from .reporting import Verdict

T = TypeVar("T")
Link = Callable[[Array], Array]
RangeCheck = Callable[[Any, Array, Array | None], None]

# Raise this when the stored attributes change, and bring older states up to date in `_migrate`.
FORMAT_VERSION = 6
_FORMAT_KEY = "_sk_snspp_format"
_NEEDS_OFFSET = (
    "This {name} was fitted with an offset, and needs one to predict: pass offset=..., which may "
    "be 0. scikit-learn's scorers and cross_val_predict pass none. Under a log link, fit "
    "y / exposure with the exposure as sample_weight instead, and else y - offset. In a search or "
    "cross_val_score, the estimator's own score can also have the offset routed to it."
)


class Information(NamedTuple):
    """By row: the deviance, the slope of half of it, and that curvature, seen and expected.

    The slopes have a column per contrast, and the curvatures two. With `has_dispersion` they are
    the negative log-likelihood's only up to a factor.
    """

    deviances: Array
    slopes: Array
    observed: Array
    expected: Array
    has_dispersion: bool = False


@dataclass_transform(kw_only_default=True, eq_default=False)
def parameters(cls: Any) -> Any:
    """Turn a class's annotated attributes, and its bases', into keyword-only parameters."""
    return dataclass(cls, kw_only=True, eq=False, repr=False)


@cache
def _parameter_names(cls: Any) -> tuple[str, ...]:
    return tuple(name for name in cls.__dataclass_fields__ if name[0] != "_")


@parameters
class Estimator(BaseEstimator):
    """Checked parameters, fits that leave no half state, and pickles with a format."""

    # What the model's own parameters may be.
    _rules: ClassVar[dict[str, Rule]] = {}

    def _parameters(self) -> dict[str, Any]:
        cls: Any = type(self)
        return {name: getattr(self, name) for name in _parameter_names(cls)}

    def _check_parameters(self) -> None:
        cls, params = type(self), self._parameters().items()
        check_parameters({name: v for name, v in params if v is not getattr(cls, name)}, cls._rules)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Leave an earlier fit as it was if this one raises."""
        before = vars(self).copy()
        try:
            yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def _warn(self, verdict: Verdict | None) -> None:
        if verdict:
            warn(f"{type(self).__name__} {verdict.message}", verdict.category)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), _FORMAT_KEY: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_FORMAT_KEY)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, but this release of "
                f"sk_snspp reads formats up to {FORMAT_VERSION}. Upgrade sk_snspp."
            )
        # A parameter that is newer than the pickle takes its default.
        self.__dict__.update({field.name: field.default for field in fields(self)} | state)
        if version < FORMAT_VERSION:
            self._migrate()

    def _migrate(self) -> None:
        """Add the attributes that an older format lacks, and spell out the defaults that it had."""


@parameters
class LinearModel(CallbackSupport, RequestsWeights, Estimator):
    """A linear model with the parameters that all solvers understand."""

    penalty_weights: Any = None
    feature_groups: Any = None
    group_ratio: float = 1.0
    positive: bool = False
    monotonic_cst: Any = None
    standardize: bool | str = "auto"
    fit_intercept: bool = True
    weight_type: str = "auto"
    step_size: float | Callable[[int], float] | str = "auto"
    batch_size: float | str = "auto"
    tol: float = 1e-4
    max_iter: int | str = "auto"
    max_time: float | None = None
    random_state: Any = None
    verbose: int = 0
    replace: bool = True

    _family: ClassVar[type[Family]]
    _method: ClassVar[str]
    # The model's name, which follows the method's in that of a class.
    _name: ClassVar[str]
    _entries: ClassVar[Entries]
    # Whether exp of a coefficient is a ratio, of odds or of means.
    _has_ratios: ClassVar[bool] = False

    @property
    def _has_given_strength(self) -> bool:
        """Whether the strength is given as numbers, and so poses a problem on X as it is."""
        raise NotImplementedError

    def _resolved(self) -> dict[str, Any]:
        """Return the parameters, with the defaults that depend on `_has_given_strength` decided."""
        params = self._parameters()
        if self.standardize == "auto":
            params["standardize"] = not self._has_given_strength
        return params

    def _check_columns(self, X: Any, *, reset: bool) -> None:
        """Note what X says of its columns, or hold it to what was noted."""
        state = vars(self)
        # scikit-learn's search for column names takes longer than a small prediction.
        is_unnamed = type(X) is np.ndarray or sparse.issparse(X)
        is_plain = is_unnamed and X.ndim == 2 and "feature_names_in_" not in state
        if is_plain and (reset or X.shape[1] == state.get("n_features_in_")):
            self.__dict__["n_features_in_"] = X.shape[1]
        else:
            validate_data(self, X, skip_check_array=True, reset=reset)
        if not reset:
            warn_of_column_order(X, state.get("_integer_labels"))
            check_time_units(X, state.get("_time_units", {}), self._column_names)
            return
        for name, found in ("_integer_labels", integer_labels(X)), ("_time_units", time_units(X)):
            self.__dict__.pop(name, None)
            if found is not None and len(found):
                self.__dict__[name] = found

    @property
    def _column_names(self) -> Array | None:
        """The columns' labels, unless they are just their positions."""
        labels = vars(self).get("_integer_labels")
        if labels is None or np.array_equal(labels, np.arange(len(labels))):
            labels = vars(self).get("feature_names_in_")
        return labels

    def _dense_coef(self) -> Array:
        return as_dense(self.coef_)

    def _predictor(self, table: Table, link: Link) -> tuple[Callable[[Table], Array], Table]:
        """Check the columns; return a function that predicts rows, and the table to give it."""
        check_is_fitted(self, "coef_")
        X, offset = table.X, table.offset
        if offset is None:
            offset = lent_offset(X)
        if offset is None and vars(self).get("has_offset_"):
            raise ValueError(_NEEDS_OFFSET.format(name=type(self).__name__))
        if is_dask(X):
            self._check_columns(dask_collections().template(X), reset=False)
            table = table._replace(offset=offset)
        else:
            table.check_labels()
            is_frame = hasattr(X, "columns")
            numbers = None if is_frame else check_features(X)
            self._check_columns(X if hasattr(X, "shape") else numbers, reset=False)
            X = check_features(X) if is_frame else numbers
            table = Table(X, collected(table.y), collected(table.weights), collected(offset))
        return partial(_linear, self.coef_, self.intercept_, link, self._range_check()), table

    def _predict(self, X: Any, offset: Any, link: Link = np.asarray) -> Any:
        """Return `link` of the linear predictions: lazily for Dask, and 1D for a single output."""
        function, table = self._predictor(Table(X, offset=offset), link)
        if not is_dask(X):
            return function(table)
        dask = dask_collections()
        example = function(Table(np.zeros((1, X.shape[1]), dask.precision(X))))
        return dask.map_rows(function, table, example)

    def _predict_beside(self, table: Table, link: Link = np.asarray) -> tuple[Any, ...]:
        """Return predictions, targets and weights in this process, with their rows matched."""
        function, table = self._predictor(table, link)
        beside = partial(_beside, function, self._family.numeric_target)
        return dask_collections().collect(beside, table) if is_dask(table.X) else beside(table)

    def _range_check(self) -> RangeCheck | None:
        """Return what looks at new rows, their linear predictions without offsets, and those."""
        return None

    def _ceiling(self, table: Table) -> float:
        """Return a linear prediction, without offsets, that these rows make implausible."""
        return np.inf

    def _screened(self, table: Table) -> Table:
        """Return the training rows to fit: checked ones, or Dask's as they were given."""
        return table

    @property
    def _inliers(self) -> Array | None:
        """Marks the training rows that the fit kept, if it set any aside."""
        return None

    def _weights_in_fit(self, y: Array, weights: Array) -> Array:
        """Return what the fit made of the training rows' weights."""
        return weights

    def _information(self, scores: Array, y: Array) -> Information:
        """Return the rows' share in the estimates' errors, given their linear predictions."""
        raise NotImplementedError

    def _aic(self, scores: Array, y: Array, weights: Array, copies: Array) -> float:
        """Return R's AIC less twice the coefficients; a row's weight is that of all its copies."""
        return float(weights @ self._information(scores, y).deviances)

    def _note_weights(self, is_weighted: bool) -> None:
        """Remember that the fit had weights, without which its rows describe another model."""
        self.__dict__.pop("_is_weighted", None)
        if is_weighted:
            self._is_weighted = True

    def _fill(self, twin: T, *extra: str) -> T:
        """Copy the fitted model into one of scikit-learn's estimators, with `extra` attributes."""
        check_is_fitted(self, "coef_")
        if vars(self).get("has_offset_"):
            raise ValueError(
                f"This {type(self).__name__} was fitted with an offset, which scikit-learn's "
                "estimators would leave out of their predictions. Export coef_ and intercept_."
            )
        names = {"intercept_", "n_features_in_", "feature_names_in_", *extra} & set(vars(self))
        state = {name: vars(self)[name] for name in names} | {"coef_": self._dense_coef()}
        twin.__dict__.update(deepcopy(state))
        return twin

    @property
    def penalty(self) -> str | None:
        """The kind of penalty in scikit-learn's words, by which its tools know a sparse model."""
        state = vars(self)
        if state.get("alpha") == 0:
            return None
        ratios = np.ravel(state.get("l1_ratio_", state.get("l1_ratio", state.get("l1_ratios"))))
        return "l1" if (ratios == 1).all() else "l2" if (ratios == 0).all() else "elasticnet"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _migrate(self) -> None:
        if self.standardize == "auto":
            self.standardize = False
        if hasattr(self, "coef_"):
            self.__dict__.setdefault("has_offset_", False)
            self.__dict__.setdefault("standardize_", bool(self.standardize))


def _linear(coef: Any, intercept: Any, link: Link, check: RangeCheck | None, table: Table) -> Array:
    X = check_features(table.X, allow_empty=True)
    check_finite(X)
    coef = coef if sparse.issparse(coef) else np.asarray(coef)
    predictions = view_of(X).predict(coef) + intercept
    if predictions.shape[1:] == (1,):
        predictions = predictions[:, 0]
    offset = check_offset(table.offset, X.shape[0])
    if check:
        check(X, predictions, offset)
    if offset is not None:
        check_offset_columns(offset, coef.shape[0] if coef.ndim == 2 else 1)
        predictions += offset.reshape(predictions.shape)
    return link(predictions)


def _beside(predict: Callable[[Table], Array], numeric: bool, table: Table) -> tuple[Any, ...]:
    table = table.checked(numeric=numeric)
    return predict(table), table.y, table.weights
