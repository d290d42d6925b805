"""What every estimator shares: input checks, linear predictions, and the pickle format."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, ClassVar, dataclass_transform

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._engine.common import Array
from .callbacks import CallbackSupport
from .source import Block, LocalSource, Source, is_dask
from .validation import check_features, check_finite

# Raise this when the stored attributes change, and migrate older states in `__setstate__`.
FORMAT_VERSION = 1
_FORMAT_KEY = "_sk_snspp_format"


@dataclass_transform(kw_only_default=True, eq_default=False)
def parameters(cls: Any) -> Any:
    """Turn a class's annotated attributes, and its bases', into keyword-only parameters."""
    return dataclass(cls, kw_only=True, eq=False, repr=False)


@parameters
class LinearModel(CallbackSupport, BaseEstimator):
    """A linear model with the parameters that all solvers understand."""

    penalty_weights: Any = None
    positive: bool = False
    fit_intercept: bool = True
    step_size: float | Callable[[int], float] | str = "auto"
    batch_size: float | str = "auto"
    tol: float = 1e-4
    max_iter: int = 1000
    max_time: float | None = None
    random_state: Any = None
    verbose: int = 0
    replace: bool = True

    _numeric_target: ClassVar[bool]
    _takes_dask: ClassVar[bool] = False

    def _parameters(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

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

    def _warn(self, complaint: str | None) -> None:
        if complaint:
            warnings.warn(f"{type(self).__name__} {complaint}", ConvergenceWarning, stacklevel=3)

    def _check_columns(self, X: Any, *, reset: bool) -> None:
        validate_data(self, X, skip_check_array=True, reset=reset)

    def _check_block(self, X: Any, y: Any, weights: Any, *, reset: bool = True) -> Block:
        if is_dask(X, y, weights):
            raise TypeError(
                f"{type(self).__name__} cannot be fitted on Dask input. Use "
                "SNSPPLogisticRegression or SNSPPStudentTRegressor, or call .compute() first."
            )
        block = Block.of(X, y, weights, numeric=self._numeric_target)
        self._check_columns(X if hasattr(X, "shape") else block.X, reset=reset)
        return block

    def _check_source(self, X: Any, y: Any, weights: Any, *, reset: bool = True) -> Source:
        if not (self._takes_dask and is_dask(X, y, weights)):
            return LocalSource(self._check_block(X, y, weights, reset=reset))
        from .dask_source import DaskSource, template

        self._check_columns(template(X), reset=reset)
        return DaskSource(X, y, weights, numeric=self._numeric_target)

    def _dense_coef(self) -> Array:
        coef: Any = self.coef_
        return np.asarray(coef.toarray() if sparse.issparse(coef) else coef)

    def _predict(self, X: Any, link: Callable[[Array], Array] = np.asarray) -> Any:
        """Return `link` of the linear predictions: lazily for Dask, and 1D for a single output."""
        check_is_fitted(self, "coef_")
        function = partial(_linear, coef=self._dense_coef(), intercept=self.intercept_, link=link)
        if is_dask(X):
            from .dask_source import map_rows, template

            self._check_columns(template(X), reset=False)
            return map_rows(function, X)
        checked = None if hasattr(X, "columns") else check_features(X)
        self._check_columns(X if checked is None else checked, reset=False)
        return function(check_features(X) if checked is None else checked)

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


def _linear(X: Any, coef: Array, intercept: Any, link: Callable[[Array], Array]) -> Array:
    X = check_features(X, allow_empty=True)
    check_finite(X)
    is_single = coef.ndim == 2 and len(coef) == 1
    return link(X @ (coef[0] if is_single else coef.T) + intercept)
