"""The text of the estimators' docstrings, each entry written once."""

import inspect
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T", bound=type)

_PENALTY = r"""

with weighted means and an unpenalised intercept :math:`c`. Without groups, with :math:`\rho` for
`l1_ratio` and :math:`u` for `penalty_weights`, the penalty is

.. math:: P(w) = \sum_j u_j \left( \rho |w_j| + \frac{1 - \rho}{2} w_j^2 \right)"""

# An entry that begins with a tag in brackets is for estimators with that tag alone.
_PARAMETERS = """
alpha : float or "auto", default="auto"
    The strength of the penalty. "auto" sets it from the shape of X and the noise in y, with no
    search. A number poses the problem on the columns as given; see `standardize`.
alphas : int or array-like, default=None
    The strengths to try, or how many to space evenly, on a log scale, down from the least
    that makes all penalised coefficients zero. None means 50. A list poses the problems on the
    columns as given; see `standardize`.
eps : float or "auto", default="auto"
    The ratio of the last to the first of an automatic grid of `alphas`. "auto" ends the grid a
    little beyond the best held-out score.
l1_ratios : float or array-like, default=1.0
    The values of `l1_ratio` to try.
l1_ratio : float, default=1.0
    The share of the l1 norm in the penalty, from 0 (ridge) to 1 (lasso).
cv : int, splitter or iterable, default=None
    The folds. None cuts the rows into contiguous blocks, by class for a classifier, and deals
    those to five folds, which suits sorted rows, panels and time series alike. A number or a
    splitter is as in scikit-learn. Without a splitter, any `groups` of `fit` are kept whole.
scoring : str or callable, default=None
    The held-out score to maximise; None means minus the mean deviance.
choose : {"best", "1se"}, default="best"
    Whether to refit at the best mean score, or at the strongest penalty whose mean score is
    within one standard error of that.
second_stage : {"adaptive", "relaxed"} or None, default=None
    A second search, for fewer false features and less shrinkage. "adaptive" divides each penalty
    weight by the size of the first search's coefficient. "relaxed" refits each support with a share
    of its penalty, and chooses the strength and the share together.
n_jobs : int, default=None
    The number of paths, one per fold and `l1_ratio`, that joblib runs at once.
penalty_weights : array-like of shape (n_features,) or dict, default=None
    A factor on each feature's penalty; 0 leaves a feature unpenalised, and ``inf`` excludes it. A
    dict or a pandas Series gives them by column name, and the other columns get 1.
feature_groups : array-like of shape (n_features,), dict or "each", default=None
    A label per feature; features with the same label are kept or dropped together, in all classes.
    "each" makes every feature a group, which several classes then keep or drop together.
    A dict gives labels by column name; other columns stand alone, and other names are ignored.
group_ratio : float, default=1.0
    With groups, the share of the group norm in the sparse part of the penalty. Below 1 it is the
    sparse-group lasso, which also drops features within a group.
positive : bool, default=False
    Whether the coefficients must be non-negative.
monotonic_cst : array-like of shape (n_features,) or dict, default=None
    Per feature, 1 for a coefficient that may not be negative, -1 for one that may not be positive,
    and 0 for a free one; or a dict of these by column name. Not for more than two classes.
standardize : bool or "auto", default="auto"
    Whether to solve the problem on columns divided by their weighted standard deviation, so that
    the penalty treats them alike. `coef_` still refers to the columns as given, and X is not
    copied. "auto" means True unless the strength is given as numbers.
fit_intercept : bool, default=True
    Whether to fit an intercept.
weight_type : {"auto", "frequency", "relative"}, default="auto"
    What `sample_weight` means. "frequency": a row stands for that many equal rows. "relative":
    exposure, precision or sampling weights, whose unit means nothing. It sets the number of rows
    for ``alpha="auto"``, a search's folds and the errors of `coef_table`, but not the objective.
    "auto" takes fractions as relative, and warns of whole numbers where the difference matters.
step_size : "auto", float or callable, default="auto"
    A number, or a function from the count of steps taken (0 at first) to a number, runs the
    textbook method with exactly that step. "auto" lets the engine choose columns, scaling, batches
    and steps.
batch_size : "auto", int or float, default="auto"
    The rows per step, as a count or a fraction; at most all of them. With a given step, "auto"
    is 1 for SAGA and SVRG, and the root of the number of rows for SNSPP and AdaGrad.
tol : float, default=1e-4
    The fit has converged once ``optimality_ <= tol``.
stopping : {"certificate", "optimum"}, default="certificate"
    What `tol` is compared with. "optimum" is the paper's rule for comparing methods: automatic
    SNSPP first finds the optimum, outside `max_time` and `history_`, and the run ends once its
    objective is within a factor ``1 + tol`` of that.
max_iter : int or "auto", default="auto"
    The most iterations. Each ends with one optimality check on all features. "auto" means 1000,
    or no limit if `max_epochs` is given.
max_epochs : float, default=None
    The most passes over the data, a budget that is the same for all methods. The iteration that
    reaches it is the last.
max_time : float, default=None
    The most seconds that `fit` may take.
warm_start : bool, default=False
    Whether to start from the earlier fit, which must have the same columns and classes, or from a
    `coef_` and `intercept_` that you set. On the same problem the run goes on as if it had never
    stopped. On another, a start that is worse than the empty model is dropped, unless a
    `step_size` is given.
random_state : int, RandomState or Generator, default=None
    Seeds the batches. NumPy's global state is never used.
verbose : int, default=0
    1 shows progress on one line; 2 prints a row per iteration, and per path of a search. Both name
    the solver's route, and neither changes the result.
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
coef_ : ndarray of shape (n_features,)
    The coefficients, in the precision of X. Those that are zero are exactly zero.
intercept_ : float
    The intercept.
n_iter_ : int
    The number of iterations.
[gap] dual_gap_ : float
    An upper bound on `objective_` less the optimum; NaN if a feature is unpenalised.
has_offset_ : bool
    Whether `fit` was given an offset, which predictions then need too.
standardize_ : bool
    Whether the columns were standardised.
alpha_, step_size_, batch_size_ : float, float, int
    The values in force at the end.
[cv] l1_ratio_ : float
    The chosen `l1_ratio`; `alpha_` is the chosen strength.
[cv] best_params_ : dict
    The keywords with which the estimator for one strength fits the same model: `alpha`,
    `l1_ratio`, `standardize`, and whatever else poses the problem. The solver's are left out.
[cv] alpha_best_, alpha_1se_ : float
    The strengths that ``choose="best"`` and ``choose="1se"`` take.
[cv] penalty_weights_ : ndarray of shape (n_features,)
    The weights of the final fit.
[cv] l1_ratios_ : ndarray of shape (n_l1_ratios,)
    The values of `l1_ratio` that were tried.
[cv] alphas_ : ndarray of shape (n_l1_ratios, n_alphas)
    The strengths that were tried, from the strongest down.
[cv] scores_ : ndarray of shape (n_folds, n_l1_ratios, n_alphas)
    The held-out scores; NaN in a fold without weight, and where `max_time` or a callback cut the
    search short. After a second stage they are that one's, at the chosen share if it is relaxed;
    it leaves out strengths far below the first stage's best.
objective_ : float
    The objective at the fitted model.
optimality_ : float
    What is compared with `tol`: the duality gap over the objective where a gap exists, else a
    first-order residual that is free of the units of X and y. With ``stopping="optimum"`` it is
    the objective's relative error.
status_ : str
    How the fit ended: "converged"; "max_iter", "max_epochs" or "max_time" at that limit; "stalled"
    if progress ended; "no_optimum", as under separation; "diverged" if a step blew up; "stopped" by
    a callback; or "streaming" after `partial_fit`. Unless it converged or was stopped, `fit` warns
    once. It also warns of an optimum that is likely to be a poor model.
history_ : dict of ndarray
    ``time``, ``epochs``, ``objective``, ``optimality``, ``n_nonzero`` and ``step_size``, at the
    start and after each iteration. SNSPP adds ``newton_iterations``, the sum over that iteration's
    subproblems.
[stream] stream_state_ : dict or None
    What `partial_fit` goes on from; after that method, it has a sample of the rows.
n_features_in_ : int
    The number of features seen in `fit`.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if X had names that are all strings.
"""


class Entries(NamedTuple):
    """A model's own text. An entry takes the place of a shared one of its name.

    `example` is formatted with the class's `name`.
    """

    objective: str
    example: str
    parameters: str = ""
    attributes: str = ""
    has_gap: bool = True


def documented(cls: T) -> T:
    """Complete a class's docstring, and put its signature in the same order."""
    model: Any = cls
    names, specific = {field.name for field in fields(cls)}, model._entries
    tags = {"cv"} & names | ({"gap"} if specific.has_gap else set())
    tags |= {"stream"} if hasattr(cls, "partial_fit") else set()
    parameters = _merged(_PARAMETERS, specific.parameters, "l1_ratio", tags)
    parameters = {name: entry for name, entry in parameters.items() if name in names}
    attributes = _merged(_ATTRIBUTES, specific.attributes, "intercept_", tags)
    sections = [
        inspect.cleandoc(cls.__doc__ or ""),
        specific.objective + _PENALTY,
        "\n".join(["Parameters", "----------", *parameters.values()]),
        "\n".join(["Attributes", "----------", *attributes.values()]),
        "Examples\n--------" + specific.example.format(name=cls.__name__),
    ]
    cls.__doc__ = "\n\n".join(sections) + "\n"
    # Dataclasses list a base's fields first, and the model should come before the solver.
    signature = inspect.signature(model.__init__)
    ordered = [signature.parameters[name] for name in ["self", *parameters]]
    model.__init__.__signature__ = signature.replace(parameters=ordered)
    return cls


def _merged(shared: str, specific: str, last_before: str, tags: set[str]) -> dict[str, str]:
    """Return the entries by name, with a model's new ones after `last_before`."""
    common, added = _entries(shared, tags), _entries(specific, tags)
    names = list(common)
    place = names.index(last_before) + 1
    names[place:place] = [name for name in added if name not in common]
    return {name: added.get(name) or common[name] for name in names}


def _entries(text: str, tags: set[str]) -> dict[str, str]:
    entries = {}
    for entry in text.strip().replace("\n    ", "\t").splitlines():
        needed, _, rest = entry[1:].partition("] ") if entry.startswith("[") else ("", "", entry)
        if set(needed.split()) <= tags:
            entries[rest.split()[0]] = rest.replace("\t", "\n    ")
    return entries
