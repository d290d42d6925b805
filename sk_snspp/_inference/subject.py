"""From a model to what inference needs of it: named columns, their groups, and twins to refit."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.cross_decomposition import PLSSVD
from sklearn.feature_selection import SelectorMixin, VarianceThreshold
from sklearn.frozen import FrozenEstimator
from sklearn.utils import get_tags

from .._additive.glm import Encoder, as_linear
from .._additive.model import AdditiveModel
from .._engine.kernels.numbers import Array
from .._estimators.base import LinearModel, check_numeric_columns, family_of
from .._estimators.wrappers import feature_names, final_step, transformed, transformers
from .._fit.family import Family
from .._inputs.arrays import check_features
from .._inputs.features import Features, listed_groups
from .._inputs.frames import as_frame
from .._inputs.table import Table
from .._selection.search import SearchOptions
from .._selection.study import problem_of

# What sets a problem's penalty, and has no place in an unpenalised fit.
_PENALTY = {"C", "l1_ratio", "penalty_weights", "feature_groups", "positive", "monotonic_cst"}
# What the rows' weights already allow for.
_IN_THE_WEIGHTS = {"class_weight", "trim", "weight_type"}
# The one-standard-error rule needs only a coarse grid.
_N_ALPHAS = 20


class Subject(NamedTuple):
    """A fitted model, seen as a linear predictor in named columns.

    Attributes
    ----------
    family
        The model, with its fitted attributes and the columns' names.
    columns_of
        Turns the caller's X into the columns, and holds it to those of the fit.
    features
        The columns' penalty weights, groups and signs.
    title
        The name of the user's estimator.
    encoder
        That of an additive model's raw table.
    """

    family: Family
    columns_of: Callable[[Any], Any]
    features: Features
    title: str
    encoder: Encoder | None

    @classmethod
    def of(cls, model: Any, table: Table) -> Self:
        """Check the model, and fit a copy if it is not fitted."""
        last = final_step(model)
        if not isinstance(last, AdditiveModel | LinearModel):
            raise TypeError(f"Inference needs an estimator of sk_snspp; got {last!r}.")
        if not last._kind.has_inference:
            raise TypeError(
                "A quantile model gets no p-values or intervals for its coefficients: they depend "
                "on the density of y, whose estimate is too rough for them to hold."
            )
        if isinstance(last, AdditiveModel) and transformers(model):
            raise TypeError("Pass the additive model itself, with the table that it was fitted to.")
        for step in transformers(model):
            _refuse_if_supervised(step)
        if not hasattr(last, "intercept_"):
            model = clone(model)
            if (last := final_step(model)) is not model:
                model[:-1].fit(table.X)
            last.fit(transformed(model, table.X), table.y, table.weights, offset=table.offset)
        if isinstance(last, AdditiveModel):
            encoder, family = as_linear(last, table)
            columns_of = encoder.transform
        else:
            family, columns_of, encoder = family_of(last), partial(_columns_of, model), None
            family.names = feature_names(model)
        features = Features.of(family.params, family.fitted["n_features_in_"], family.names)
        return cls(family, columns_of, features, type(last).__name__, encoder)

    @property
    def names(self) -> Any:
        return self.family.names

    @property
    def labels(self) -> list[Any]:
        """The columns' names, or x0, x1 and so on."""
        default = (f"x{j}" for j in range(self.family.fitted["n_features_in_"]))
        return list(default if self.names is None else self.names)

    @property
    def allowed(self) -> Array:
        """The columns that no infinite penalty weight excludes."""
        weights = self.features.weights
        return np.arange(len(self.labels)) if weights is None else np.flatnonzero(weights < np.inf)

    @property
    def n_coefs(self) -> int:
        """The coefficients of a fit to all of those."""
        return len(contrasts(self.family)) * (
            len(self.allowed) + self.family.params["fit_intercept"]
        )

    @property
    def terms(self) -> list[tuple[Any, Array]]:
        """Each group's label and columns; without groups, each column's."""
        groups, numbers = (
            listed_groups(self.family.params["feature_groups"], self.names),
            self.features.labels,
        )
        if numbers is None or isinstance(groups, str):
            groups, numbers = self.labels, np.arange(len(self.labels))
        # A column that a dict of groups leaves out has a label that prints as its name.
        labels = [str(label) if isinstance(label, tuple) else label for label in groups]
        members = (np.flatnonzero(numbers == number) for number in range(numbers.max() + 1))
        return [(labels[columns[0]], columns) for columns in members]

    def search(self, seed: int) -> tuple[Family, SearchOptions]:
        """Return the model and the options of a search that proposes columns."""
        family, features = self.family, self.features
        twin = _twin(
            family,
            {"alpha", "C"},
            penalty_weights=features.weights,
            feature_groups=features.labels,
            monotonic_cst=None if family.params["positive"] else features.signs,
            random_state=seed,
        )
        # A ridge selects nothing.
        l1_ratio = family.fitted.get("l1_ratio_", family.params["l1_ratio"]) or 1.0
        return twin, SearchOptions(alphas=_N_ALPHAS, choose="1se", l1_ratios=l1_ratio)


def _columns_of(model: Any, X: Any) -> Any:
    as_frame(X := transformed(model, X))
    check_numeric_columns(
        final_step(model), X if hasattr(X, "shape") else check_features(X), reset=False
    )
    return X


def unpenalized(family: Family, **changes: Any) -> Family:
    """Return the model without a penalty."""
    return _twin(family, _PENALTY, alpha=0, standardize=True, random_state=0, **changes)


def contrasts(family: Family) -> Array:
    """Return intercepts and coefficients by row; of several classes, less those of the first."""
    coef, intercept = np.atleast_2d(family.fitted["coef_"]), np.ravel(family.fitted["intercept_"])
    rows = np.column_stack([intercept, coef])
    return (rows if len(rows) == 1 else rows[1:] - rows[0]).astype(float)


def _twin(family: Family, dropped: set[str], **changes: Any) -> Family:
    """Return the unfitted model, with its parameters but the solver's."""
    kept = problem_of(family).keys() - dropped - _IN_THE_WEIGHTS
    return type(family)({name: family.params[name] for name in kept} | changes)


def _refuse_if_supervised(step: Any) -> None:
    if isinstance(step, FrozenEstimator):
        # Freezing hides an estimator's parts from get_params.
        parts = step.estimator.get_params().values()
        for part in step.estimator, *(part for part in parts if hasattr(part, "fit")):
            _refuse_if_supervised(part)
        return
    selects = isinstance(step, SelectorMixin) and not isinstance(step, VarianceThreshold)
    # The tags of partial least squares say that it needs no y.
    predicts = is_regressor(step) or is_classifier(step) or isinstance(step, PLSSVD)
    if selects or predicts or get_tags(step).target_tags.required:
        raise ValueError(
            f"{type(step).__name__} has seen y, so p-values for its columns on the same rows "
            "would be far too small. Leave it out; method='split' selects by itself. If it saw "
            "only other rows, transform X with it first."
        )
