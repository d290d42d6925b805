"""From a model to what inference needs of it: named columns, their groups, and twins to refit."""

from dataclasses import fields
from importlib import import_module
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.cross_decomposition import PLSSVD
from sklearn.feature_selection import SelectorMixin, VarianceThreshold
from sklearn.frozen import FrozenEstimator
from sklearn.utils import get_tags

from .._additive.model import AdditiveModel
from .._engine.runtime.numbers import Array
from .._estimators.base import LinearModel
from .._inputs.features import Features, listed_groups
from .._inputs.parameters import SOLVER_PARAMETERS
from .._inputs.table import Table
from .._selection.wrappers import feature_names, final_step, transformed, transformers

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
    model, last
        The model as it was given, and its final step.
    names
        The columns' names, or None.
    features
        The columns' penalty weights, groups and signs.
    title
        The name of the user's estimator.
    """

    model: Any
    last: Any
    names: Any
    features: Features
    title: str

    @classmethod
    def of(cls, model: Any, table: Table) -> Self:
        """Check the model, and fit a copy if it is not fitted."""
        title = type(last := final_step(model)).__name__
        if isinstance(last, AdditiveModel):
            model = _with_encoder(model, last, table)
        if not isinstance(last := final_step(model), LinearModel):
            raise TypeError(f"Inference needs an estimator of sk_snspp; got {last!r}.")
        for step in transformers(model):
            _refuse_if_supervised(step)
        if not hasattr(last, "coef_"):
            model = clone(model)
            if (last := final_step(model)) is not model:
                model[:-1].fit(table.X)
            last.fit(transformed(model, table.X), table.y, table.weights, offset=table.offset)
        names = feature_names(model)
        features = Features.of(last._parameters(), last.n_features_in_, names)
        return cls(model, last, names, features, title)

    def columns_of(self, X: Any) -> Any:
        """Turn the caller's X into the columns."""
        return transformed(self.model, X)

    @property
    def labels(self) -> list[Any]:
        """The columns' names, or x0, x1 and so on."""
        default = (f"x{j}" for j in range(self.last.n_features_in_))
        return list(default if self.names is None else self.names)

    @property
    def allowed(self) -> Array:
        """The columns that no infinite penalty weight excludes."""
        weights = self.features.weights
        return np.arange(len(self.labels)) if weights is None else np.flatnonzero(weights < np.inf)

    @property
    def n_coefs(self) -> int:
        """The coefficients of a fit to all of those."""
        return len(contrasts(self.last)) * (len(self.allowed) + bool(self.last.fit_intercept))

    @property
    def terms(self) -> list[tuple[Any, Array]]:
        """Each group's label and columns; without groups, each column's."""
        groups, numbers = listed_groups(self.last.feature_groups, self.names), self.features.labels
        if numbers is None or isinstance(groups, str):
            groups, numbers = self.labels, np.arange(len(self.labels))
        # A column that a dict of groups leaves out has a label that prints as its name.
        labels = [str(label) if isinstance(label, tuple) else label for label in groups]
        members = (np.flatnonzero(numbers == number) for number in range(numbers.max() + 1))
        return [(labels[columns[0]], columns) for columns in members]

    def search(self, seed: int) -> Any:
        """Return a search that proposes columns."""
        last, features = self.last, self.features
        return _twin(
            last,
            "CV",
            {"Cs", "eps", "second_stage"},
            alphas=_N_ALPHAS,
            choose="1se",
            scoring=None,
            # A ridge selects nothing.
            l1_ratios=vars(last).get("l1_ratio_", vars(last).get("l1_ratio")) or 1.0,
            penalty_weights=features.weights,
            feature_groups=features.labels,
            monotonic_cst=None if last.positive else features.signs,
            random_state=seed,
        )


def _with_encoder(model: Any, additive: AdditiveModel, table: Table) -> Any:
    """Return an additive model as a pipeline that ends in a linear one."""
    if transformers(model):
        raise TypeError("Pass the additive model itself, with the table that it was fitted to.")
    if not hasattr(additive, "terms_"):
        additive = clone(additive).fit(table.X, table.y, table.weights, offset=table.offset)
    return additive._as_linear()


def unpenalized(model: Any, **changes: Any) -> Any:
    """Return the model's SNSPP estimator without a penalty."""
    return _twin(model, "", _PENALTY, alpha=0, standardize=True, random_state=0, **changes)


def contrasts(model: Any) -> Array:
    """Return intercepts and coefficients by row; of several classes, less those of the first."""
    rows = np.column_stack([np.ravel(model.intercept_), np.atleast_2d(model._dense_coef())])
    return (rows if len(rows) == 1 else rows[1:] - rows[0]).astype(float)


def _twin(model: Any, suffix: str, dropped: set[str], **changes: Any) -> Any:
    """Return the model's SNSPP estimator or search, with its parameters but the solver's."""
    kind = getattr(import_module("..", __package__), f"SNSPP{model._name}{suffix}")
    names = {field.name for field in fields(kind)} - dropped - SOLVER_PARAMETERS - _IN_THE_WEIGHTS
    return kind(**{k: v for k, v in model._resolved().items() if k in names} | changes)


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
