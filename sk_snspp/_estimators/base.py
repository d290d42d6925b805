"""What all estimators share: checked parameters, the pickle format, and linear predictions."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy, deepcopy
from dataclasses import fields
from functools import cache, partial
from numbers import Real
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._engine.kernels.numbers import Array
from .._engine.matrices import view_of
from .._engine.matrices.base import as_dense
from .._fit.diagnostics import Diagnostic
from .._fit.family import Attributes, Family, RangeCheck
from .._fit.noise import Scatter
from .._inputs.arrays import check_features, check_finite, check_offset, check_offset_columns
from .._inputs.frames import as_frame, check_columns, check_time_units, column_names
from .._inputs.lazy import dask_collections
from .._inputs.loading import collected, is_dask
from .._inputs.parameters import Rule, Shared, check_parameters, parameters
from .._inputs.table import Table
from .callbacks import CallbackSupport, RequestsWeights
from .docstrings import Entries

T = TypeVar("T")
Link = Callable[[Array], Array]
# Raise this when the stored attributes change, and bring older states up to date in `_migrate`.
FORMAT_VERSION = 6
_FORMAT_KEY = "_sk_snspp_format"
_NEEDS_OFFSET = (
    "This {name} was fitted with an offset, and needs one to predict: pass offset=..., which may "
    "be 0. scikit-learn's scorers and cross_val_predict pass none. Under a log link, fit "
    "y / exposure with the exposure as sample_weight instead, and else y - offset. In a search or "
    "cross_val_score, the estimator's own score can also have the offset routed to it."
)
_OF_INTERVALS = "_noise", "y_bounds_", "scale_", "df_"
# What `_noise` may hold in place of a summary, and the reason that it stands for.
_NO_NOISE = {
    "exact": "it passes through nearly all its rows. Use more rows, or a stronger penalty",
    "stream": "partial_fit does not follow the residuals. Use fit",
    "old": "it was stored by a release before 0.5, which kept no residuals. Fit it again",
    "unfinished": "its fit has not ended",
}
ANY_ROWS = object()
_lent = ContextVar[tuple[tuple[Any, Any], ...]]("offsets", default=())


@cache
def _parameter_names(cls: Any) -> tuple[str, ...]:
    return tuple(name for name in cls.__dataclass_fields__ if name[0] != "_")


@parameters
class Estimator(BaseEstimator):
    """Checked parameters, fits that leave no half state, and pickles with a format."""

    @property
    def _kind(self) -> type[Family]:
        """The model."""
        raise NotImplementedError

    @property
    def _rules(self) -> Mapping[str, Rule]:
        """What those parameters may be that have no shared rule."""
        return self._kind.rules

    def _family(self, fitted: Attributes | None = None) -> Family:
        """Return the model with this estimator's parameters."""
        raise NotImplementedError

    def _predict(self, X: Any, offset: Any, link: Link = np.asarray) -> Any:
        """Return `link` of the linear predictions: lazily for Dask, and 1D for a single output."""
        raise NotImplementedError

    def _predict_beside(self, table: Table, link: Link = np.asarray) -> tuple[Any, ...]:
        """Return predictions, targets and weights in this process, with their rows matched."""
        raise NotImplementedError

    def _parameters(self) -> dict[str, Any]:
        cls: Any = type(self)
        return {name: getattr(self, name) for name in _parameter_names(cls)}

    def _check_parameters(self) -> None:
        cls, params = type(self), self._parameters().items()
        check_parameters(
            {name: v for name, v in params if v is not getattr(cls, name)}, self._rules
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

    def _warn(self, diagnostic: Diagnostic | None, names: Array | None) -> None:
        if diagnostic:
            diagnostic.warn(type(self).__name__, self._parameters(), names)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self._kind.is_positive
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
        if version < FORMAT_VERSION:
            self._migrate()

    def _migrate(self) -> None:
        """Add the attributes that an older format lacks, and spell out the defaults that it had."""


class Regressor(RegressorMixin, Estimator):
    """Predictions of a numeric y."""

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """Return the predicted mean of y, or Student-t's location, or the `quantile` of y.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows to predict, as `fit` takes them.
            For Dask input all predictions are lazy Dask arrays.
        offset : array-like of shape (n_samples,), default=None
            Added to the linear predictor. It must be given if it was in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        return self._predict(X, offset, self._kind.inverse_link)

    def predict_interval(self, X: Any, coverage: float = 0.95, *, offset: Any = None) -> Any:
        """Return a central interval for each row's y; see :doc:`/intervals`.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows to predict, as `fit` takes them.
        coverage : float, default=0.95
            The probability that y falls within its interval.
        offset : array-like of shape (n_samples,), default=None
            Added to the linear predictor. It must be given if it was in `fit`. After a Poisson
            fit to rates, pass the logarithm of the exposure, to get intervals for the counts.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The lower and the upper ends.
        """
        if not (isinstance(coverage, Real) and 0 < coverage < 1):
            raise ValueError(f"coverage must be a number between 0 and 1; got {coverage!r}.")
        check_is_fitted(self, "intercept_")
        self._summarize_noise()
        fitted = {name: v for name, v in vars(self).items() if name in _OF_INTERVALS}
        noise = fitted.get("_noise", "unfinished")
        if isinstance(noise, str) and "y_bounds_" not in fitted:
            raise ValueError(f"This {type(self).__name__} has no intervals: {_NO_NOISE[noise]}.")
        if offset is None and isinstance(noise, dict) and noise.get("is_rate"):
            raise ValueError(
                "This model was fitted to rates, and its intervals are for counts. Pass "
                "offset=np.log(exposure), and divide the ends by the exposure if you want rates."
            )
        return self._predict(X, offset, partial(_interval, self._family(fitted), float(coverage)))

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Return the weighted R^2, or the D^2 of a log link's deviance or of the pinball loss.

        The baseline is the best constant, without the offset. So what an offset explains counts
        too, and a model with no features can score far above zero; compare with its score.
        """
        table = Table(X, y, sample_weight, offset)
        predictions, y, weights = self._predict_beside(table, self._kind.inverse_link)
        return self._family().explained(y, predictions, weights)

    def _summarize_noise(self) -> None:
        """Replace a fit's sample of residuals by its summary, which most fits never need."""
        if isinstance(rows := vars(self).get("_noise"), tuple):
            self.__dict__["_noise"] = self._family().noise_of(Scatter(*rows))

    def __getstate__(self) -> dict[str, Any]:
        # No training row may reach a pickle.
        self._summarize_noise()
        return super().__getstate__()

    def _migrate(self) -> None:
        super()._migrate()
        if hasattr(self, "intercept_") and "y_bounds_" not in vars(self):
            self.__dict__["_noise"] = (
                "stream" if vars(self).get("status_") == "streaming" else "old"
            )


@parameters
class LinearModel(CallbackSupport, RequestsWeights, Shared, Estimator):
    """A model with a coefficient per column of X."""

    _method: ClassVar[str]
    _entries: ClassVar[Entries]

    @property
    def _has_given_strength(self) -> bool:
        """Whether the strength is given as numbers, and so poses a problem on X as it is."""
        raise NotImplementedError

    def _family(self, fitted: Attributes | None = None) -> Family:
        params = self._parameters() | {"method": self._method}
        return self._kind(params, fitted, column_names(self)).resolved(self._has_given_strength)

    def _checked(self, table: Table, *, reset: bool = True) -> Table:
        """Check training data, unless Dask holds it, and note its columns."""
        if not is_dask(*table):
            table.check_labels()
            checked = table.checked(numeric=not self._kind.has_classes)
            check_numeric_columns(
                self, table.X if hasattr(table.X, "shape") else checked.X, reset=reset
            )
            is_weighted = checked.weights is not None and (checked.weights != 1).any()
        elif self._method == "SNSPP":
            check_numeric_columns(self, dask_collections().template(table.X), reset=reset)
            checked, is_weighted = table, table.weights is not None
        else:
            name = type(self).__name__
            raise TypeError(
                f"{name} cannot be fitted on Dask input. Use "
                f"{name.replace(self._method, 'SNSPP')}, or call .compute() first."
            )
        # Without its weights, the fit's rows describe another model.
        self._keep({"_is_weighted": bool(is_weighted) or None})
        return checked

    def _keep(self, attributes: Attributes) -> None:
        """Set fitted attributes; a private one that is None is removed."""
        self.__dict__.update(attributes)
        for name in [name for name, v in attributes.items() if v is None and name[0] == "_"]:
            del self.__dict__[name]

    def _predictor(self, table: Table, link: Link) -> tuple[Callable[[Table], Array], Table]:
        """Check the columns; return a function that predicts rows, and the table to give it."""
        check_is_fitted(self, "coef_")
        X, offset = table.X, table.offset
        if offset is None:
            offset = lent_offset(X)
        if offset is None and vars(self).get("has_offset_"):
            raise ValueError(_NEEDS_OFFSET.format(name=type(self).__name__))
        if is_dask(X):
            check_numeric_columns(self, dask_collections().template(X), reset=False)
            table = table._replace(offset=offset)
        else:
            table.check_labels()
            is_frame = as_frame(X) is not None
            numbers = None if is_frame else check_features(X)
            check_numeric_columns(self, X if hasattr(X, "shape") else numbers, reset=False)
            X = check_features(X) if is_frame else numbers
            table = Table(X, collected(table.y), collected(table.weights), collected(offset))
        names = column_names(self)
        check = self._kind.range_check(self.__dict__, type(self).__name__, names)
        return partial(_linear, self.coef_, self.intercept_, names, link, check), table

    def _predict(self, X: Any, offset: Any, link: Link = np.asarray) -> Any:
        function, table = self._predictor(Table(X, offset=offset), link)
        if not is_dask(X):
            return function(table)
        dask = dask_collections()
        example = function(Table(np.zeros((1, X.shape[1]), dask.precision(X))))
        return dask.map_rows(function, table, example)

    def _predict_beside(self, table: Table, link: Link = np.asarray) -> tuple[Any, ...]:
        function, table = self._predictor(table, link)
        beside = partial(_beside, function, not self._kind.has_classes)
        return dask_collections().collect(beside, table) if is_dask(table.X) else beside(table)

    def _fill(self, twin: T, *extra: str) -> T:
        """Copy the fitted model into one of scikit-learn's estimators, with `extra` attributes."""
        check_is_fitted(self, "coef_")
        if vars(self).get("has_offset_"):
            raise ValueError(
                f"This {type(self).__name__} was fitted with an offset, which scikit-learn's "
                "estimators would leave out of their predictions. Export coef_ and intercept_."
            )
        names = {"intercept_", "n_features_in_", "feature_names_in_", *extra} & set(vars(self))
        state = {name: vars(self)[name] for name in names} | {"coef_": as_dense(self.coef_)}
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


class LinearRegressor(Regressor, LinearModel):
    """A linear model of a numeric y."""

    def to_sklearn(self) -> LinearRegression:
        """Return a fitted ``LinearRegression`` with the same predictions.

        It is for exporters and explainers that know only scikit-learn's classes. Fitting it again
        gives least squares.
        """
        return self._fill(LinearRegression(fit_intercept=bool(self.fit_intercept)))


def family_of(estimator: LinearModel) -> Family:
    """Return an estimator's model, with its fitted attributes."""
    return estimator._family(vars(estimator) | {"coef_": as_dense(estimator.coef_)})


def method_of(estimator: LinearModel) -> str:
    """Return the name of an estimator's solver."""
    return estimator._method


def posed_by(estimator: LinearModel, table: Table) -> tuple[Family, Table]:
    """Return the checked model and table of a fit, and leave the estimator as it is."""
    estimator = copy(estimator)
    estimator._check_parameters()
    table = estimator._checked(table)
    return estimator._family(), table


def check_numeric_columns(estimator: BaseEstimator, X: Any, *, reset: bool) -> None:
    """Note or check the columns of a model that takes any times for numbers."""
    check_columns(estimator, X, reset=reset)
    check_time_units(estimator, X, reset=reset)


@contextmanager
def lending(*pairs: tuple[Any, Any]) -> Iterator[None]:
    """Give predictions of each pair's X, the very object, its offset; `ANY_ROWS` stands for all.

    It serves callers that cannot pass one: scikit-learn's scorers, in a search or a callback.
    """
    token = _lent.set(pairs)
    try:
        yield
    finally:
        _lent.reset(token)


def lent_offset(X: Any) -> Any:
    """Return the offset that is lent for these rows, or None."""
    return next((offset for rows, offset in _lent.get() if rows is X or rows is ANY_ROWS), None)


def shifted(scores: Array, offset: Any, check: Callable[[Array, Any], None] | None = None) -> Array:
    """Add the caller's offsets to linear predictions, which are 1D for a single output."""
    scores = scores[:, 0] if scores.shape[1:] == (1,) else scores
    offset = check_offset(offset, len(scores))
    if check:
        check(scores, offset)
    if offset is not None:
        check_offset_columns(offset, scores.shape[1] if scores.ndim == 2 else 1)
        scores += offset.reshape(scores.shape)
    return scores


def _linear(
    coef: Any, intercept: Any, names: Any, link: Link, check: RangeCheck | None, table: Table
) -> Array:
    X = check_features(table.X, allow_empty=True)
    check_finite(X, names)
    scores = view_of(X).predict(coef if sparse.issparse(coef) else np.asarray(coef)) + intercept
    return link(shifted(scores, table.offset, check and partial(check, X)))


def _interval(family: Family, coverage: float, scores: Array) -> Array:
    return family.interval(coverage, scores).astype(scores.dtype, copy=False)


def _beside(predict: Callable[[Table], Array], numeric: bool, table: Table) -> tuple[Any, ...]:
    table = table.checked(numeric=numeric)
    return predict(table), table.y, table.weights
