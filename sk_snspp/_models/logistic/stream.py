"""Logistic regression on a stream, whose classes are named in advance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._engine.losses import Loss, Targets
from ..._engine.runtime.numbers import Array
from ..._estimators.family import Attributes
from ..._estimators.streams.family import StreamFamily, Tally
from .classes import check_classes, class_factors, tally_classes
from .family import LEAST_STRENGTH, check_signs, given_strength
from .loss import Logistic, Multinomial


def stream_classes(given: Any, known: Array | None) -> Array:
    """Return a stream's classes, which its first call must give, and no later one may change."""
    if given is None:
        if known is None:
            raise ValueError("classes must be passed on the first call to partial_fit.")
        return known
    labels = np.ravel(given)
    if known is not None and labels.tolist() == known.tolist():
        return known
    classes, _ = tally_classes(labels, np.ones(len(labels)))
    if known is not None and classes.tolist() != known.tolist():
        raise ValueError(
            f"classes={classes.tolist()} is not the same as on the last call, {known.tolist()}."
        )
    if len(classes) < 2:
        raise ValueError(f"classes must hold at least 2 classes; got {len(classes)} class.")
    check_classes(classes)
    return classes


class LogisticStream(StreamFamily):
    """A chunk may lack any of the classes."""

    def __init__(self, params: Mapping[str, Any], shared: Attributes) -> None:
        super().__init__(params, shared)
        self._classes = classes = shared["classes_"]
        self.n_outputs = 1 if len(classes) == 2 else len(classes)
        check_signs(params, len(classes))
        if isinstance(params["class_weight"], str):
            raise ValueError(
                "partial_fit cannot have class_weight='balanced', which needs all of y. Pass a "
                "dict, as from sklearn.utils.class_weight.compute_class_weight on a sample."
            )

    def encode(self, targets: Targets) -> Targets:
        y, weights, _ = super().encode(targets)
        labels, _ = tally_classes(y, weights)
        places = {label: code for code, label in enumerate(self._classes.tolist())}
        if unknown := [label for label in labels.tolist() if label not in places]:
            raise ValueError(f"y holds {unknown[:5]}, which are not in classes, {list(places)}.")
        codes = np.array([places[label] for label in labels.tolist()])[labels.searchsorted(y)]
        if (class_weight := self.params["class_weight"]) is not None:
            weights = weights * class_factors(class_weight, self._classes, np.zeros(0))[codes]
        return targets._replace(y=codes.astype(float), weights=weights)

    def _shares(self, targets: Targets) -> Array:
        return np.bincount(targets.y.astype(np.intp), targets.weights, len(self._classes))

    def first_loss(self, targets: Targets) -> Loss:
        # Half a row for each class keeps the first intercepts finite.
        counts = len(targets.y) * self._shares(targets) + 0.5
        return self.loss_of({"frequencies": counts / counts.sum()})

    def loss_of(self, fields: Mapping[str, Any]) -> Loss:
        return (Logistic if self.n_outputs == 1 else Multinomial)(**fields)

    def varies(self, targets: Targets) -> bool:
        return bool(self._shares(targets).all())

    def alpha(self, tally: Tally, loss: Loss, n_columns: int, independence: float) -> float:
        if not self.is_automatic:
            return given_strength(self.params, tally.weight)
        least = LEAST_STRENGTH / tally.n_samples(self.params["weight_type"])
        return max(super().alpha(tally, loss, n_columns, independence), least)

    def attributes(self, coef: Array, intercept: Array, loss: Loss, n_steps: int) -> Attributes:
        intercept = intercept - intercept.mean() if self.n_outputs > 1 else intercept
        model = {"coef_": coef, "intercept_": intercept.astype(coef.dtype)}
        return model | {"n_iter_": np.array([n_steps], np.int32), "dual_gap_": np.nan}
