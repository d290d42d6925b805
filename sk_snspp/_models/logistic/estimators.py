"""The estimators at one strength, one per method."""

from numbers import Real
from typing import Any, Self

from ..._estimators.base import parameters
from ..._estimators.docstrings import documented
from ..._estimators.methods import SAGA, SNSPP, SVRG, AdaGrad
from ..._estimators.single import SingleFit
from ..._estimators.streams.estimator import Streaming
from ..._inputs.table import Table
from .model import LogisticModel
from .stream import LogisticStream, stream_classes


@parameters
class _AtOneStrength(LogisticModel, SingleFit):
    C: float | None = None

    @property
    def _has_given_strength(self) -> bool:
        return self.C is not None or super()._has_given_strength

    def _resolved(self) -> dict[str, Any]:
        """Leave `alpha` a number, "auto", or None if C takes its place."""
        if not isinstance(alpha := self.alpha, Real):
            alpha = "auto" if self.C is None else None
        return super()._resolved() | {"alpha": alpha}

    def _migrate(self) -> None:
        super()._migrate()
        if not self._has_given_strength:
            self.C = 1.0


@documented
@parameters
class SNSPPLogisticRegression(_AtOneStrength, Streaming, SNSPP):
    """Sparse logistic regression by semismooth Newton stochastic proximal point steps."""

    _stream_family = LogisticStream

    def partial_fit(  # type: ignore[override]
        self,
        X: Any,
        y: Any,
        classes: Any = None,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        decay: float = 1.0,
    ) -> Self:
        """Learn from one more chunk of rows, by one implicit step; see :doc:`/streams`.

        Parameters
        ----------
        X, y, sample_weight, offset, decay
            As in :meth:`SNSPPLinearRegression.partial_fit`; y holds labels, and for more than two
            classes `offset` has a column for each.
        classes : array-like of shape (n_classes,), default=None
            All labels that the stream may hold. The first call needs them, unless `fit` came first.

        Returns
        -------
        self
            The estimator. If this raises, the stream stays as it was.
        """
        shared = {"classes_": stream_classes(classes, vars(self).get("classes_"))}
        return self._partial_fit(Table(X, y, sample_weight, offset), shared, decay)


@documented
@parameters
class SAGALogisticRegression(_AtOneStrength, SAGA):
    """Sparse logistic regression by proximal mini-batch SAGA."""


@documented
@parameters
class SVRGLogisticRegression(_AtOneStrength, SVRG):
    """Sparse logistic regression by proximal mini-batch SVRG."""


@documented
@parameters
class AdaGradLogisticRegression(_AtOneStrength, AdaGrad):
    """Sparse logistic regression by proximal mini-batch AdaGrad."""
