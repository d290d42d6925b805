"""What every estimator shares: input checks, linear predictions, and the pickle format."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, ClassVar, TypeVar, dataclass_transform

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._engine.data import Dataset
from .._engine.runtime.clock import Clock
from .._engine.runtime.numbers import Array
from .._families import Family
from .._families.reporting import Verdict
from .._inputs.arrays import check_data, check_features, check_finite
from .._inputs.loading import collected, is_dask, local_dataset
from .._inputs.parameters import check_parameters
from .callbacks import CallbackSupport

T = TypeVar("T")
Link = Callable[[Array], Array]

# Raise this when the stored attributes change, and bring older states up to date in `_migrate`.
FORMAT_VERSION = 3
_FORMAT_KEY = "_sk_snspp_format"


@dataclass_transform(kw_only_default=True, eq_default=False)
def parameters(cls: Any) -> Any:
    """Turn a class's annotated attributes, and its bases', into keyword-only parameters."""
    return dataclass(cls, kw_only=True, eq=False, repr=False)


@parameters
class LinearModel(CallbackSupport, BaseEstimator):
    """A linear model with the parameters that all solvers understand."""

    penalty_weights: Any = None
    feature_groups: Any = None
    group_ratio: float = 1.0
    positive: bool = False
    standardize: bool = False
    fit_intercept: bool = True
    step_size: float | Callable[[int], float] | str = "auto"
    batch_size: float | str = "auto"
    tol: float = 1e-4
    max_iter: int = 1000
    max_time: float | None = None
    random_state: Any = None
    verbose: int = 0
    replace: bool = True

    _family: ClassVar[type[Family]]
    _method: ClassVar[str]

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__ if name[0] != "_"}

    def _check_parameters(self) -> None:
        params, cls = self._parameters(), type(self)
        check_parameters(
            params, [name for name, v in params.items() if v is not getattr(cls, name)]
        )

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
            message = f"{type(self).__name__} {verdict.message}"
            warnings.warn(message, verdict.category, stacklevel=3)

    def _dense_coef(self) -> Array:
        coef: Any = self.coef_
        return np.asarray(coef.toarray() if sparse.issparse(coef) else coef)

    def _predictor(self, X: Any, link: Link) -> tuple[Callable[[Any], Array], Any]:
        """Check the columns; return a function that predicts rows, and X or its checked form."""
        check_is_fitted(self, "coef_")
        if is_dask(X):
            _check_columns(self, _dask().template(X), reset=False)
        else:
            X = X if hasattr(X, "columns") else check_features(X)
            _check_columns(self, X, reset=False)
            X = check_features(X) if hasattr(X, "columns") else X
        return partial(_linear, coef=self._dense_coef(), intercept=self.intercept_, link=link), X

    def _predict(self, X: Any, link: Link = np.asarray) -> Any:
        """Return `link` of the linear predictions: lazily for Dask, and 1D for a single output."""
        function, X = self._predictor(X, link)
        return _dask().map_rows(function, X) if is_dask(X) else function(X)

    def _predict_beside(
        self, X: Any, y: Any, weights: Any, link: Link = np.asarray
    ) -> tuple[Array, Array, Array | None]:
        """Return predictions, targets and weights in this process, with their rows matched."""
        (function, X), numeric = self._predictor(X, link), self._family.numeric_target
        if is_dask(X):
            return _dask().collect(function, X, y, weights, numeric=numeric)
        X, y, weights = check_data(X, collected(y), collected(weights), numeric=numeric)
        return function(X), y, weights

    def _fill(self, twin: T) -> T:
        """Copy the fitted model into one of scikit-learn's own estimators."""
        check_is_fitted(self, "coef_")
        names = {"intercept_", "classes_", "n_features_in_", "feature_names_in_"} & set(vars(self))
        state = {name: vars(self)[name] for name in names} | {"coef_": self._dense_coef()}
        twin.__dict__.update(deepcopy(state))
        return twin

    @property
    def penalty(self) -> str | None:
        """The kind of penalty in scikit-learn's words, by which its tools know a sparse model."""
        own = vars(self)
        if own.get("alpha") == 0 or own.get("C") == np.inf:
            return None
        ratios = np.ravel(own.get("l1_ratio_", own.get("l1_ratio", own.get("l1_ratios"))))
        return "l1" if (ratios == 1).all() else "l2" if (ratios == 0).all() else "elasticnet"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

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
        self._migrate()

    def _migrate(self) -> None:
        """Add the fitted attributes that a pickle of an older format lacks."""


def prepare(
    estimator: LinearModel, X: Any, y: Any, weights: Any, classes: Array | None = None
) -> Family:
    """Check a plain estimator's parameters and the data, and set up its problem, unsolved."""
    estimator._check_parameters()
    clock, data = Clock(estimator.max_time), load(estimator, X, y, weights)
    return make_family(estimator, data, clock, classes=classes)


def make_family(estimator: LinearModel, data: Dataset, clock: Clock, **options: Any) -> Family:
    """Set up a plain estimator's problem on loaded data."""
    params, names = estimator._parameters(), getattr(estimator, "feature_names_in_", None)
    return estimator._family(params, estimator._method, data, clock, feature_names=names, **options)


def load(estimator: LinearModel, X: Any, y: Any, weights: Any, *, reset: bool = True) -> Dataset:
    """Check training data, here or with Dask, and note its columns on the estimator."""
    if not (estimator._method == "SNSPP" and is_dask(X, y, weights)):
        return local_dataset(*check_in_memory(estimator, X, y, weights, reset=reset))
    _check_columns(estimator, _dask().template(X), reset=reset)
    return _dask().distributed_dataset(X, y, weights, numeric=estimator._family.numeric_target)


def check_in_memory(
    estimator: LinearModel, X: Any, y: Any, weights: Any, *, reset: bool = True
) -> tuple[Any, Array, Array | None]:
    """Check training data, and note its columns on the estimator."""
    if is_dask(X, y, weights):
        raise TypeError(
            f"{type(estimator).__name__} cannot be fitted on Dask input. Use "
            "SNSPPLogisticRegression or SNSPPStudentTRegressor, or call .compute() first."
        )
    checked = check_data(X, y, weights, numeric=estimator._family.numeric_target)
    _check_columns(estimator, X if hasattr(X, "shape") else checked[0], reset=reset)
    return checked


def _dask() -> Any:
    """Return the module for Dask input, whose import needs Dask."""
    from .._inputs import dask_collections

    return dask_collections


def _check_columns(estimator: LinearModel, X: Any, *, reset: bool) -> None:
    validate_data(estimator, X, skip_check_array=True, reset=reset)


def _linear(X: Any, coef: Array, intercept: Any, link: Link) -> Array:
    X = check_features(X, allow_empty=True)
    check_finite(X)
    is_single = coef.ndim == 2 and len(coef) == 1
    return link(X @ (coef[0] if is_single else coef.T) + intercept)
