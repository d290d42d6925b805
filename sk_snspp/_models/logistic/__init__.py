"""Logistic regression: the classifiers, their search and their path."""

import contextlib
from copy import copy
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy import sparse, special
from sklearn import get_config
from sklearn.base import ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from ..._engine.kernels.clock import Clock
from ..._engine.kernels.numbers import Array
from ..._engine.matrices.base import as_dense
from ..._estimators.base import Estimator, LinearModel
from ..._estimators.docstrings import Entries, documented
from ..._estimators.search import CrossValidated, ScorerCall
from ..._estimators.single import ByAdaGrad, BySAGA, BySNSPP, BySVRG, SingleFit, path_of
from ..._estimators.streaming import Streaming
from ..._fit.family import Family
from ..._inputs.parameters import parameters
from ..._inputs.table import Table
from ..._selection.folds import HeldOut, Scoring
from ..._selection.search import Search
from ..._selection.splits import Splitter
from .classes import stream_classes
from .family import Logistic

_ENTRIES = Entries(
    objective=r"""It minimises, in the multinomial form if there are more than two classes,

.. math:: \operatorname{mean}_i \log(1 + e^{-y_i (x_i^\top w + c)}) + \alpha P(w)""",
    example="""
>>> from sklearn.datasets import load_breast_cancer
>>> from sk_snspp import {name}
>>> X, y = load_breast_cancer(return_X_y=True)
>>> model = {name}(random_state=0)
>>> model.fit(X[::2], y[::2]).status_
'converged'
>>> bool(model.score(X[1::2], y[1::2]) > 0.93)
True""",
    parameters="""
alpha : float or "auto", default="auto"
    The strength of the penalty. "auto", or None, leaves it to `C`, and without that sets it from
    the shape of X and the noise in y. A number poses the problem on the columns as given; see
    `standardize`. **It is on the mean loss, as in glmnet.** The `alpha` of scikit-learn's
    ``LogisticRegression`` is on the sum; for that model pass ``C=1 / alpha``.
C : float, default=None
    scikit-learn's inverse strength: ``alpha = 1 / (C * sum of weights)``.
alphas : int or array-like, default=None
    The strengths to try, or how many to space evenly, on a log scale, down from the least
    that makes all penalised coefficients zero. None means 50. **They are on the mean loss, as in
    glmnet.** Those of scikit-learn's ``LogisticRegressionCV`` are on the sum; for its grid pass
    ``Cs=1 / alphas``.
Cs : int or array-like, default=None
    Instead of `alphas`, the values of `C` to try, or how many to space from 1e-4 to 1e4.
scoring : str or callable, default=None
    The held-out score to maximise; None means minus the log loss, with the classes' weights.
class_weight : dict or "balanced", default=None
    Factors on the sample weights, by class, as in scikit-learn.
""",
    attributes="""
coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    The coefficients, in the precision of X. Those that are zero are exactly zero.
intercept_ : ndarray of shape (1,) or (n_classes,)
    The intercepts; those of a multinomial model sum to zero.
classes_ : ndarray of shape (n_classes,)
    The sorted labels of y. A class without weight gets probability zero.
n_iter_ : ndarray of shape (1,)
    The number of iterations.
[cv] C_, Cs_ : float, ndarray of shape (n_l1_ratios, n_alphas)
    `alpha_` and `alphas_` as values of `C`.
""",
)


class Classifier(ClassifierMixin, Estimator):
    """Predictions of a binary or multinomial logistic model, linear or additive."""

    _kind = Logistic

    def decision_function(self, X: Any, *, offset: Any = None) -> Any:
        """Return the linear scores.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The rows to score, as `fit` takes them.
            For Dask input all predictions are lazy Dask arrays.
        offset : array-like of shape (n_samples,) or (n_samples, n_classes), default=None
            Added to the scores. It must be given if it was in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            For two classes, the log-odds of ``classes_[1]``.
        """
        return self._predict(X, offset)

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """Return the most probable class of each row of `X`."""
        return self._predict(X, offset, partial(_most_probable, getattr(self, "classes_", None)))

    def predict_proba(self, X: Any, *, offset: Any = None) -> Any:
        """Return the probabilities of ``classes_``, a row per row of `X`."""
        return self._predict(X, offset, _probabilities)

    def predict_log_proba(self, X: Any, *, offset: Any = None) -> Any:
        """Return the logarithm of `predict_proba`, finite even where that underflows."""
        return self._predict(X, offset, _log_probabilities)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Return the weighted accuracy of the predictions for `X`."""
        link = partial(_most_probable, getattr(self, "classes_", None))
        predictions, y, weights = self._predict_beside(Table(X, y, sample_weight, offset), link)
        if weights is None and np.isin(y, vars(self)["classes_"]).all():
            # The checks of `accuracy_score` take half as long as a small fit.
            return float(np.mean(y == predictions))
        return float(accuracy_score(y, predictions, sample_weight=weights))


def _most_probable(classes: Any, scores: Array) -> Any:
    return classes[(scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)]


def _probabilities(scores: Array) -> Any:
    if scores.ndim == 1:
        return special.expit(np.column_stack([-scores, scores]))
    return special.softmax(scores, axis=1)


def _log_probabilities(scores: Array) -> Any:
    if scores.ndim == 1:
        return special.log_expit(np.column_stack([-scores, scores]))
    return special.log_softmax(scores, axis=1)


@parameters
class _LogisticModel(Classifier, LinearModel):
    class_weight: Any = None

    _entries = _ENTRIES

    def _check_parameters(self) -> None:
        super()._check_parameters()
        for one, other in ("alpha", "C"), ("alphas", "Cs"):
            is_given = not isinstance(vars(self).get(one), str | None)
            if is_given and vars(self).get(other) is not None:
                raise ValueError(f"Give either {one} or {other}, not both: each sets the penalty.")

    @property
    def penalty(self) -> str | None:
        return None if vars(self).get("C") == np.inf else super().penalty

    def to_sklearn(self) -> LogisticRegression:
        """Return a fitted ``LogisticRegression`` with the same predictions.

        It is for exporters and explainers that know only scikit-learn's classes. Its parameters
        are not this estimator's, so fitting it again gives another model.
        """
        twin = self._fill(
            LogisticRegression(fit_intercept=bool(self.fit_intercept)), "classes_", "n_iter_"
        )
        twin.fit_intercept |= bool(twin.intercept_.any())
        return twin

    def sparsify(self) -> Self:
        """Store ``coef_`` as CSR, of the type that scikit-learn's ``sparse_interface`` asks for."""
        check_is_fitted(self, "coef_")
        is_array = get_config().get("sparse_interface") == "sparray"
        self.coef_: Any = (sparse.csr_array if is_array else sparse.csr_matrix)(self.coef_)
        return self

    def densify(self) -> Self:
        """Store ``coef_`` as an array again."""
        check_is_fitted(self, "coef_")
        self.coef_ = as_dense(self.coef_)
        return self


@parameters
class _SingleClassifier(_LogisticModel, SingleFit):
    C: float | None = None

    @property
    def _has_given_strength(self) -> bool:
        return self.C is not None or super()._has_given_strength

    def _migrate(self) -> None:
        super()._migrate()
        if not self._has_given_strength:
            self.C = 1.0


@documented
@parameters
class SNSPPLogisticRegression(_SingleClassifier, Streaming, BySNSPP):
    """Sparse logistic regression by semismooth Newton stochastic proximal point steps."""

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
        """Learn from one more chunk of rows; see :doc:`/streams`.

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
class SAGALogisticRegression(_SingleClassifier, BySAGA):
    """Sparse logistic regression by proximal mini-batch SAGA."""


@documented
@parameters
class SVRGLogisticRegression(_SingleClassifier, BySVRG):
    """Sparse logistic regression by proximal mini-batch SVRG."""


@documented
@parameters
class AdaGradLogisticRegression(_SingleClassifier, ByAdaGrad):
    """Sparse logistic regression by proximal mini-batch AdaGrad."""


class _ClassScorerCall(ScorerCall):
    """Lets a metric know all the classes, and which of two is the positive one."""

    def score(self, estimator: Any, held_out: HeldOut) -> float:
        classes = estimator.classes_
        present = np.unique(classes.searchsorted(held_out.part.y))
        score_on = partial(self._score_on, estimator, held_out, classes)
        if len(present) == len(classes):
            return score_on(held_out.part, held_out.rows)
        # A metric of probabilities learns the classes from y, so it gets a weightless row of each.
        if len(classes) > 2:
            with contextlib.suppress(ValueError):
                return score_on(held_out.part, held_out.rows)
        _, firsts = np.unique(held_out.table.y, return_index=True)
        padded = np.append(held_out.rows, np.delete(firsts, present))
        return score_on(held_out.table.take(padded), padded)

    def _score_on(
        self, estimator: Any, held_out: HeldOut, classes: Array, part: Table, rows: Array
    ) -> float:
        if self.name and 1 not in classes.tolist():
            # A metric that is given by name takes the label 1 for the positive class.
            part = part._replace(y=classes.searchsorted(part.y))
            estimator.classes_ = np.arange(len(classes))
        return self.score_on(estimator, held_out, part, rows)


@documented
@parameters
class SNSPPLogisticRegressionCV(_LogisticModel, CrossValidated):
    """Sparse logistic regression whose penalty is chosen by cross-validation."""

    Cs: Any = None

    _single, _scorer_call = SNSPPLogisticRegression, _ClassScorerCall

    @property
    def _has_given_strength(self) -> bool:
        return self.Cs is not None or super()._has_given_strength

    def _given_Cs(self) -> Array:
        if isinstance(self.Cs, Integral):
            return np.logspace(-4, 4, int(self.Cs))
        return np.sort(np.asarray(self.Cs, dtype=float))

    def _search(
        self, family: Family, table: Table, splitter: Splitter, scoring: Scoring, clock: Clock
    ) -> Search:
        options, is_on_sum = copy(self), self.Cs is not None
        options.alphas = 1 / self._given_Cs() if is_on_sum else self.alphas
        return Search(family, table, options, splitter, scoring, clock=clock, is_on_sum=is_on_sum)

    def _keep_search(self, family: Family) -> None:
        super()._keep_search(family)
        with np.errstate(divide="ignore"):
            self.Cs_ = 1 / (self.alphas_ * family.total_weight)
        if self.Cs is not None:
            self.Cs_[:] = self._given_Cs()
        self.C_ = float(self.Cs_[self.alphas_ == self.alpha_][0])

    def _migrate(self) -> None:
        super()._migrate()
        if self.scoring is None:
            self.scoring = "accuracy"


def logistic_path(
    X: Any,
    y: Any,
    *,
    alphas: Any = None,
    eps: float | str = 1e-3,
    sample_weight: Any = None,
    offset: Any = None,
    **params: Any,
) -> Bunch:
    """Fit logistic regression along falling strengths of the penalty.

    Parameters
    ----------
    X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
        The training rows.
    y : array-like of shape (n_samples,)
        The class labels.
    alphas : int or array-like, default=None
        The strengths, or how many to space evenly, on a log scale, down from the least that makes
        all penalised coefficients zero. None means 50. **They are on the mean loss, as in glmnet**,
        and not on the sum, as in scikit-learn's ``LogisticRegression``.
    eps : float or "auto", default=1e-3
        The ratio of the last to the first of an automatic grid. "auto", a search's default, means
        1e-3 here, where no rows are held out.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights of the rows.
    offset : array-like of shape (n_samples,) or (n_samples, n_classes), default=None
        Added to the linear predictor.
    **params
        Parameters of :class:`SNSPPLogisticRegression`, such as `l1_ratio` and `tol`. `max_time`
        limits the whole path.

    Returns
    -------
    Bunch
        `classes`, and the estimator's attributes stacked along a first axis, strongest penalty
        first: `alphas`, `coefs`, `intercepts`, `objectives`, `optimalities`, `dual_gaps`,
        `n_iters` and `statuses`. Also `feature_names`, `feature_groups` and, with
        `standardize`, the columns' `feature_scales`; these may be None.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sk_snspp import logistic_path
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> path = logistic_path(X, y, alphas=[0.5, 0.1, 0.01], standardize=True)
    >>> (path.coefs != 0).sum(axis=(1, 2)).tolist()
    [0, 4, 9]
    """
    return path_of(SNSPPLogisticRegression, params, Table(X, y, sample_weight, offset), alphas, eps)
