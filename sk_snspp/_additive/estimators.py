"""The additive classifier and regressor."""

from collections.abc import Mapping
from typing import Any

from .._estimators.base import Regressor
from .._fit.family import Family
from .._inputs.parameters import Rule, number, parameters
from .._models.linear.family import Linear
from .._models.logistic import Classifier
from .model import LOSSES, AdditiveModel

_DOC = r"""{summary}

The linear predictor is a sum of terms: a piecewise linear curve per numeric column, a value per
level of a category, and surfaces for a few pairs of columns. A time stamp also gets seasons.
No column's unit matters. See :doc:`/additive`.

Parameters
----------
{parameters}
curves : bool or list of columns, default=True
    Whether numeric columns may bend and time stamps have seasons, or the columns that may.
    A curve is flat beyond its last knots, while a line goes on.
interactions : "auto", int or list of pairs of columns, default="auto"
    "auto" adds up to sixteen pairs that raise the marginal likelihood, and a number adds that many
    of the strongest. The fit may still drop any of them.
categorical_features : "from_dtype" or list of columns, default="from_dtype"
    Columns of numbers or dates to treat as categories, by name, place or mask. Other text,
    booleans and categorical types always are.
monotonic_cst : dict or array-like of shape (n_features,), default=None
    By column, 1 if the linear predictor may only rise with it, and -1 if it may only fall. It may
    hold numbers, times, booleans or ordered categories, and joins no pair.
alpha : float, default=None
    The strength of the lasso, which then alone fits the single columns. None searches by the
    held-out likelihood, and blends that lasso with a smooth fit.
cv : int or splitter, default=None
    A splitter, or a number of shuffled folds. None takes the linear searches' five folds of blocks,
    or as many of them as hold out 4000 rows. Without a splitter, any `groups` are kept whole.
choose : {{"best", "1se"}}, default="best"
    The strength with the best mean score, or the strongest within a standard error of that.
weight_type : {{"auto", "frequency", "relative"}}, default="auto"
    Whether `sample_weight` counts equal rows, or is exposure, precision or a sampling weight.
tol : float, default=1e-4
    The tolerance on the relative duality gap, or on the first-order residual if there is none.
max_time : float, default=None
    The seconds that the searches and fits may take together.
n_jobs : int, default=None
    The folds that are fitted at a time.
random_state : int, RandomState or Generator, default=None
    Seeds the folds and the batches.
verbose : int, default=0
    Above zero, shows the stages and their progress.

Attributes
----------
terms_ : list of str
    The terms in use: columns' names, ``"a (weekday)"`` for a season, and ``"a & b"`` for a pair.
feature_types_ : ndarray of shape (n_features,)
    How each column was read: "number", "time", "duration", "time of day", "category" or "ordered
    category".
term_importances_ : ndarray of shape (n_terms,)
    Each term's mean absolute part in the linear predictor.
intercept_ : float or ndarray
    The mean linear predictor on the training rows, without any offset.
{attributes}
alpha_ : float
    The strength of the lasso.
dual_gap_ : float
    A bound on each fit's distance to its least objective; NaN if there is none.
status_ : str
    How the final fit ended, such as "converged".
n_iter_ : int or ndarray
    Its iterations.
has_offset_ : bool
    Whether the fit had an offset.
n_features_in_ : int
    The number of columns.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if they all had text for one.

Examples
--------
>>> import numpy as np
>>> from sk_snspp import {name}
>>> rng = np.random.default_rng(0)
>>> X = rng.normal(size=(1000, 3))
>>> y = np.abs(X[:, 1]) + rng.normal(size=1000) / 4{threshold}
>>> model = {name}(random_state=0).fit(X, y)
>>> model.terms_[model.term_importances_.argmax()]
'x1'
"""


@parameters
class SNSPPAdditiveClassifier(Classifier, AdditiveModel):
    __doc__ = _DOC.format(
        summary="An additive logistic model of a raw table.",
        parameters="""class_weight : dict or "balanced", default=None
    A factor on the weights of each class's rows.""",
        attributes="classes_ : ndarray of shape (n_classes,)\n    The labels.",
        name="SNSPPAdditiveClassifier",
        threshold=" > 1",
    )

    class_weight: Any = None

    def _loss(self) -> tuple[str, dict[str, Any]]:
        return "log_loss", {"class_weight": self.class_weight}


_LOSSES = tuple(name for name, (kind, _) in LOSSES.items() if not kind.has_classes)


@parameters
class SNSPPAdditiveRegressor(Regressor, AdditiveModel):
    __doc__ = _DOC.format(
        summary="An additive regression model of a raw table.",
        parameters="""loss : {"squared_error", "student_t", "quantile", "poisson", "gamma", \
"tweedie"}, \
default="squared_error"
    "student_t" resists outliers in y. The last three have a log link.
quantile : float, default=0.5
    For "quantile", the share of y that lies below the prediction.
power : float, default=1.5
    For "tweedie", the power of the mean with which the variance grows, from 1 to 2.
df : float or "auto", default=None
    For "student_t", the degrees of freedom. None estimates them, or is 4 beside an `alpha`.""",
        attributes="""scale_, df_ : float
    For "student_t", those of the noise.""",
        name="SNSPPAdditiveRegressor",
        threshold="",
    )

    loss: str = "squared_error"
    quantile: float = 0.5
    power: float = 1.5
    df: float | str | None = None

    @property
    def _rules(self) -> Mapping[str, Rule]:
        is_known = Rule(lambda loss: isinstance(loss, str) and loss in _LOSSES, f"one of {_LOSSES}")
        rules = {**super()._rules, "loss": is_known}
        if self.loss != "quantile":
            rules["quantile"] = number(lambda q: q == 0.5, "left out, unless loss='quantile'")
        return rules

    @property
    def _kind(self) -> type[Family]:
        # Tags are read before the parameters are checked.
        return LOSSES.get(str(vars(self).get("_linear", [self.loss])[0]), (Linear,))[0]

    def _loss(self) -> tuple[str, dict[str, Any]]:
        name = {"student_t": "df", "quantile": "quantile", "tweedie": "power"}.get(self.loss)
        return self.loss, {name: getattr(self, name)} if name else {}

    def _migrate(self) -> None:
        super()._migrate()
        self.df = 4.0
        if vars(self).get("_linear") == ("student_t", {}):
            self._linear = "student_t", {"df": self.df}
