"""The text of the estimators' docstrings, each entry written once."""

import inspect
from dataclasses import fields
from typing import TypeVar

T = TypeVar("T", bound=type)

_PENALTY = r"""

with weighted means and an unpenalised intercept :math:`c`. Without groups, with :math:`\rho` for
`l1_ratio` and :math:`v` for `penalty_weights`, the penalty is

.. math:: P(w) = \sum_j v_j \left( \rho |w_j| + \frac{1 - \rho}{2} w_j^2 \right)"""

_OBJECTIVES = {
    "classifier": r"""It minimises, in the multinomial form if there are more than two classes,

.. math:: \operatorname{mean}_i \log(1 + e^{-y_i (x_i^\top w + c)}) + \alpha P(w)""",
    "regressor": r"""With :math:`\nu` for `df` and :math:`\sigma` for `scale`, it minimises

.. math::
    \operatorname{mean}_i \log\left(1 + \frac{(x_i^\top w + c - y_i)^2}{\nu \sigma^2}\right)
    + \alpha P(w / \sigma) + \frac{2 \log \sigma}{\nu + 1}""",
}

_EXAMPLES = {
    "classifier": """
>>> from sklearn.datasets import load_breast_cancer
>>> from sk_snspp import {name}
>>> X, y = load_breast_cancer(return_X_y=True)
>>> model = {name}({settings}, standardize=True, random_state=0)
>>> model.fit(X[::2], y[::2]).status_
'converged'
>>> bool(model.score(X[1::2], y[1::2]) > 0.93)
True""",
    "regressor": """
>>> from sklearn.datasets import load_diabetes
>>> from sk_snspp import {name}
>>> X, y = load_diabetes(return_X_y=True)
>>> y[:3] += 5000
>>> model = {name}({settings}, standardize=True, random_state=0)
>>> (model.fit(X, y).row_weights_ < 0.01).nonzero()[0].tolist()
[0, 1, 2]""",
}
_SETTINGS = {
    ("classifier", False): "alpha=0.05",
    ("classifier", True): 'scoring="neg_log_loss"',
    ("regressor", False): 'alpha="auto"',
    ("regressor", True): 'df="auto"',
}

# An entry that begins with a tag in brackets is for estimators with that tag alone.
_PARAMETERS = """
[classifier] alpha : float, default=None
    The strength of the penalty. Give `alpha` or `C`; neither means ``C=1``. **It is on the mean
    loss, as in glmnet.** The `alpha` of scikit-learn's ``LogisticRegression`` is on the sum; for
    that model pass ``C=1 / alpha``.
[regressor] alpha : float or "auto", default=0.01
    The strength of the penalty. "auto" sets it from the shape of X and `df`, with no search. Both
    suit columns of unit variance; see `standardize`.
C : float, default=None
    scikit-learn's inverse strength: ``alpha = 1 / (C * sum of weights)``.
[regressor] alphas : int or array-like, default=None
    The strengths to try, or how many to space evenly, on a log scale, down from the least
    that makes all penalised coefficients zero. None means 50.
[classifier] alphas : int or array-like, default=None
    The strengths to try, or how many to space evenly, on a log scale, down from the least
    that makes all penalised coefficients zero. None means 50. **They are on the mean loss, as in
    glmnet.** Those of scikit-learn's ``LogisticRegressionCV`` are on the sum; for its grid pass
    ``Cs=1 / alphas``.
Cs : int or array-like, default=None
    Instead of `alphas`, the values of `C` to try, or how many to space from 1e-4 to 1e4.
eps : float or "auto", default="auto"
    The ratio of the last to the first of an automatic grid of `alphas`. "auto" ends the grid a
    little beyond the best held-out score.
l1_ratios : float or array-like, default=1.0
    The values of `l1_ratio` to try.
l1_ratio : float, default=1.0
    The share of the l1 norm in the penalty, from 0 (ridge) to 1 (lasso).
df : float or "auto", default=4.0
    The degrees of freedom; fewer resist more outliers. "auto" maximises the likelihood between
    0.5 and 100, and multiplies the penalty by ``5 / (df + 1)`` so that its weight stays the same.
scale : float or "auto", default="auto"
    The scale of the noise. "auto" minimises the objective over it too, so that the fit does not
    depend on the unit of y.
cv : int, splitter or iterable, default=None
    The folds, as in scikit-learn; None means five, stratified for a classifier.
[classifier] scoring : str or callable, default=None
    The held-out score to maximise; None means accuracy; where that cannot tell its best model
    from the empty one, the held-out log loss decides. "neg_log_loss" is recommended.
[regressor] scoring : str or callable, default=None
    The held-out score to maximise; None means the Student-t log-likelihood, which outliers
    in the held-out rows barely sway.
choose : {"best", "1se"}, default="best"
    Whether to refit at the best mean score, or at the strongest penalty whose mean score is
    within one standard error of that.
n_jobs : int, default=None
    The number of paths, one per fold and `l1_ratio`, that joblib runs at once.
class_weight : dict or "balanced", default=None
    Factors on the sample weights, by class, as in scikit-learn.
penalty_weights : array-like of shape (n_features,), default=None
    A factor on each feature's penalty; 0 leaves a feature unpenalised.
feature_groups : array-like of shape (n_features,) or "each", default=None
    A label per feature; features with the same label are kept or dropped together, in all classes.
    "each" makes every feature a group, which for several classes is the grouped multinomial.
group_ratio : float, default=1.0
    With groups, the share of the group norm in the sparse part of the penalty. Below 1 it is the
    sparse-group lasso, which also drops features within a group.
positive : bool, default=False
    Whether the coefficients must be non-negative.
standardize : bool, default=False
    Whether to solve the problem on columns divided by their weighted standard deviation, so that
    the penalty treats them alike. `coef_` still refers to the columns as given, and X is not
    copied. Recommended unless the columns share a unit.
fit_intercept : bool, default=True
    Whether to fit an intercept.
step_size : "auto", float or callable, default="auto"
    A number, or a function from the count of steps taken to a number, runs the textbook method
    with exactly that step. "auto" lets the engine choose columns, scaling, batches and steps.
batch_size : "auto", int or float, default="auto"
    The rows per step, as a count or a fraction; at most all of them. With a given step, "auto"
    is 1 for SAGA and SVRG, and the root of the number of rows for SNSPP and AdaGrad.
tol : float, default=1e-4
    The fit has converged once ``optimality_ <= tol``.
max_iter : int, default=1000
    The most iterations. Each ends with one optimality check on all features.
max_time : float, default=None
    The most seconds that `fit` may take.
warm_start : bool, default=False
    Whether to start from the earlier fit, which must have the same columns and classes. Unless a
    `step_size` is given, a start that is worse than the empty model is dropped.
random_state : int, RandomState or Generator, default=None
    Seeds the batches. NumPy's global state is never used.
verbose : int, default=0
    1 shows progress on one line; 2 prints a row per iteration, and per path of a search.
replace : bool, default=True
    With a given step, whether a batch is drawn with replacement.
inner_iter : int or "auto", default="auto"
    The steps between snapshots. With a given step, "auto" is 10 for SNSPP and
    ``n_samples // batch_size`` for SVRG.
snapshot : {"last", "average"}, default="last"
    Whether the next snapshot is the last inner iterate or the mean of them all. SNSPP's
    automatic mode always takes the last.
variance_reduction : bool, default=True
    False gives the plain stochastic proximal point method.
newton_tol : float or "auto", default="auto"
    With a given step, the residual at which a subproblem counts as solved. "auto" tightens it
    along with the optimality residual, so that any `tol` can be reached.
"""

_ATTRIBUTES = """
[classifier] coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    The coefficients, in the precision of X. Those that are zero are exactly zero.
[classifier] intercept_ : ndarray of shape (1,) or (n_classes,)
    The intercepts; those of a multinomial model sum to zero.
[classifier] classes_ : ndarray of shape (n_classes,)
    The sorted labels of y. A class without weight gets probability zero.
[classifier] n_iter_ : ndarray of shape (1,)
    The number of iterations.
[classifier] dual_gap_ : float
    An upper bound on `objective_` less the optimum; NaN if a feature is unpenalised.
[regressor] coef_ : ndarray of shape (n_features,)
    The coefficients, in the precision of X. Those that are zero are exactly zero.
[regressor] intercept_ : float
    The intercept.
[regressor] scale_, df_ : float
    The scale and the degrees of freedom, given or estimated.
[regressor] y_bounds_ : ndarray of shape (2,)
    The least and the greatest value of y, if at least 2% of the rows and five of them have it, and
    else infinite. Prediction intervals reach them.
[regressor] row_weights_ : ndarray of shape (n_samples,) or None
    `row_weights` of the training rows: near 0 for outliers. None after a fit on Dask.
[regressor] n_iter_ : int
    The number of iterations.
alpha_, step_size_, batch_size_ : float, float, int
    The values in force at the end.
[cv] l1_ratio_ : float
    The chosen `l1_ratio`; `alpha_` is the chosen strength.
[cv] alpha_best_, alpha_1se_ : float
    The strengths that ``choose="best"`` and ``choose="1se"`` take.
[cv] l1_ratios_ : ndarray of shape (n_l1_ratios,)
    The values of `l1_ratio` that were tried.
[cv] alphas_ : ndarray of shape (n_l1_ratios, n_alphas)
    The strengths that were tried, from the strongest down.
[cv] scores_ : ndarray of shape (n_folds, n_l1_ratios, n_alphas)
    The held-out scores; NaN in a fold without weight, and where `max_time` or a callback cut the
    search short.
[regressor cv] inlier_mask_ : ndarray of shape (n_samples,) or None
    The rows that were fitted, if there were more outliers than the default `df` resists and the
    search set them aside; else None.
[classifier cv] C_, Cs_ : float, ndarray of shape (n_l1_ratios, n_alphas)
    `alpha_` and `alphas_` as values of `C`.
objective_ : float
    The objective at the fitted model.
optimality_ : float
    What is compared with `tol`: the duality gap over the objective where a gap exists, else a
    first-order residual that is free of the units of X and y.
status_ : {"converged", "max_iter", "max_time", "diverged", "stopped"}
    How the fit ended. Unless it converged or a callback stopped it, `fit` warns once. It also
    warns of an optimum that is likely to be a poor model.
history_ : dict of ndarray
    ``time``, ``epochs``, ``objective``, ``optimality``, ``n_nonzero`` and ``step_size``, at the
    start and after each iteration.
n_features_in_ : int
    The number of features seen in `fit`.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if X had names that are all strings.
"""


def documented(cls: T) -> T:
    """Complete a class's docstring, and put its signature in the same order."""
    names = {field.name for field in fields(cls)}
    kind = "regressor" if "df" in names else "classifier"
    tags = {kind, "cv"} if "cv" in names else {kind}
    parameters = [entry for entry in _entries(_PARAMETERS, tags) if entry.split()[0] in names]
    sections = [
        inspect.cleandoc(cls.__doc__ or ""),
        _OBJECTIVES[kind] + _PENALTY,
        "\n".join(["Parameters", "----------", *parameters]),
        "\n".join(["Attributes", "----------", *_entries(_ATTRIBUTES, tags)]),
        "Examples\n--------"
        + _EXAMPLES[kind].format(name=cls.__name__, settings=_SETTINGS[kind, "cv" in tags]),
    ]
    cls.__doc__ = "\n\n".join(sections) + "\n"
    # Dataclasses list a base's fields first, and the model should come before the solver.
    signature = inspect.signature(cls.__dict__["__init__"])
    ordered = [signature.parameters[entry.split()[0]] for entry in ["self", *parameters]]
    cls.__dict__["__init__"].__signature__ = signature.replace(parameters=ordered)
    return cls


def _entries(text: str, tags: set[str]) -> list[str]:
    entries = []
    for entry in text.strip().replace("\n    ", "\t").splitlines():
        needed, _, rest = entry[1:].partition("] ") if entry.startswith("[") else ("", "", entry)
        if set(needed.split()) <= tags:
            entries.append(rest.replace("\t", "\n    "))
    return entries
